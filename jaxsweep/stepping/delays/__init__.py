"""Delays: the past that a cell keeps, and the steppers that read it.

`ring.py` holds the last steps in a fixed number of slots, so memory grows with the lag and not with
the run. `maps.py` and `flows.py` step with it, the latter through `past.py`. A delayed state is a
whole stretch of orbit, and `points.py` measures tangents and returns over that.
"""
