import errno
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest

from stmort.engine import cache
from stmort.engine.compilation import compiled
from stmort_kernels.blocks import inverse_and_logdet

MATRIX = np.array([[2.0, 1.0], [1.0, 3.0]])
posix = pytest.mark.skipif(os.name != "posix", reason="file modes are POSIX's")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("STMORT_CACHE", str(tmp_path))
    return tmp_path / "compiled"


def logdet(matrix=MATRIX):
    return float(compiled(inverse_and_logdet)(matrix)[1])


def test_another_process_runs_the_entry_without_tracing_on_a_device_that_is_not_the_default(folder):
    script = """
import numpy as np
import stmort_kernels.blocks as blocks
from stmort.engine.compilation import compiled
from stmort.engine.devices import on_device
{}
with on_device("cpu:1"):
    logdet = compiled(blocks.inverse_and_logdet)(np.array([[2.0, 1.0], [1.0, 3.0]]))[1]
print(float(logdet), logdet.device.id)
"""
    for sabotage in ("", "blocks.inverse_root = None"):
        command, two_devices = [sys.executable, "-c", script.format(sabotage)], {"JAX_NUM_CPU_DEVICES": "2"}
        printed = subprocess.check_output(command, env=os.environ | two_devices)
        assert list(map(float, printed.split())) == pytest.approx([np.log(5), 1])


def of_another_program(entry):
    logdet(np.eye(3))
    next(path for path in entry.parent.iterdir() if path != entry).replace(entry)


def of_another_version(entry):
    content = pickle.dumps((b"other machine code", None, None))
    entry.write_bytes(cache._digest(entry, content) + content)


def a_folder(entry):
    entry.unlink()
    entry.mkdir()


DAMAGE = {
    "cut short": lambda entry: entry.write_bytes(entry.read_bytes()[:-50]),
    "empty": lambda entry: entry.write_bytes(b""),
    "changed": lambda entry: entry.write_bytes(entry.read_bytes().replace(b"\0", b"\1", 500)),
    "of another program": of_another_program,
    "of another version": of_another_version,
    "a folder": a_folder,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_compiled_again(folder, damage):
    logdet()
    DAMAGE[damage](next(folder.iterdir()))
    assert logdet() == pytest.approx(np.log(5))


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS], ids=["full", "read-only"])
@pytest.mark.parametrize("call", ["os.replace", "os.utime", "tempfile.mkdtemp", "pathlib.Path.mkdir"])
def test_a_disk_that_cannot_be_written_costs_only_time(folder, monkeypatch, code, call):
    def refuse(*arguments, **options):
        raise OSError(code, os.strerror(code))

    logdet()
    monkeypatch.setattr(call, refuse)
    assert (logdet(), logdet(np.eye(3))) == pytest.approx((np.log(5), 0))
    assert len(list(folder.iterdir())) == 1 + (call == "os.utime")


def test_a_file_in_the_folders_place_costs_only_time(folder):
    folder.write_text("mine")
    assert logdet() == pytest.approx(np.log(5))
    assert folder.read_text() == "mine"


def test_writers_and_readers_may_share_an_entry(folder):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(logdet, [MATRIX] * 8)) == pytest.approx([np.log(5)] * 8)
    assert len(list(folder.iterdir())) == 1


@posix
def test_an_interrupt_ends_the_command_while_the_compiler_is_still_at_work(tmp_path):
    script = """
import signal, threading
from stmort.__main__ import run
from stmort.engine import compilation

def endless(*work):
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    threading.Event().wait()

signal.signal(signal.SIGINT, signal.default_int_handler)
compilation._compile = endless
run()
"""
    arguments = "forecast", "denmark", "--sex", "male", "--ages", "60:64", "--to", "2015", "--out", "out"
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr.split()[-1]) == (1, "Aborted!")
    assert not list(tmp_path.iterdir())


@posix
def test_the_folder_is_private_and_one_that_is_not_goes_unused(folder):
    logdet()
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    assert logdet(np.eye(3)) == 0
    assert len(list(folder.iterdir())) == 1


def test_the_folder_is_bounded(folder, monkeypatch):
    logdet()
    bound = 1.6 * next(folder.iterdir()).stat().st_size
    monkeypatch.setattr(cache, "MOST_BYTES", bound)
    for size in (3, 4):
        logdet(np.eye(size))
    assert 0 < sum(entry.stat().st_size for entry in folder.iterdir()) <= bound


def double(x):
    return 2 * jnp.asarray(x)


def test_a_users_function_is_never_stored_as_it_could_change(folder):
    assert compiled(double)(np.float64(2)) == 4
    assert not list(folder.iterdir())


def test_the_cache_can_be_switched_off(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STMORT_CACHE", "off")
    assert logdet() == pytest.approx(np.log(5))
    assert not list(tmp_path.iterdir())
