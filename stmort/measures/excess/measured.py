"""Any measure of the deaths that occurred, beside the same measure of the baseline's.

Both sides are the draws of one `Rates`, so they are added up and measured by the same rules. In order, those
draws are the observed deaths, the expected ones, the baseline's Poisson counts and, where counts are
suppressed, the observed deaths with those counts drawn from their ranges. A missing cell takes the baseline's
rate throughout, so it adds nothing to a difference.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from stmort._core.arithmetic import divided
from stmort._core.spans import Span
from stmort._core.splits import ALL
from stmort.engine.draws import interval
from stmort.measures.answers.request import Request
from stmort.measures.catalogue import kind_of
from stmort.measures.checks.answers import INTERVAL_ALLOWANCE, is_absurd, is_too_long, without_absurd
from stmort.measures.death_rates import Rates
from stmort.measures.excess.baseline import Baseline
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.parts import Part
from stmort.measures.labelled.populations import Population
from stmort.measures.labelled.values import Measure, long_frame
from stmort.measures.lifetable.closure import Choice
from stmort.measures.lifetable.regions import Regions, carried, require_exposure
from stmort.measures.weighted import WHOLE, crude_rate
from stmort.panel import Panel

MOST_MODELLED = 0.1  # the share of a figure's deaths that may be in suppressed or missing cells
LEAST_RATE = 1e-15  # so that a missing year of a new cause is wholly unknown, though nothing is expected
COLUMNS = ("observed", "expected", "difference", "difference_lower", "difference_upper")


@dataclass(frozen=True, eq=False)
class Measured:
    """Tables that keep the location and the year if they are in `by`, and every sex, group and cause."""

    panel: Panel
    baselines: Mapping[Key, Baseline]
    by: Collection[str]
    level: float
    regions: Regions | None
    ages: Span | float | None = None
    pool: int = 1

    def life_expectancy_lost(self, age: float | None, closure: Choice) -> pd.DataFrame:
        frame = self._table(self._with_deaths().life_expectancy(age, closure=closure))
        lost = {"lost": "difference", "lost_lower": "difference_upper", "lost_upper": "difference_lower"}
        frame = frame.assign(**{name: 0.0 - frame[opposite] for name, opposite in lost.items()})
        return frame.drop(columns=[*lost.values(), "share_modelled"])

    def measures(self, request: Request) -> Iterator[pd.DataFrame]:
        for name in request.names(self._sides):
            kind, options = kind_of(name), request.options
            if name == "standardised-ratio" and len(self.panel.locations) > 1:
                options = replace(options, whole=self._summed(self._sides, WHOLE))
            rates = self._with_deaths() if name.startswith("life-expectancy") else self._rates
            frame = self._table(kind.make(rates, options)).drop(columns=["age", "to_age"], errors="ignore")
            if len(self.panel.causes) > 1 and "cause" not in frame:
                frame.insert(list(frame).index("year" if "year" in frame else "observed"), "cause", ALL)
            frame.insert(list(frame).index("observed"), "measure", name)
            frame[list(COLUMNS)] *= request.per if kind.is_rate else 1
            yield frame

    @property
    def _first(self) -> Baseline:
        return next(iter(self.baselines.values()))

    @cached_property
    def _sides(self) -> Rates:
        has_doubt = any(baseline.full.observed.draws for baseline in self.baselines.values())
        return self._rates_of(lambda baseline: _sides(baseline, has_doubt))

    @cached_property
    def _rates(self) -> Rates:
        return self._summed(self._sides, self.regions)

    @cached_property
    def _known(self) -> Measure:
        return crude_rate(self._summed(self._rates_of(_known), self.regions))

    def _rates_of(self, part_of: Callable[[Baseline], Part]) -> Rates:
        years, populations = self._first.panel.years, {}
        for key, baseline in self.baselines.items():
            own = baseline.all_years
            exposure = carried(own.cells().exposure, own.years, own.years)
            require_exposure(exposure, own.locations, own.ages)
            populations[key] = Population(part_of(baseline), exposure[..., -len(years) :])
        return Rates._of(self.panel, years, populations).select(ages=self.ages)

    def _summed(self, rates: Rates, regions: Regions | None) -> Rates:
        return rates.sum(locations=regions).pool(self.pool if "year" in self.by else len(rates._labels.years))

    def _with_deaths(self) -> Rates:
        """For life tables. A draw with no deaths at all has none, so it takes the expected rates."""
        rates, labels = self._rates, self._rates._labels

        def mended(part: Part) -> Part:
            def read(rows: slice, places: np.ndarray) -> np.ndarray:
                drawn = part.read(rows, places)
                died = drawn.any(axis=2, keepdims=True)
                return drawn if died.all() else np.where(died, drawn, part.read(slice(1, 2), places))

            return replace(part, read=read)

        populations = {key: rates._population(key) for key in labels.populations()}
        for key in map(self._of_all_causes, labels.populations()):
            populations[key] = replace(populations[key], rates=mended(rates._part(key)))
        return rates._like(labels, populations)

    def _of_all_causes(self, key: Key) -> Key:
        return self._rates._labels.relabel(key, "cause", ALL) if len(self.panel.causes) > 1 else key

    def _table(self, measure: Measure) -> pd.DataFrame:
        labels = measure._labels
        frames = [long_frame(labels, key, self._columns(measure, key)) for key in labels.populations()]
        frame = pd.concat(frames, ignore_index=True)
        order = frame["location"].map({name: i for i, name in enumerate(labels.locations)})
        frame = frame.iloc[np.argsort(order.to_numpy(), kind="stable")].reset_index(drop=True)
        frame = frame.drop(columns=["row", *({"location", "year"} - set(self.by))])
        if measure.name != "ex":
            return frame
        least = frame["observed"] - frame["difference_lower"]  # the upper end of the baseline's interval
        frame.loc[is_too_long(least, frame["age"], INTERVAL_ALLOWANCE), "difference_lower"] = np.nan
        absurd = is_absurd(frame["observed"], frame["age"]) | is_absurd(frame["expected"], frame["age"])
        return without_absurd(frame, COLUMNS, absurd=absurd)[0]

    def _columns(self, measure: Measure, key: Key) -> dict[str, np.ndarray]:
        """Arrays (location, row, year). The first only says that every figure has a row, if an empty one."""
        values = np.concatenate(list(self._differences(measure._part(key))), axis=1)
        known = self._known._part(self._of_all_causes(key) if measure.name == "ex" else key)
        modelled, likely, observed = known.every_draw(np.arange(known.shape[0]))
        share = modelled / likely  # NaN where nobody lives
        enough = (share <= MOST_MODELLED) & ((observed > 0) | (measure.name != "ex"))
        found = dict(zip(COLUMNS, np.where(enough, values, np.nan), strict=True))
        row = np.zeros(values.shape[1:])
        return {"row": row, **found, "share_modelled": share + row}

    def _differences(self, part: Part) -> Iterator[np.ndarray]:
        """The `COLUMNS`, stacked, for a few locations at a time."""
        for places in part.chunks():
            drawn = part.every_draw(places)
            (observed, expected), due, occurred = np.split(drawn, [2, 2 + self._first.n_draws])
            _, lower, upper = interval((occurred if len(occurred) else observed) - due, self.level)
            yield np.stack([observed, expected, observed - expected, lower, upper])


def _as_rates(baseline: Baseline, deaths: np.ndarray, place: int) -> np.ndarray:
    """One location's rates (..., age, year). A cell that is not compared takes the baseline's."""
    exposure = baseline.exposure[place]
    usual = np.broadcast_to(baseline.mean_rates[place], deaths.shape).copy()
    return np.divide(deaths, exposure, out=usual, where=exposure > 0)


def _sides(baseline: Baseline, has_doubt: bool) -> Part:
    """The draws that this module's docstring lists."""
    _, occurred, due = baseline.full
    count = baseline.n_draws

    def deaths(rows: slice, place: int) -> np.ndarray:
        blocks = [np.stack([occurred.deaths[place], due.deaths[place]])[rows]]
        for side, first in ((due, 2), (occurred, 2 + count)):
            if own := range(max(rows.start - first, 0), min(rows.stop - first, count)):
                blocks.append(np.broadcast_to(side.drawn(place, own), (len(own), *blocks[0].shape[1:])))
        return np.concatenate(blocks)

    def read(rows: slice, places: np.ndarray) -> np.ndarray:
        return np.stack([_as_rates(baseline, deaths(rows, place), place) for place in places], axis=1)

    return Part(baseline.exposure.shape, 2 + count * (2 if has_doubt else 1), read)


def _known(baseline: Baseline) -> Part:
    """In place of draws: the likely rates of the unpublished cells, those of all, and the observed."""
    likely = np.maximum(baseline.likely_rates, LEAST_RATE)
    observed = divided(baseline.full.observed.deaths, baseline.exposure)
    rates = np.stack([np.where(baseline.published.cells, 0, likely), likely, observed])
    return Part(likely.shape, len(rates), lambda rows, places: rates[rows, places])
