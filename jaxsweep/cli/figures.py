"""Write the figure that a command was asked for."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

from jaxsweep.errors import InputError, JaxsweepError
from jaxsweep.storage.sinks import check_output

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".eps")
#: Journals refuse Matplotlib's default Type 3 fonts; 42 is TrueType.
_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}


def check_figure(path: Path, overwrite: bool) -> None:
    """Refuse a bad path before any computing."""
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder; a figure needs the path of a file")
    check_output(path, overwrite, _FORMATS)


def save_figure(result: Any, path: Path, **choices: Any) -> None:
    """Draw `result` to a path that `check_figure` has passed. `choices` are those of `js.plot`."""
    import matplotlib

    from jaxsweep.plots import plot

    # An earlier figure at the path outlives a drawing that fails.
    path, picture = Path(path), io.BytesIO()
    with matplotlib.rc_context(_FONTS):
        plot(result, **choices).savefig(picture, format=path.suffix[1:].lower())
    try:
        path.write_bytes(picture.getvalue())
    except OSError as error:
        raise JaxsweepError(f"cannot write {path}: {error.strerror}") from None
