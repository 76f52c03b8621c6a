"""Write the figure that a command was asked for."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from jaxsweep.storage.sinks import check_output

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".eps")


def check_figure(path: Path, overwrite: bool) -> None:
    """Refuse a bad path before any computing."""
    check_output(path, overwrite, _FORMATS)


def save_figure(result: Any, path: Path) -> None:
    """Draw `result` to a path that `check_figure` has passed."""
    from jaxsweep.plots import plot

    plot(result).savefig(path)
