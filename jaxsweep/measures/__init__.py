"""One file for each measure. A measure knows one cell's orbit, and nothing of grids or files."""

from jaxsweep.measures.protocol import WINDOWS, Measure, Run
from jaxsweep.measures.registry import MeasureSource, describe_measure, measures_from

__all__ = ["WINDOWS", "Measure", "MeasureSource", "Run", "describe_measure", "measures_from"]
