import os
import subprocess
import sys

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


def test_another_process_runs_the_entry_without_tracing(folder):
    script = """
import numpy as np
import stmort_kernels.blocks as blocks
from stmort.engine.compilation import compiled
{}
print(float(compiled(blocks.inverse_and_logdet)(np.array([[2.0, 1.0], [1.0, 3.0]]))[1]))
"""
    for sabotage in ("", "blocks.inverse_root = None"):
        done = subprocess.run(
            [sys.executable, "-c", script.format(sabotage)], capture_output=True, check=True
        )
        assert float(done.stdout) == pytest.approx(np.log(5))


def test_a_damaged_entry_is_compiled_again(folder):
    logdet()
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-50])
    assert logdet() == pytest.approx(np.log(5))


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
