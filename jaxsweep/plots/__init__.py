"""Figures of results. Nothing here imports JAX or needs a display."""

from jaxsweep.plots.figure import plot

__all__ = ["plot"]
