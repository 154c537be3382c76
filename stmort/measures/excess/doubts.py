"""Warnings of the cells that an excess leaves out. Each is given once a sex, whatever its parts."""

from collections.abc import Iterator, Sequence

import numpy as np

from stmort._core.arithmetic import divided
from stmort._core.labels import counted, listed
from stmort.measures.excess.baseline import Baseline
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.sums import key_of
from stmort.panel import Panel

MUCH_LEFT_OUT = 0.02  # the share of expected deaths, in cells that are not compared, that deserves a warning


def whose(panel: Panel, keys: Sequence[Key]) -> str:
    """` (female; cancer, stroke)`: some parts' sexes, and their groups and causes unless that is all."""
    named = []
    for (axis, held), labels in zip(panel.splits.items(), zip(*keys, strict=True), strict=True):
        own = [label for label in dict.fromkeys(labels) if label != "both"]
        if own and (axis == "sex" or len(own) < len(held)):
            named.append(listed(own, 4))
    return f" ({'; '.join(named)})" if named else ""


def left_out(panel: Panel, baselines: Sequence[Baseline]) -> Iterator[str]:
    for sex in dict.fromkeys(baseline.panel.sex for baseline in baselines):
        yield from _of_one_sex(panel, [baseline for baseline in baselines if baseline.panel.sex == sex])


def _of_one_sex(panel: Panel, baselines: Sequence[Baseline]) -> Iterator[str]:
    """Its arrays are over (part, location, age, year)."""
    parts, rule = [baseline.panel for baseline in baselines], baselines[0].rule
    deaths, exposure, _, _, suppressed = map(np.stack, zip(*(part.cells() for part in parts), strict=True))
    unknown = np.stack([baseline.left_out for baseline in baselines])
    due = np.nan_to_num(exposure) * np.stack([baseline.likely_rates for baseline in baselines])

    def of(cells: np.ndarray) -> str:
        return whose(panel, [key_of(part) for part, own in zip(parts, cells, strict=True) if own.any()])

    def shares(cells: np.ndarray) -> np.ndarray:
        return divided(due.sum(axis=(1, 2, 3), where=cells), due.sum(axis=(1, 2, 3)))

    absent = (unknown & ~suppressed).all(axis=2)
    if absent.any():
        places = zip(panel.locations, absent.any(axis=0), strict=True)
        names = (f"{name} ({_span(parts[0].years[years])})" for name, years in places if years.any())
        yield (
            f"There are no deaths{of(absent) if len(parts) > 1 else ''} to compare in {listed(names, 4)}. "
            "Sums leave those out, so they do not all cover the same places and years."
        )
    if (much := (share := shares(unknown)) > MUCH_LEFT_OUT).any():
        yield (
            f"Suppressed or missing cells{of(much)} hold {'up to' if much.sum() > 1 else 'about'} "
            f"{share.max():.0%} of the expected deaths. They are left out of the observed and the expected "
            "deaths alike, so the excess is that of the rest."
            + (" The column full_excess takes in the suppressed cells too." if rule else "")
        )
    if not rule and (much := shares(suppressed) > MUCH_LEFT_OUT).any():
        yield (
            f"The suppressed counts{of(much)} are sums, which say less than their parts, and can bias the "
            "excess by more than its interval. Give the sexes, groups or causes apart, and they are added up."
        )
    if (unexposed := np.isnan(exposure) & (deaths > 0)).any():
        ages = listed(np.array(panel.ages.labels)[unexposed.any(axis=(0, 1, 3))])
        yield (
            f"{counted(deaths[unexposed].sum(), 'death')}{of(unexposed)} at age {ages} have no exposure to "
            "set them against, and are left out of the excess."
        )


def _span(years: np.ndarray) -> str:
    unbroken = len(years) > 1 and years[-1] - years[0] == len(years) - 1
    return f"{years[0]}-{years[-1]}" if unbroken else listed(years, 3)
