"""Which paths may be written, and how a result appears at one whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxsweep.errors import InputError, JaxsweepError, brief

PathLike = str | os.PathLike[str]

SUFFIXES = (".zarr", ".nc", ".csv")
#: File managers leave these in any folder that they have shown.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini", ".directory")
#: The name of a draft's folder is a little longer than the result's, and must still be legal.
_LONGEST_PREFIX = 40


def output_path(out: PathLike) -> Path:
    """`out` as a path. A shell leaves the `~` of `--out=~/map.zarr` as it is."""
    if not isinstance(out, str | os.PathLike) or "\0" in os.fspath(out):
        raise InputError(f"an output must be a path, not {brief(out)}")
    if "://" in os.fspath(out):
        raise InputError(f"cannot write to the address {out}; give a path on a file system")
    return Path(os.path.expanduser(out))


def check_output(out: PathLike, overwrite: bool, suffixes: tuple[str, ...] = SUFFIXES) -> None:
    """Refuse, before any computing, a path that cannot or must not be written."""
    path = output_path(out)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot tell the format of {path}; end it in {', '.join(suffixes)}")
    try:
        if path.exists() and not _is_vacant(path):
            _check_replaceable(path)
            if not overwrite:
                raise InputError(
                    f"{path} exists already; use --overwrite (overwrite=True) to replace it"
                )
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot write {path}: {cause} ({path.parent})") from None


def root_metadata(path: Path) -> dict[str, Any] | None:
    """The Zarr metadata of a jaxsweep result, or None if `path` is anything else."""
    try:
        metadata = json.loads((path / "zarr.json").read_bytes())
        return metadata if "jaxsweep_format" in metadata["attributes"] else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _is_vacant(path: Path) -> bool:
    """Job scripts often make the folder first."""
    return path.suffix.lower() == ".zarr" and path.is_dir() and not any(path.iterdir())


def _check_replaceable(path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix == ".zarr":
        ours = root_metadata(path) is not None
    else:
        # A figure or a table does not say who wrote it.
        ours = path.is_file() and (suffix != ".nc" or _is_our_netcdf(path))
    if not ours:
        kind = "folder" if path.is_dir() else "file"
        raise InputError(
            f"{path} exists and is a {kind} but not a jaxsweep result, so even --overwrite "
            "will not replace it; choose another path, or remove it yourself"
        )
    for entry in path.iterdir() if path.is_dir() else ():
        if entry.name not in ("zarr.json", *_LITTER) and not (entry / "zarr.json").exists():
            raise InputError(
                f"{path} exists and holds {entry.name}, which is no part of a result; "
                "move that out before you --overwrite"
            )


def _is_our_netcdf(path: Path) -> bool:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            return "jaxsweep_format" in file.attrs
    except OSError:
        return False


@contextlib.contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A path on the same file system to build a result at. What is left there is removed."""
    target = path.resolve()
    prefix = f".{target.name[:_LONGEST_PREFIX]}."
    with (
        explained(path),
        tempfile.TemporaryDirectory(
            dir=target.parent, prefix=prefix, ignore_cleanup_errors=True
        ) as folder,
    ):
        yield Path(folder, f"draft{path.suffix}")


def publish(draft: Path, path: Path, replace: bool) -> bool:
    """Move a draft to `path`. False if a folder is there that is not to be replaced."""
    # Otherwise a power cut could keep the new name and lose what it stands for.
    for file in filter(Path.is_file, [draft, *draft.rglob("*")]):
        with file.open("rb+") as opened:
            os.fsync(opened.fileno())
    target, former = path.resolve(), draft.with_name("former")
    if replace and target.is_dir():
        check_output(path, overwrite=True)
        target.rename(former)
    try:
        draft.replace(target)
    except OSError:
        if former.exists():
            former.rename(target)
        elif root_metadata(target) is not None:
            return False
        raise
    return True


@contextlib.contextmanager
def explained(path: Path, advice: str = "") -> Iterator[None]:
    """Turn a failure to write into one line."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else " ".join(str(error).split())
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause = f"the disk is full ({cause})"
        raise JaxsweepError(f"cannot write {path}: {cause}{advice}") from None
