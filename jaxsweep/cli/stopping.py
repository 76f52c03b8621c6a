"""Stop promptly on Ctrl-C or SIGTERM, and say how to go on."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator

#: Seconds that clearing up may take. A compilation, say, cannot be interrupted.
_GRACE = 1.0
_SHOW_CURSOR = "\x1b[?25h"


class Stop:
    """Ends the process without waiting for its kernels. A store is sound at every moment."""

    def __init__(self) -> None:
        self.advice: Callable[[], str] = lambda: "nothing was computed or changed"
        self.signal: int | None = None
        self._leaving = threading.Lock()

    def receive(self, number: int, frame: object) -> None:
        if self.signal is None:
            self.signal = number
            # Also for an exception that a finaliser or a library swallows.
            threading.Timer(_GRACE, self.leave).start()
            raise KeyboardInterrupt

    def leave(self) -> None:
        assert self.signal is not None
        with self._leaving:
            try:
                start = _SHOW_CURSOR if sys.stderr.isatty() else ""
                name = signal.Signals(self.signal).name
                print(f"{start}interrupted by {name}: {self.advice()}", file=sys.stderr, flush=True)
            finally:
                os._exit(128 + self.signal)


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[Stop]:
    """Within the block, either signal ends the process with the shell's code for it."""
    stop = Stop()
    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    before = {number: signal.signal(number, stop.receive) for number in numbers}
    try:
        yield stop
    finally:
        if stop.signal is not None:
            stop.leave()
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
