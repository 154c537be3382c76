import pytest

from stmort.engine.latent.solvers.choose import Dimensions, choose_solver
from stmort.errors import ModelError


def size(shape, *, gaussian=False, missing=0, chain=(1, 2), national=False):
    return Dimensions(shape, missing, gaussian, chain, national, local=False)


@pytest.mark.parametrize(
    ("given", "name"),
    [
        (size((49, 18, 16), gaussian=True, missing=10), "spectral"),
        (size((49, 18, 16), gaussian=True, missing=5000), "block"),
        (size((49, 19, 14)), "block"),
        (size((5, 5, 5), chain=()), "dense"),
        (size((49, 19, 14), chain=()), "iterative"),
        (size((3100, 19, 20)), "iterative"),
        (size((3100, 19, 20), national=True), "iterative"),
        (size((1, 101, 70), national=True), "markov"),
        (size((1, 101, 70), national=True)._replace(built_in=False), "iterative"),
        (size((2, 101, 70), national=True), "iterative"),
        (size((21, 101, 40), gaussian=True, national=True), "iterative"),
        (size((21, 101, 200), national=True), "iterative"),
        (size((1, 19, 30), national=True), "block"),
    ],
)
def test_the_choice_follows_structure_and_size(given, name, monkeypatch):
    monkeypatch.setattr("stmort.engine.memory.available_memory", lambda: 16e9)
    assert choose_solver(given).name == name


def test_the_chain_leaves_the_smallest_blocks():
    assert choose_solver(size((10, 19, 14))).axis == 1
    assert choose_solver(size((10, 11, 21))).axis == 2


@pytest.mark.parametrize(
    ("given", "name", "message"),
    [
        (size((3100, 19, 20)), "dense", r"dense solver .* [\d,]+ GB .* iterative"),
        (size((3100, 19, 20)), "block", r"block solver .* [\d,]+ GB .* iterative"),
        (size((5, 5, 5)), "spectral", "Gaussian"),
        (size((5, 5, 5), chain=()), "block", "AR1"),
        (size((5, 5, 5)), "markov", "one location"),
        (size((5, 5, 5)), "sparse", "Unknown solver"),
    ],
)
def test_a_solver_that_cannot_serve_is_refused_with_the_reason(given, name, message, monkeypatch):
    monkeypatch.setattr("stmort.engine.memory.available_memory", lambda: 16e9)
    with pytest.raises(ModelError, match=message):
        choose_solver(given, name)
