"""Which locations border which, and their outlines. Everything is aligned by label."""

from stmort.geography.boundaries import read_boundaries
from stmort.geography.counties import county_names
from stmort.geography.neighbours import Neighbours

__all__ = ["Neighbours", "county_names", "read_boundaries"]
