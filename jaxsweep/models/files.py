"""The one place where users' text files are opened and decoded."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any

from jaxsweep.errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    """The table in a model file or a job file."""
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
