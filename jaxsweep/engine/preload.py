"""Import the libraries that a result needs while XLA, which holds no Python lock, compiles."""

from __future__ import annotations

import contextlib
import importlib
import sys
import threading
from collections.abc import Iterator

_later: list[str] = []


def also_preload(*modules: str) -> None:
    """Have the next sweep import these too, for whoever will need them after it."""
    _later.extend(modules)


@contextlib.contextmanager
def preloading(*modules: str) -> Iterator[None]:
    """Import in a thread until the block ends. Two threads in one package's imports can clash."""
    wanted = [name for name in (*modules, *_later) if name not in sys.modules]
    _later.clear()
    thread = threading.Thread(target=_import, args=wanted, name="jaxsweep-imports")
    thread.start()
    yield
    thread.join()


def _import(*modules: str) -> None:
    for name in modules:
        # Whoever needs the module will meet its error again, and report it.
        with contextlib.suppress(Exception):
            importlib.import_module(name)
