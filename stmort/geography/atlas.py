"""The bundled US states and counties: their codes, names and adjacency, read without geopandas."""

import csv
from collections.abc import Sequence
from functools import cache

from stmort._core.bundled import bundled
from stmort._core.labels import match_locations

ATLASES = ("us-states", "us-counties")


def is_atlas(source: object) -> bool:
    return isinstance(source, str) and source in ATLASES


def atlas_edges(atlas: str, contiguity: str) -> list[tuple[str, str]]:
    """Pairs of FIPS codes. Rook neighbours share a side; queen neighbours may share only a corner."""
    rows = atlas_table(atlas, "neighbours")
    return [(a, b) for a, b, touch in rows if contiguity == "queen" or touch == "side"]


def atlas_names(atlas: str) -> dict[str, str]:
    """The FIPS code behind every name that the atlas answers to."""
    return {name: row[0] for row in atlas_table(atlas, "places") for name in row if name}


def match_atlas(atlas: str, locations: Sequence[str]) -> dict[str, str]:
    """The FIPS code of each location that has one. A code goes to one location only."""
    codes = atlas_names(atlas)
    owners: dict[str, str] = {}
    for location, name in match_locations(locations, codes).items():
        if codes[name] not in owners or name == codes[name]:
            owners[codes[name]] = location
    return {location: code for code, location in owners.items()}


@cache
def atlas_table(atlas: str, name: str) -> list[list[str]]:
    """The rows of one of an atlas's CSV files, without its heading."""
    with bundled(f"shapes/{atlas}/{name}.csv").open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream))[1:]
