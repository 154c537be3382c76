"""What a user should know about a trend-change fit."""

from stmort._core.labels import listed
from stmort.models.trend.indices import INDEX_NAMES
from stmort.models.trend.populations import SHORTEST_ALONE, Population, TrendPool
from stmort.models.trend.seeds import SHORTEST_SEGMENT

ALIKE_AGES = 5  # years by which mean ages may differ before pooling them draws a note


def trend_notes(pool: TrendPool, populations: tuple[Population, ...], *, alone: bool) -> list[str]:
    """Notes on the pool, on short or straight histories, and on shocks in the last few years."""
    notes = []
    own = populations[0].mean_age
    furthest = max((member.mean_age for member in pool.populations), key=lambda age: abs(age - own))
    if abs(furthest - own) > ALIKE_AGES:
        notes.append(
            f"kappa1 is mortality at age {own:.3g} here, and at {furthest:.3g} in the reference populations. "
            "Trends are taken to change alike at both."
        )
    if short := [p.title for p in populations if p.n_years < SHORTEST_ALONE]:
        notes.append(
            f"A history of under {SHORTEST_ALONE} years adds no estimate to the pool: {listed(short)}."
        )
    for index, name in enumerate(INDEX_NAMES if alone else ()):
        if straight := [p.title for p in populations if p.calibrations[index].heaviest.k == 0]:
            notes.append(
                f"The {name} of {listed(straight)} most likely never changed trend. That counts as half a "
                "change of a typical size, so that it still may. Pooling gives a better-founded chance."
            )
    shocked: dict[int, list[str]] = {}
    for population in populations:
        level = population.calibrations[0]
        for year in level.shocks:
            if year > level.years[-1] - SHORTEST_SEGMENT:
                shocked.setdefault(year, []).append(population.title)
    for year, titles in sorted(shocked.items()):
        notes.append(
            f"Mortality is far off its trend in {year} for {listed(titles)}. That is taken as a shock, and "
            "not as a new trend."
        )
    return notes
