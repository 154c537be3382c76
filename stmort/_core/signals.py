"""Stopping the command by a signal: it removes its temporary files, and prints no traceback."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

ABORTED = "\nAborted!\n"  # as click says it
STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Stops:
    """Turns each signal to stop into a KeyboardInterrupt, which unwinds every `with` and `finally`."""

    def __init__(self) -> None:
        self.received: int | None = None
        for number in STOPS:
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, self._stop)
        self._report, sys.unraisablehook = sys.unraisablehook, self._send_again

    @property
    def status(self) -> int:
        """The exit status: click's 1 for Ctrl-C, and otherwise the shell's 128 + the signal."""
        return 1 if self.received in (None, signal.SIGINT) else 128 + self.received

    def _stop(self, number: int, frame: object) -> None:
        if self.received is None or number == signal.SIGINT:  # only Ctrl-C may cut the cleaning short
            self.received = number
            raise KeyboardInterrupt

    def _send_again(self, lost: Any) -> None:
        """Python drops an exception that is raised in a finaliser, or in JAX's hook on garbage collection."""
        if lost.exc_type is KeyboardInterrupt and self.received is not None:
            number, self.received = self.received, None
            threading.Timer(0.01, signal.raise_signal, [number]).start()
        else:
            self._report(lost)


@contextmanager
def quiet_start() -> Iterator[None]:
    """If this process is the command, let Ctrl-C end it at once. It has nothing to clean up yet."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still looking for the module
        program = sys.orig_argv[-len(sys.argv)]
    is_command = os.path.basename(program) in ("stmort", "stmort.exe", "-mstmort")
    if not (is_command and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    signal.signal(signal.SIGINT, _abort)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _abort(number: int, frame: object) -> None:
    os.write(2, ABORTED.encode())
    os._exit(1)
