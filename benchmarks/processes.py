"""Timing whole processes, on Linux."""

import math
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple


class Run(NamedTuple):
    seconds: float
    gigabytes: float  # peak resident memory
    output: str
    stopped: bool = False  # before its end, so that its time and memory are lower bounds


class Failed(Exception):
    """A command ended with an error."""


def measure(
    *command: object, folder: Path | None = None, limit: float = math.inf, **environment: object
) -> Run:
    """Run a command in `folder`, to its end or for `limit` seconds. Its messages show only if it fails."""
    settings = os.environ | {name: str(value) for name, value in environment.items()}
    words = list(map(str, command))
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as messages:
        began = time.perf_counter()
        process = subprocess.Popen(words, stdout=output, stderr=messages, env=settings, cwd=folder)
        alarm = threading.Timer(min(limit, threading.TIMEOUT_MAX), os.kill, (process.pid, signal.SIGKILL))
        alarm.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        except BaseException:
            process.kill()
            raise
        finally:
            alarm.cancel()
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        stopped = process.returncode == -signal.SIGKILL and seconds >= limit
        output.seek(0), messages.seek(0)
        if process.returncode and not stopped:
            raise Failed(f"{' '.join(words)} failed:\n{messages.read()}")
        return Run(seconds, usage.ru_maxrss * 1024 / 1e9, output.read(), stopped)


def forecast(folder: Path, *arguments: object) -> Run:
    """`stmort forecast --no-report` into `folder`/out, with its compiled kernels cached in `folder` too."""
    command = sys.executable, "-m", "stmort", "forecast", *arguments, "--no-report", "--out", folder / "out"
    return measure(*command, STMORT_CACHE=folder)
