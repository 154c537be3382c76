"""An undirected graph on a panel's locations."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stmort._core.labels import counted, listed, match_locations, nearest
from stmort.errors import DataError
from stmort.geography.atlas import atlas_edges, atlas_names, is_atlas, match_atlas
from stmort.geography.boundaries import has_boundaries, label_polygons, select_polygons
from stmort.geography.contiguity import polygon_edges
from stmort.geography.counties import code_changes, county_names, spans_a_change, titles
from stmort.geography.edges import read_edges

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from scipy.sparse import csr_array

log = logging.getLogger("stmort")
_MOST_NAMED = 50


@dataclass(frozen=True, repr=False)
class Neighbours:
    """Which of a panel's locations border which. `Neighbours.build` makes one from labels or polygons.

    Parameters
    ----------
    locations
        The labels.
    pairs
        Each pair of neighbours once, as positions `i < j` in `locations`.
    notes
        What did not match, which locations are islands, and which county codes have changed.
    """

    locations: tuple[str, ...]
    pairs: tuple[tuple[int, int], ...] = ()
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        pairs = sorted({(int(min(pair)), int(max(pair))) for pair in self.pairs})
        object.__setattr__(self, "locations", tuple(map(str, self.locations)))
        object.__setattr__(self, "pairs", tuple(pairs))
        for i, j in pairs:
            if not 0 <= i < j < len(self.locations):
                raise DataError(f"({i}, {j}) is not a pair of places among {len(self.locations)} locations.")

    @classmethod
    def build(cls, source: Any, locations: Iterable[str], contiguity: str = "queen") -> "Neighbours":
        """The neighbours among some locations, matched by label.

        A location that the source never names is an island, and is reported. Neighbours outside `locations`
        are ignored.

        Parameters
        ----------
        source
            `us-states`, `us-counties`, a file of pairs or of polygons, a GeoDataFrame, a libpysal `Graph` or
            `W`, pairs of labels, other `Neighbours`, or None for no neighbours at all.
        locations
            The panel's labels.
        contiguity
            Polygons are neighbours if they share a point (`queen`) or a side (`rook`), up to rounding errors.

        Returns
        -------
        Neighbours

        Examples
        --------
        >>> import stmort
        >>> stmort.Neighbours.build("us-states", ["Utah", "CO", "35", "Arizona"], contiguity="rook")
        Neighbours(4 locations, 4 pairs, 0 islands)
        """
        if contiguity not in ("queen", "rook"):
            raise DataError(f"Contiguity is 'queen' or 'rook', not {contiguity!r}.")
        locations = tuple(map(str, locations))
        if source is None:
            return cls(locations)
        if isinstance(source, Neighbours) and source.locations == locations:
            return source
        edges, matched, names = _align(source, locations, contiguity)
        changes = code_changes(locations) if county_names(locations, source) else []
        if not matched:
            mismatch = (
                f"No location matches the neighbours. The panel has {listed(locations, 3)}; "
                f"the neighbours have {listed(names, 3) or 'no labels'}."
            )
            raise DataError(" ".join([mismatch, *changes[:1]]))
        place = {matched[location]: i for i, location in enumerate(locations) if location in matched}
        pairs = tuple((place[a], place[b]) for a, b in edges if a != b and {a, b} <= place.keys())
        built = cls(locations, pairs)
        notes = _describe_islands(built, matched, names, titles(locations, source))
        has_both_codes = bool(changes) and spans_a_change(locations)
        if has_both_codes:
            changes.append("The data hold both old and new codes, so one territory may count as two places.")
        if changes:
            notes += (" ".join(["Some county codes have changed.", *changes]),)
        doubtful = len(matched) < len(locations) or has_both_codes
        for note in notes:
            log.log(logging.WARNING if doubtful else logging.INFO, note)
        return replace(built, notes=notes)

    @property
    def edges(self) -> np.ndarray:
        """`pairs`, as an array of shape (edges, 2)."""
        return np.array(self.pairs, dtype=int).reshape(-1, 2)

    @property
    def degrees(self) -> np.ndarray:
        """Each location's number of neighbours."""
        return np.bincount(self.edges.ravel(), minlength=len(self.locations))

    @property
    def islands(self) -> tuple[str, ...]:
        """The locations that have no neighbour."""
        return tuple(self.locations[i] for i in np.flatnonzero(self.degrees == 0))

    def to_scipy(self) -> "csr_array":
        """The symmetric adjacency matrix."""
        from scipy.sparse import csr_array

        rows, columns = np.concatenate([self.edges, self.edges[:, ::-1]]).T
        return csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(self.locations),) * 2)

    def to_graph(self) -> "Graph":
        """The same neighbours as a libpysal `Graph`."""
        from libpysal.graph import Graph

        return Graph.from_dicts(self._lists())

    def _lists(self) -> dict[str, list[str]]:
        lists: dict[str, list[str]] = {location: [] for location in self.locations}
        for i, j in self.pairs:
            lists[self.locations[i]].append(self.locations[j])
            lists[self.locations[j]].append(self.locations[i])
        return lists

    def __repr__(self) -> str:
        sizes = {"location": self.locations, "pair": self.pairs, "island": self.islands}
        return f"Neighbours({', '.join(counted(len(items), noun) for noun, items in sizes.items())})"


def _align(
    source: Any, locations: Sequence[str], contiguity: str
) -> tuple[list[tuple[str, str]], dict[str, str], list[str]]:
    """The source's edges, its name for each location that it knows, and all of its names."""
    if is_atlas(source):
        return atlas_edges(source, contiguity), match_atlas(source, locations), list(atlas_names(source))
    if has_boundaries(source):
        shapes, matched = label_polygons(source, locations)
        edges = polygon_edges(select_polygons(shapes, matched), contiguity)
        return [(matched[a], matched[b]) for a, b in edges], matched, list(shapes.index)
    edges = read_edges(source._lists() if isinstance(source, Neighbours) else source)
    names = list(dict.fromkeys(name for edge in edges for name in edge))
    matched = match_locations(locations, names)
    # A list may spell one place in two ways, as when only one of its columns has lost leading zeros.
    taken = set(matched.values())
    respelt = match_locations([name for name in names if name not in taken], taken)
    return [(respelt.get(a, a), respelt.get(b, b)) for a, b in edges], matched, names


def _describe_islands(
    built: Neighbours, matched: dict[str, str], names: list[str], shown: list[str]
) -> tuple[str, ...]:
    notes = []
    if unnamed := [location for location in built.locations if location not in matched]:
        spare = sorted(set(names) - set(matched.values()))
        for i, location in enumerate(unnamed[:_MOST_NAMED]):
            if near := nearest(location, spare):
                unnamed[i] = f"{location} (did you mean {near}?)"
        share = f"{len(unnamed):,} of {counted(len(built.locations), 'location')}"
        named = listed(unnamed, _MOST_NAMED)
        notes.append(f"Not named among the neighbours, so treated as islands ({share}): {named}.")
    alone = [shown[i] for i in np.flatnonzero(built.degrees == 0) if built.locations[i] in matched]
    if alone and len(built.locations) > 1:
        notes.append(f"Islands, with no neighbour in the panel: {listed(alone, _MOST_NAMED)}.")
    return tuple(notes)
