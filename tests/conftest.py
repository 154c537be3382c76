import os
from pathlib import Path

import jax
import pytest
from click.testing import CliRunner
from hypothesis import settings

from stmort.cli import main

jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keep the command's cache out of the user's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STMORT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which the project may not redistribute."""
    folder = os.environ.get("STMORT_DATA")
    if not folder:
        pytest.skip("STMORT_DATA is not set, so there are no real data to test on")
    return Path(folder)


@pytest.fixture(scope="session")
def run():
    """Run the command in this process. An exception that would show a traceback fails the test."""
    return lambda *args: CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)
