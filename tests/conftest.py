import logging
import os
from pathlib import Path

# Workers fill the cores, so BLAS's threads would only wait for each other. NumPy reads this as it loads.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")

import jax
import pytest
from click.testing import CliRunner
from hypothesis import settings
from threadpoolctl import threadpool_limits

from stmort.cli import main
from stmort.engine.compilation import XLA_OPTIONS
from stmort.engine.threads import thread_count

jax.config.update("jax_num_cpu_devices", 2)  # the second stands in for a GPU
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


# Most of the suite's time is compilation, and its arrays are too small to repay optimised machine code.
SHIPPED_OPTIONS = dict(XLA_OPTIONS)
XLA_OPTIONS["xla_backend_optimization_level"] = 0
FLAGS = " ".join(f"--{name}={value}".lower() for name, value in XLA_OPTIONS.items())
os.environ["XLA_FLAGS"] = f"{FLAGS} {os.environ.get('XLA_FLAGS', '')}"  # for what JAX compiles by itself
os.environ["STMORT_CACHE"] = "off"  # keeps the tests out of the user's cache


@pytest.fixture(autouse=True)
def usual_log_level():
    """A benchmark's script silences the messages, which the next test may look for."""
    logging.getLogger("stmort").setLevel(logging.NOTSET)


@pytest.fixture
def two_threads():
    """Let pieces of work run side by side, as they do for users."""
    thread_count()  # loads every BLAS, so that the limit reaches them all
    with threadpool_limits(2, user_api="blas"):
        assert thread_count() == 2
        yield


@pytest.fixture(scope="module")
def shipped_compiler():
    """Compile this module's kernels as they are compiled for users."""
    with pytest.MonkeyPatch.context() as patch:
        level = SHIPPED_OPTIONS.get("xla_backend_optimization_level", 3)
        patch.setitem(XLA_OPTIONS, "xla_backend_optimization_level", level)
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which are not part of the project."""
    folder = os.environ.get("STMORT_DATA")
    if not folder:
        pytest.skip("STMORT_DATA is not set, so there are no real data to test on")
    return Path(folder)


@pytest.fixture(scope="session")
def run():
    """Run the command in this process. An exception that would show a traceback fails the test."""
    return lambda *args: CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)
