import pytest

from stmort.engine.latent.solvers.choose import Layout, choose_solver
from stmort.errors import ModelError


def layout(shape, *, gaussian=False, missing=0, chain=(1, 2), national=False):
    return Layout(shape, missing, gaussian, chain, national, local=False)


@pytest.mark.parametrize(
    ("given", "name"),
    [
        (layout((49, 18, 16), gaussian=True, missing=10), "spectral"),
        (layout((49, 18, 16), gaussian=True, missing=5000), "block"),
        (layout((49, 19, 14)), "block"),
        (layout((5, 5, 5), chain=()), "dense"),
        (layout((49, 19, 14), chain=()), "iterative"),
        (layout((3100, 19, 20)), "iterative"),
        (layout((3100, 19, 20), national=True), "iterative"),
    ],
)
def test_the_choice_follows_structure_and_size(given, name, monkeypatch):
    monkeypatch.setattr("stmort.engine.memory.available_memory", lambda: 16e9)
    assert choose_solver(given).name == name


def test_the_chain_leaves_the_smallest_blocks():
    assert choose_solver(layout((10, 19, 14))).axis == 1
    assert choose_solver(layout((10, 11, 21))).axis == 2


@pytest.mark.parametrize(
    ("given", "name", "message"),
    [
        (layout((3100, 19, 20)), "dense", r"dense solver .* [\d,]+ GB .* iterative"),
        (layout((3100, 19, 20)), "block", r"block solver .* [\d,]+ GB .* iterative"),
        (layout((5, 5, 5)), "spectral", "Gaussian"),
        (layout((5, 5, 5), chain=()), "block", "AR1"),
        (layout((5, 5, 5)), "sparse", "Unknown solver"),
    ],
)
def test_a_solver_that_cannot_serve_is_refused_with_the_reason(given, name, message, monkeypatch):
    monkeypatch.setattr("stmort.engine.memory.available_memory", lambda: 16e9)
    with pytest.raises(ModelError, match=message):
        choose_solver(given, name)
