"""Seeded random structures, as the pairs of effects that are linked."""

import numpy as np
from scipy.spatial import Delaunay


def chain(size, rng):
    return np.arange(size - 1), np.arange(1, size)


def lattice(size, rng):
    width, cells = int(np.sqrt(size)), np.arange(size)
    across = cells[1:][cells[1:] % width > 0]
    return np.r_[across, cells[width:]], np.r_[across - 1, cells[:-width]]


def mesh(size, rng):
    triangles = Delaunay(rng.random((size, 2))).simplices
    return triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()


def crossed(size, rng):
    return rng.integers(0, size // 3, 3 * size), rng.integers(size // 3, size, 3 * size)


def forest(size, rng):
    children = np.flatnonzero(rng.random(size - 1) < 0.9) + 1
    return children, rng.integers(0, children)


def shared(size, rng):
    """A chain, and three effects that all of it shares."""
    first, second = chain(size - 3, rng)
    return np.r_[first, np.tile(first, 3)], np.r_[second, np.repeat(size - 1 - np.arange(3), len(first))]


GRAPHS = {graph.__name__: graph for graph in (chain, lattice, mesh, crossed, forest, shared)}


def pairs(kind, size, rng):
    """With the effects shuffled, so that their order is no hint."""
    return rng.permutation(size)[np.array(GRAPHS[kind](size, rng))]
