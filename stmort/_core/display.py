"""A panel in a few words, for messages, terminals and notebooks, and the one builder of HTML tables."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Protocol

import numpy as np

from stmort._core.labels import counted, listed
from stmort._core.suppression import range_in_words
from stmort.ages import Ages


class PanelLike(Protocol):
    """What these descriptions read from a `Panel`, which imports them."""

    @property
    def sexes(self) -> tuple[str, ...]: ...
    @property
    def splits(self) -> dict[str, tuple[str, ...]]: ...
    @property
    def locations(self) -> tuple[str, ...]: ...
    @property
    def ages(self) -> Ages: ...
    @property
    def years(self) -> np.ndarray: ...
    @property
    def deaths(self) -> np.ndarray: ...
    @property
    def exposure(self) -> np.ndarray: ...
    @property
    def rates(self) -> np.ndarray: ...
    @property
    def suppressed(self) -> np.ndarray: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def has_counts(self) -> bool: ...
    def bounds(self) -> np.ndarray: ...


def html_table(rows: Iterable[Sequence[str]], *, caption: str = "", headings: Sequence[str] = ()) -> str:
    """A table for a notebook, with its text escaped. Without `headings`, each row's first cell heads it."""

    def row(cells: Sequence[str], heading_cells: int) -> str:
        tags = ("th" if j < heading_cells else "td" for j in range(len(cells)))
        parts = (f'<{t} style="text-align: left">{escape(c)}</{t}>' for t, c in zip(tags, cells, strict=True))
        return f"<tr>{''.join(parts)}</tr>"

    title = f"<caption>{escape(caption)}</caption>" if caption else ""
    head = row(headings, len(headings)) if headings else ""
    body = "".join(row(cells, 0 if headings else 1) for cells in rows)
    return f"<table>{title}{head}{body}</table>"


def describe_line(panel: PanelLike) -> str:
    """`51 locations, female and male, 11 age groups (0 to 85+), 1999-2020; 24,684 cells, 12 missing`."""
    place = panel.locations[0] if len(panel.locations) == 1 else counted(len(panel.locations), "location")
    sexes = " and ".join(panel.sexes[s] for s in _fitted_sexes(panel)).replace("both", "both sexes")
    sexes += "".join(f", {counted(len(labels), axis)}" for axis, labels in _splits(panel) if len(labels) > 1)
    return f"{place}, {sexes}, {_ages(panel)}, {_years(panel)}; {_cells(panel)}"


def describe_text(panel: PanelLike) -> str:
    lines = (f"  {name:<10}{value}" for name, value in _facts(panel))
    return "\n".join(["Panel", *lines])


def describe_html(panel: PanelLike) -> str:
    return html_table(_facts(panel), caption="Panel")


def plain_notes(panel: PanelLike) -> list[str]:
    """The notes that are not also warnings."""
    return [note for note in panel.notes if note not in panel.warnings]


def describe_gaps(panel: PanelLike) -> list[str]:
    """Which ages and years have deaths but never an exposure to set them against."""
    unexposed = np.isnan(panel.exposure)
    with_deaths = ~np.isnan(panel.deaths) | panel.suppressed
    if unexposed.all():
        return ["There is no exposure. Give a table of it with --exposure."] if with_deaths.any() else []
    gaps = []
    for noun, labels, last in (("ages", panel.ages.labels, -1), ("years", panel.years, -2)):
        others = (*range(unexposed.ndim - 2), last)
        lacking = np.flatnonzero(unexposed.all(axis=others) & with_deaths.any(axis=others))
        runs = np.split(lacking, np.flatnonzero(np.diff(lacking) > 1) + 1)
        spans = [f"{labels[r[0]]} to {labels[r[-1]]}" if len(r) > 1 else labels[r[0]] for r in runs if len(r)]
        if spans:
            gaps.append(
                f"There is no population or exposure for {noun} {listed(spans)}, so those cells are missing."
            )
    return gaps


def _facts(panel: PanelLike) -> list[tuple[str, str]]:
    facts = [
        ("sexes", ", ".join(panel.sexes)),
        *((f"{axis}s", listed(labels, 12)) for axis, labels in _splits(panel)),
        ("locations", f"{len(panel.locations):,}: {listed(panel.locations, 4)}"),
        ("ages", _ages(panel)),
        ("years", _years(panel)),
        ("cells", _cells(panel)),
    ]
    several_causes = len(panel.splits.get("cause", ())) > 1
    for name, values, unit in (
        ("deaths", panel.deaths, "known"),
        ("exposure", panel.exposure[0] if several_causes else panel.exposure, "person-years"),
    ):
        if not np.isnan(values).all():
            facts.append((name, f"{np.nansum(values.take(_fitted_sexes(panel), -4)):,.0f} {unit}"))
    return (
        facts
        + [("warning", text) for text in panel.warnings]
        + [("note", note) for note in plain_notes(panel)]
    )


def _splits(panel: PanelLike) -> list[tuple[str, tuple[str, ...]]]:
    return [(axis, labels) for axis, labels in panel.splits.items() if axis != "sex"]


def _fitted_sexes(panel: PanelLike) -> list[int]:
    return [s for s, sex in enumerate(panel.sexes) if sex != "both" or len(panel.sexes) < 3]


def _ages(panel: PanelLike) -> str:
    labels = panel.ages.labels
    return (
        f"age {labels[0]}" if len(labels) == 1 else f"{len(labels)} age groups ({labels[0]} to {labels[-1]})"
    )


def _years(panel: PanelLike) -> str:
    return "-".join(map(str, dict.fromkeys(panel.years[[0, -1]])))


def _cells(panel: PanelLike) -> str:
    sexes = np.s_[..., _fitted_sexes(panel), :, :, :]
    known, censored = ~np.isnan(panel.rates), panel.suppressed & (panel.exposure > 0)
    kind = "" if panel.has_counts else " of rates without exposure"
    if not known.any() and not censored.any():
        known, censored, kind = ~np.isnan(panel.deaths), panel.suppressed, " of deaths without exposure"
    size, suppressed = known[sexes].size, np.count_nonzero(censored[sexes])
    missing = size - suppressed - np.count_nonzero(known[sexes])
    ranges = range_in_words(panel.bounds()[sexes][:, censored[sexes]]) if suppressed else ""
    parts = [
        counted(size, "cell") + kind,
        f"{missing:,} missing" if missing else "none missing",
        f"{suppressed:,} suppressed ({ranges})" if suppressed else "",
    ]
    return ", ".join(filter(None, parts))
