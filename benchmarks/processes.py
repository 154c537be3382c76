"""Timing whole processes, on Linux."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple


class Run(NamedTuple):
    seconds: float
    gigabytes: float  # peak resident memory
    output: str


def measure(*command: object, **environment: object) -> Run:
    """Run a command to its end. Its messages are shown only if it fails."""
    settings = os.environ | {name: str(value) for name, value in environment.items()}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as messages:
        began = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=messages, env=settings)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        output.seek(0), messages.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{messages.read()}")
        return Run(seconds, usage.ru_maxrss * 1024 / 1e9, output.read())


def forecast(folder: Path, *arguments: object) -> Run:
    """`stmort forecast --no-report` into `folder`/out, with its compiled kernels cached in `folder` too."""
    command = sys.executable, "-m", "stmort", "forecast", *arguments, "--no-report", "--out", folder / "out"
    return measure(*command, STMORT_CACHE=folder)
