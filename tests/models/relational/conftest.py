import pytest

from stmort import read_panel
from stmort._core.bundled import bundled
from tests.models.laws.conftest import quick_compilation  # noqa: F401


@pytest.fixture(scope="session")
def men():
    return read_panel(bundled("data/hannerz/men_1983.csv"))


@pytest.fixture(scope="session")
def insured():
    return read_panel(bundled("data/hannerz/insured_1982.csv"))
