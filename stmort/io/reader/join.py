"""Several files as one panel: two databases, one file a place, or one a year."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stmort._core.labels import counted, listed
from stmort._core.parts.causes import REMAINDERS
from stmort._core.parts.nested import refuse_nested
from stmort._core.remarks import Remarks
from stmort.errors import DataError
from stmort.io.reader.common_axes import CommonAxes, File, has_rates_alone, with_one_open_age
from stmort.io.reader.hints import Hints
from stmort.io.reader.merge import with_every_axis
from stmort.io.reader.populations import years_with
from stmort.panel import Panel

_FIGURES = ("deaths", "exposure", "rates")
_NO_FILE = -1
_REVISION = 0.1
"""Revisions come to a few per cent. Files that differ by more than this share may cover other people."""


def join(files: Sequence[File], hints: Hints) -> Panel:
    """Every label of any file. Where files overlap, the later one wins."""
    if len(files) == 1:
        return files[0].panel
    remarks = _pooled_remarks(files)
    files = with_one_open_age(files, remarks)
    axes = CommonAxes(files, hints, remarks)
    cells = _Overlay(files, axes, remarks)
    if len(axes.causes) > 1 and not hints.is_exposure:
        _settle_causes(cells, axes, hints.absent, remarks)
    limits = _suppressed_range(files, remarks)
    return Panel(**axes.labels(), **cells.arrays(), suppressed_range=limits, **remarks.fields())


def side_by_side(panels: dict[str, Panel], hints: Hints) -> Panel:
    """One-location panels as one, under the given labels. Years that a location lacks are missing cells."""
    for label, panel in panels.items():
        if len(panel.locations) > 1:
            raise DataError(f"The files of {label} hold several locations. Read them by themselves.")
    return join([File(replace(panel, locations=(label,)), label) for label, panel in panels.items()], hints)


class _Overlay:
    """The files' cells, laid over each other in turn, in arrays over all six axes.

    `source` is the position of the last file that had each cell.
    """

    def __init__(self, files: Sequence[File], axes: CommonAxes, remarks: Remarks) -> None:
        self._files, self._axes, self._remarks = files, axes, remarks
        self.figures = {name: np.full(axes.shape, np.nan) for name in _FIGURES}
        self.suppressed = np.zeros(axes.shape, bool)
        self.source = np.full(axes.shape, _NO_FILE, np.int32)
        has_own_ranges = any(file.panel.suppressed_bounds is not None for file in files)
        self.bounds = np.full((2, *axes.shape), np.nan) if has_own_ranges else None
        for position in range(len(files)):
            self._add(position)

    def _add(self, position: int) -> None:
        panel, cells = self._files[position].panel, self._axes.cells_of(position)
        old = {name: self.figures[name][cells] for name in _FIGURES}
        new = {name: with_every_axis(panel, getattr(panel, name)) for name in _FIGURES}
        suppressed = with_every_axis(panel, panel.suppressed)
        has_count = suppressed | ~np.isnan(new["deaths"])
        present = has_count | ~np.isnan(new["exposure"]) | ~np.isnan(new["rates"])

        sources = self.source[cells]
        overlap = present & (sources != _NO_FILE)
        if overlap.any():
            earlier = listed((self._files[i].name for i in np.unique(sources[overlap])), 3)
            which = f"{self._files[position].name} replaces {earlier}"
            _report_overlap(old, new, panel, overlap, which, self._remarks)

        for name in _FIGURES:
            self.figures[name][cells] = np.where(np.isnan(new[name]), old[name], new[name])
        self.suppressed[cells] = np.where(has_count, suppressed, self.suppressed[cells])
        self.source[cells] = np.where(present, position, sources)
        if self.bounds is not None:
            own = panel.suppressed_bounds
            ranges = np.nan if own is None else with_every_axis(panel, own)
            self.bounds[:, *cells] = np.where(has_count, ranges, self.bounds[:, *cells])

    def arrays(self) -> dict[str, Any]:
        """As the fields of a panel, which has no axis for a lone cause or group."""
        shape = (*(size for size in self._axes.shape[:2] if size > 1), *self._axes.shape[2:])
        return {
            **{name: values.reshape(shape) for name, values in self.figures.items()},
            "suppressed": self.suppressed.reshape(shape),
            "suppressed_bounds": None if self.bounds is None else self.bounds.reshape(2, *shape),
        }


def _report_overlap(
    old: dict[str, np.ndarray],
    new: dict[str, np.ndarray],
    later: Panel,
    overlap: np.ndarray,
    which: str,
    remarks: Remarks,
) -> None:
    """Say how far a `later` file's figures differ from those that they replace."""
    nouns = {"rates": "rates"} if has_rates_alone(later) else {"deaths": "deaths", "exposure": "exposures"}
    findings, largest = [], 0.0
    for name, noun in nouns.items():
        shared = overlap & ~np.isnan(old[name] + new[name])
        before, after = old[name][shared], new[name][shared]
        if n_changed := np.count_nonzero(before != after):
            share = np.abs(after - before).sum() / (before.sum() or after.sum())
            largest = max(largest, share)
            size = f"{share:.2%}" if share >= 1e-4 else "under 0.01%"
            findings.append(f"{noun} differ by {size} on average, in {counted(n_changed, 'cell')}")
        elif shared.any():
            findings.append(f"{noun} agree")

    first, last = years_with(overlap, later)[[0, -1]]
    span = f"{first}-{last}" if last > first else str(first)
    agreement = f": {', and '.join(findings)}" if findings else ""
    remarks.note(f"{which} in the {counted(overlap.sum(), 'cell')} that they share ({span}){agreement}.")
    if largest > _REVISION:
        remarks.warn(
            f"{which} in {span}, but they differ by {largest:.0%}, which is more than a revision. If they "
            "cover different places, causes or groups, give each file a column that names its own."
        )


def _settle_causes(cells: _Overlay, axes: CommonAxes, absent: str | None, remarks: Remarks) -> None:
    """Where files have different causes, see that none is nested, and say what the gaps between them are."""
    causes = axes.causes
    if all(len(own) == len(causes) for own in axes.causes_of):
        return
    values = cells.figures["rates" if np.isnan(cells.figures["deaths"]).all() else "deaths"]
    refuse_nested("cause", causes, values.reshape(len(causes), -1), 0, {})
    _refuse_hidden_causes(cells.source, axes)

    gaps = (cells.source == _NO_FILE) & ~np.isnan(values).all(axis=0)
    named = listed(np.array(causes)[gaps.reshape(len(causes), -1).any(axis=1)], 4)
    if named and absent == "zero":
        values[gaps] = 0
        remarks.note(f"Took as no deaths {counted(gaps.sum(), 'cell')} of {named}, which no file has.")
    elif named:
        remarks.warn(
            f"No file has {counted(gaps.sum(), 'cell')} of {named}. They are missing, and so is the sum of "
            "the causes there. If they have no deaths, give --absent zero."
        )


def _refuse_hidden_causes(source: np.ndarray, axes: CommonAxes) -> None:
    """A file of several causes may hold one that it lacks within another, and so count it twice."""
    has_remainder = bool(set(REMAINDERS) & set(axes.causes))
    last_file = source.max(axis=0)
    for file, own in enumerate(axes.causes_of):
        for cause, name in enumerate(axes.causes):
            if len(own) == 1 or cause in own:
                continue
            is_left_over = (last_file == file) & (source[cause] != _NO_FILE)
            if has_remainder or is_left_over.any():
                raise DataError(
                    f"The files cannot be joined, as the deaths from {name!r} may be under another "
                    "cause in one of them. Give every file the same causes."
                )


def _pooled_remarks(files: Sequence[File]) -> Remarks:
    """Each remark once, after the names of its files unless it holds for all."""

    def pooled(kind: str) -> list[str]:
        names_by_text: dict[str, list[str]] = {}
        for panel, name in files:
            for text in getattr(panel, kind):
                names_by_text.setdefault(text, []).append(name)
        return [
            text if len(names) == len(files) else f"{listed(names, 3)}: {text}"
            for text, names in names_by_text.items()
        ]

    return Remarks(pooled("notes"), pooled("warnings"))


def _suppressed_range(files: Sequence[File], remarks: Remarks) -> tuple[int, int]:
    """The range of most suppressed cells, since a small file may print no zero by chance."""
    suppressing = [file for file in files if file.panel.suppressed.any()]
    votes: Counter[tuple[int, int]] = Counter()
    for panel, _ in suppressing:
        if panel.suppressed_bounds is None:
            votes[panel.suppressed_range] += int(panel.suppressed.sum())
    if not votes:
        return files[0].panel.suppressed_range
    usual = max(sorted(votes), key=votes.__getitem__)
    if odd := [file for file in suppressing if file.panel.suppressed_range != usual]:
        names = listed((file.name for file in odd), 3)
        remarks.warn(
            "Suppressed counts were taken as {}-{} deaths, as in the other files, but {} by itself implies "
            "{}-{}. --suppressed-range settles it.".format(*usual, names, *odd[0].panel.suppressed_range)
        )
    return usual
