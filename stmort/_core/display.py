"""A panel in a few words, for messages, terminals and notebooks."""

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from stmort._core.labels import counted, listed

if TYPE_CHECKING:
    from stmort.panel import Panel


def describe_line(panel: "Panel") -> str:
    """`51 locations, female and male, 11 age groups (0 to 85+), 1999-2020; 24,684 cells, 12 missing`."""
    place = panel.locations[0] if len(panel.locations) == 1 else counted(len(panel.locations), "location")
    sexes = " and ".join(panel.sexes[s] for s in _fitted_sexes(panel)).replace("both", "both sexes")
    return f"{place}, {sexes}, {_ages(panel)}, {_years(panel)}; {_cells(panel)}"


def describe_text(panel: "Panel") -> str:
    lines = (f"  {name:<10}{value}" for name, value in _facts(panel))
    return "\n".join(["Panel", *lines])


def describe_html(panel: "Panel") -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    rows = (f"<tr>{cell('th', name)}{cell('td', escape(value))}</tr>" for name, value in _facts(panel))
    return f"<table><caption>Panel</caption>{''.join(rows)}</table>"


def describe_gaps(panel: "Panel") -> list[str]:
    """Which ages and years have deaths but never an exposure to set them against."""
    unexposed = np.isnan(panel.exposure)
    with_deaths = ~np.isnan(panel.deaths) | panel.suppressed
    if unexposed.all():
        return ["There is no exposure. Give a table of it with --exposure."] if with_deaths.any() else []
    gaps = []
    for noun, labels, others in (("ages", panel.ages.labels, (0, 1, 3)), ("years", panel.years, (0, 1, 2))):
        lacking = np.flatnonzero(unexposed.all(axis=others) & with_deaths.any(axis=others))
        runs = np.split(lacking, np.flatnonzero(np.diff(lacking) > 1) + 1)
        spans = [f"{labels[r[0]]} to {labels[r[-1]]}" if len(r) > 1 else labels[r[0]] for r in runs if len(r)]
        if spans:
            gaps.append(
                f"There is no population or exposure for {noun} {listed(spans)}, so those cells are missing."
            )
    return gaps


def _facts(panel: "Panel") -> list[tuple[str, str]]:
    facts = [
        ("sexes", ", ".join(panel.sexes)),
        ("locations", f"{len(panel.locations):,}: {listed(panel.locations, 4)}"),
        ("ages", _ages(panel)),
        ("years", _years(panel)),
        ("cells", _cells(panel)),
    ]
    for name, values, unit in (
        ("deaths", panel.deaths, "known"),
        ("exposure", panel.exposure, "person-years"),
    ):
        if not np.isnan(values).all():
            facts.append((name, f"{np.nansum(values[_fitted_sexes(panel)]):,.0f} {unit}"))
    return facts + [("note", note) for note in panel.notes]


def _fitted_sexes(panel: "Panel") -> list[int]:
    return [s for s, sex in enumerate(panel.sexes) if sex != "both" or len(panel.sexes) < 3]


def _ages(panel: "Panel") -> str:
    labels = panel.ages.labels
    return (
        f"age {labels[0]}" if len(labels) == 1 else f"{len(labels)} age groups ({labels[0]} to {labels[-1]})"
    )


def _years(panel: "Panel") -> str:
    return "-".join(map(str, dict.fromkeys(panel.years[[0, -1]])))


def _cells(panel: "Panel") -> str:
    sexes = _fitted_sexes(panel)
    known, hidden = ~np.isnan(panel.rates), panel.suppressed & (panel.exposure > 0)
    kind = "" if panel.has_counts else " of rates without exposure"
    if not known.any() and not hidden.any():
        known, hidden, kind = ~np.isnan(panel.deaths), panel.suppressed, " of deaths without exposure"
    size, suppressed = known[sexes].size, np.count_nonzero(hidden[sexes])
    missing = size - suppressed - np.count_nonzero(known[sexes])
    low, high = panel.suppressed_range
    parts = [
        counted(size, "cell") + kind,
        f"{missing:,} missing" if missing else "none missing",
        f"{suppressed:,} suppressed ({low}-{high} deaths)" if suppressed else "",
    ]
    return ", ".join(filter(None, parts))
