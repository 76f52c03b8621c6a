"""A window in which to click on a parameter map and see the orbits there."""

from jaxsweep.explorer.launch import explore

__all__ = ["explore"]
