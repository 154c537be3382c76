"""Which locations border which, and their outlines. Everything is aligned by label."""

from stmort.geography.boundaries import read_boundaries
from stmort.geography.neighbours import Neighbours

__all__ = ["Neighbours", "read_boundaries"]
