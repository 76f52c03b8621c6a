"""Stop a kernel that another thread runs. Ctrl-C itself reaches only the main thread."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextvars import ContextVar

_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


@contextlib.contextmanager
def stopped_by(event: threading.Event) -> Iterator[None]:
    """Within the block, this thread's kernels raise `CancelledError` soon after the event."""
    token = _stop.set(event)
    try:
        yield
    finally:
        _stop.reset(token)


def check_not_stopped() -> None:
    """For a kernel to call between two stretches of its work."""
    event = _stop.get()
    if event is not None and event.is_set():
        raise CancelledError
