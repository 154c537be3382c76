"""The command as a process: signals, and limits on memory."""

import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Signals and limits differ elsewhere")

FORECAST = "forecast denmark --sex male --years 2000:2012 --model no-change --no-report --out out"


def run_after(setup, folder, arguments=f"{FORECAST} --to 2015"):
    """Run some Python, and then the command as its installed script would."""
    (folder / "stmort").write_text(f"{setup}\nfrom stmort.__main__ import run\nrun()")
    command = [sys.executable, "stmort", *arguments.split()]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert "Traceback" not in done.stderr
    return done.returncode, done.stderr.splitlines()[-1]


def while_writing(statement):
    return f"""
import signal, stmort.cli.results
signal.signal(signal.SIGHUP, signal.SIG_DFL)
def fail(*args): {statement}
stmort.cli.results.write_json = fail
"""


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_to_stop_leaves_no_files(tmp_path, stop):
    assert run_after(while_writing(f"signal.raise_signal({stop})"), tmp_path) == (128 + stop, "Aborted!")
    assert [path.name for path in tmp_path.iterdir()] == ["stmort"]


@pytest.mark.parametrize("module", ["jax", "click", "pandas"])
def test_an_interrupt_during_the_imports_prints_no_traceback(tmp_path, module):
    setup = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, args: event == "import" and args[0] == {module!r} and signal.raise_signal(2))
"""
    assert run_after(setup, tmp_path) == (1, "Aborted!")


def test_running_out_of_memory_ends_in_a_plain_message(tmp_path):
    status, message = run_after(while_writing("bytearray(2**60)"), tmp_path)
    assert status == 1 and "not enough memory" in message


@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_draws_beyond_a_ulimit_are_refused_before_they_are_made(tmp_path, limit):
    setup = f"import resource; resource.setrlimit(resource.{limit}, (2**34, 2**34))"
    status, message = run_after(setup, tmp_path, f"{FORECAST} --to 2099 --draws 100000")
    assert status == 1 and "100,000 draws would need about 16 GB" in message
