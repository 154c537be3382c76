import pytest

from stmort.engine.compilation import XLA_OPTIONS


@pytest.fixture(scope="module", autouse=True)
def quick_compilation():
    """These tests compile many small kernels and hardly run them, so optimising the code only costs time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(XLA_OPTIONS, "xla_backend_optimization_level", 0)
        yield
