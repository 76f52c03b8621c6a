"""Import the libraries that a result needs while XLA, which holds no Python lock, compiles."""

from __future__ import annotations

import contextlib
import importlib
import sys
import threading
from collections.abc import Iterator

#: Seconds after which imports begin even if Python is not known to be idle.
_LONGEST_WAIT = 2.0

_later: list[str] = []
_idle = threading.Event()


def also_preload(*modules: str) -> None:
    """Have the next sweep import these too, for whoever will need them after it."""
    _later.extend(modules)


def python_is_idle() -> None:
    """Say that tracing is over. Imports any sooner would only delay the start of compiling."""
    _idle.set()


@contextlib.contextmanager
def preloading(*modules: str) -> Iterator[None]:
    """Import in a thread, and wait for it afterwards: two threads in one package can clash."""
    wanted = [name for name in (*modules, *_later) if name not in sys.modules]
    _later.clear()
    if not wanted:
        yield
        return
    _idle.clear()
    failed = threading.Event()
    thread = threading.Thread(target=_import, args=(wanted, failed), name="jaxsweep-imports")
    thread.start()
    try:
        yield
    except BaseException:
        failed.set()
        raise
    finally:
        _idle.set()
    thread.join()


def _import(modules: list[str], failed: threading.Event) -> None:
    _idle.wait(_LONGEST_WAIT)
    for name in modules:
        if not failed.is_set():
            # Whoever needs the module will meet its error again, and report it.
            with contextlib.suppress(Exception):
                importlib.import_module(name)
