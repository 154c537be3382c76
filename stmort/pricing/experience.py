"""A scheme's own mortality: actual over expected deaths, and a forecast carried over to its members."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stmort._core.arguments import check_level
from stmort._core.labels import listed
from stmort._core.messages import gathered
from stmort.ages import Ages, age_label
from stmort.engine.streams import generator, mirrored_normals, stream
from stmort.errors import DataError, ModelError
from stmort.measures.death_rates import Rates
from stmort.measures.labelled.labels import Key, Labels, Step
from stmort.measures.labelled.parts import Part
from stmort.measures.labelled.populations import Population
from stmort.measures.lifetable.table import _of_all_causes
from stmort.measures.poisson_intervals import poisson_interval
from stmort.models.relational.fitting import fit_relational
from stmort.models.relational.relations import find_relation
from stmort.panel import Panel
from stmort.pricing.basis import OLDEST, as_forecast, in_single_ages, last_fitted, require_ages
from stmort.pricing.rows import Rows

log = logging.getLogger("stmort")

WEIGHTS = ("lives", "amounts")
TOTALS = ("deaths_amount", "exposure_amount", "exposure_amount_squared")
REQUIRED = ("sex", "age", "year", "deaths", "exposure")
NUMBERS = (*REQUIRED[1:], "pension", *TOTALS)
BAND = 10  # years of age in a row of actual over expected
FEWEST_DEATHS = 25  # below which the relation's error is far from normal
TESTABLE = 5  # expected deaths in a cell, for Pearson's test
UNLIKELY = 0.01  # the level of the tests for scatter and for lack of fit
PLAUSIBLE = (0.25, 4.0)  # actual over expected. Beyond these, a unit or a column is most likely wrong


@dataclass(frozen=True, eq=False)
class Scheme:
    """What was learnt. A sex's log ratios to the population at `ages` are a centre plus `normals @ moves`."""

    bands: pd.DataFrame
    ages: np.ndarray
    moves: Mapping[str, np.ndarray]
    """(error, age), for the errors of every sex."""
    normals: np.ndarray
    """(draw, error)."""
    next_share: float
    """The share that one more year would have of all the experience."""

    def moves_at(self, sex: str, ages: np.ndarray) -> np.ndarray:
        """With the errors along a new last axis."""
        moves = self.moves.get(sex, np.zeros((self.normals.shape[1], len(self.ages))))
        return moves.T[np.clip(ages - self.ages[0], 0, len(self.ages) - 1)]


class SchemeRates(Rates):
    """A forecast for a scheme's members, as `scheme_rates` makes it. It has all the methods of `Rates`."""

    _scheme: Scheme

    @property
    def _kind(self) -> type[Rates]:
        return SchemeRates

    def _like(self, labels: Labels, populations: Mapping[Key, Population], **changes: Any) -> Any:
        return super()._like(labels, populations, _scheme=self._scheme, **changes)

    def actual_over_expected(self, level: float = 95) -> pd.DataFrame:
        """The scheme's deaths over those that the population's rates would give: `experience.csv`.

        The interval is the exact Poisson one. By amounts, it is that of the fewer deaths of equal amounts
        that would have the same relative variance.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        pandas.DataFrame
            For each `sex`, by band of `age` and for `all`: the number of `deaths`, the `actual` and
            `expected` deaths or amounts, their `ratio` with `lower` and `upper`, and the `fitted` ratio.
        """
        check_level(level)
        bands = self._scheme.bands
        actual, expected, variance = (bands[name].to_numpy() for name in ("actual", "expected", "variance"))
        one_death = variance / expected
        ends = poisson_interval((one_death / expected)[None], (actual / one_death)[None], level, "fay-feuer")
        table, fitted = bands[["sex", "age", "deaths", "actual", "expected"]], bands["fitted"] / expected
        return table.assign(ratio=actual / expected, lower=ends[0], upper=ends[1], fitted=fitted)


def scheme_rates(
    forecast: Rates,
    experience: pd.DataFrame,
    *,
    by: str | None = None,
    relation: str = "odds",
    seed: int = 0,
) -> SchemeRates:
    """A population's forecast, carried over to a scheme by a relation that is fitted to the scheme's deaths.

        scheme's rate(x, t) = ratio(x) population's rate(x, t)

    The ratios by age are fitted for each sex, and hold in every year. Each draw has its own ratios, so their
    uncertainty is in every interval. Ages below the experience's first take the ratio of that age.

    Parameters
    ----------
    forecast : Rates
        Of one location and group, with the years of the experience.
    experience : pandas.DataFrame
        `sex`, `age` last birthday, `year`, `deaths` and `exposure` in person-years. Rows may share a cell.
        For amounts, add the `pension` of each life in the row. Or give the sums of pensions as
        `deaths_amount` and `exposure_amount`, with `exposure_amount_squared`, the exposure times the square
        of each life's pension.
    by : str, optional
        `lives` or `amounts`. By default amounts, if the experience has them.
    relation : str
        As in `fit_relational`: `odds`, whose ratio fades towards 1 at the oldest ages; `hazards`, one ratio
        at all ages; or `brass`, which also fits a slope.
    seed : int
        The seed of the ratios' draws.

    Returns
    -------
    SchemeRates
        In single ages. Its `actual_over_expected` gives the experience with intervals.
    """
    find_relation(relation)
    with gathered() as (notes, warnings):
        found = _carried_over(forecast, Rows(experience, "the experience"), by, relation, seed)
    steps = (Step("scheme", note, warnings=tuple(warnings)) for note in notes)
    found._labels = replace(found._labels, steps=(*found._labels.steps, *steps))
    return found


def _carried_over(forecast: Rates, rows: Rows, by: str | None, relation: str, seed: int) -> SchemeRates:
    from scipy.linalg import block_diag

    cells = read_experience(rows, by)
    rates: Any = _of_all_causes(in_single_ages(as_forecast(forecast)))
    if OLDEST >= cells["age"].max() >= rates._ages.ends[-1]:
        rates = rates.single_ages()
    labels, ages = rates._labels, rates._labels.ages.astype(int)
    _require_cover(rows, cells, rates)
    cells["age"] = np.minimum(cells["age"], ages[-1])

    fitted = {}
    for sex, own in cells.groupby("sex"):
        population = rates._part(labels.relabel(next(labels.populations()), "sex", str(sex)))
        years = np.unique(own["year"])
        standard = population.take(labels.find(None, None, (years[0], years[-1]))).everywhere()[0]
        fitted[str(sex)] = _Relation.of(own, rates._ages, standard, relation)

    # Each sex has errors of its own, which do not move the other's ratios.
    of_each = block_diag(*(one.moves for one in fitted.values()))
    moves = dict(zip(fitted, np.hsplit(of_each, len(fitted)), strict=True))
    random = generator(stream(seed, cells[["deaths", "exposure"]].to_numpy()))
    normals = mirrored_normals(random, rates.n_draws, len(of_each))
    by_year = cells.groupby("year")["exposure"].sum()
    share = by_year.max() / (by_year.sum() + by_year.max())  # the last year may be only a part of one
    bands = pd.concat([one.bands for one in fitted.values()], ignore_index=True)

    populations = {}
    for sex in rates._offered("sex"):
        key = labels.relabel(next(labels.populations()), "sex", sex)
        if sex in fitted:
            ratios = np.exp(fitted[sex].log_ratios + normals @ moves[sex])
            old = rates._population(key)
            part = Part(old.rates.shape, rates.n_draws, partial(_scaled, old.rates, ratios))
            populations[key] = Population(part, old.exposure)
        elif sex != "both" or "sex" not in rates._whole:
            log.warning(f"The experience has no {sex} lives, so those keep the population's rates.")
            populations[key] = rates._population(key)
    shown = tuple(sex for sex in labels.splits["sex"] if sex != "both" or "sex" not in rates._whole)
    splits = {**labels.splits, "sex": shown or tuple(fitted)}
    whole = {axis: held for axis, held in rates._whole.items() if axis == "sex"}
    found = SchemeRates()
    vars(found).update(vars(rates._like(replace(labels, splits=splits), populations, _whole=whole)))
    found._scheme = Scheme(bands, ages, moves, normals, float(share))
    return found


def read_experience(rows: Rows, by: str | None) -> pd.DataFrame:
    """`sex`, `age`, `year` and `deaths`; the weighted `actual` deaths and `exposure`; and that `squared`."""
    has_amounts = "pension" in rows or any(name in rows for name in TOTALS)
    if by is not None and by not in WEIGHTS:
        raise ModelError(f"An experience is by {' or '.join(WEIGHTS)}, not {by!r}.")
    if by == "amounts" and not has_amounts:
        raise DataError("By amounts, the experience needs a pension, or deaths_amount and exposure_amount.")
    rows.require(*REQUIRED)
    rows.report_unused(("sex", *NUMBERS))
    age, year = (rows.numbers(name, whole=True).astype(int) for name in ("age", "year"))
    deaths, exposure = rows.numbers("deaths"), rows.numbers("exposure")
    rows.refuse((deaths > 0) & (exposure == 0), lambda i: "there are deaths, and no exposure.")
    if len(steps := np.diff(np.unique(age))) and steps.min() > 1:
        raise DataError(f"The experience needs single ages, and has {listed(np.unique(age), 4)}.")
    count, squared, by = deaths, exposure, by or ("amounts" if has_amounts else "lives")
    if by == "amounts" and "pension" in rows:
        pension = rows.numbers("pension")
        deaths, exposure, squared = pension * deaths, pension * exposure, pension**2 * exposure
    elif by == "amounts":
        lives, deaths, exposure = exposure, rows.numbers(TOTALS[0]), rows.numbers(TOTALS[1])
        rows.refuse((exposure > 0) & (lives == 0), lambda i: "there is an exposure_amount, and no exposure.")
        rows.refuse(
            (deaths > 0) & (exposure == 0), lambda i: "there is a deaths_amount, and no exposure_amount."
        )
        squared = least = exposure**2 / np.where(lives > 0, lives, 1)
        if TOTALS[2] in rows:
            squared = rows.numbers(TOTALS[2])
            rows.refuse(squared < 0.99 * least, lambda i: f"{TOTALS[2]} is less than equal pensions give.")
        else:
            log.warning(
                f"Without {TOTALS[2]}, the pensions in a row are taken to be equal, so the scheme's "
                "mortality looks more certain than it is."
            )
    log.info(f"The experience of {year.min()}-{year.max()} is weighted by {by}.")
    columns = {"deaths": count, "actual": deaths, "exposure": exposure, "squared": squared}
    cells = pd.DataFrame({"sex": rows.sexes("sex"), "age": age, "year": year, **columns})
    if not exposure.any():
        raise DataError("The experience has no exposure.")
    return cells


def check_before_fit(rows: Rows, by: str | None, panel: Panel, to: int) -> None:
    """What is wrong with an experience whatever the forecast is an error now."""
    _require_within(rows, read_experience(rows, by), panel.ages.starts[0], panel.years[0], to)


def _require_within(rows: Rows, cells: pd.DataFrame, first_age: float, first: int, last: int) -> None:
    age, year = cells["age"].to_numpy(), cells["year"].to_numpy()
    require_ages(age, first_age, OLDEST, "the age", rows.refuse)
    outside = (year < first) | (year > last)
    rows.refuse(outside, lambda i: f"the year is {year[i]}, and the rates are for {first}-{last}.")


def _require_cover(rows: Rows, cells: pd.DataFrame, rates: Rates) -> None:
    labels, (sex, year) = rates._labels, (cells[name].to_numpy() for name in ("sex", "year"))
    if not rates.n_draws or (last := last_fitted(rates)) is None:
        raise DataError("A scheme's rates are carried over from a forecast, as from fit.forecast(to=...).")
    if isinstance(rates, SchemeRates):
        raise DataError("These are already a scheme's rates. Start from the population's forecast.")
    for axis, held in {**labels.splits, "location": labels.locations}.items():
        if axis != "sex" and len(held) > 1:
            raise DataError(
                f"A scheme is set against one population, and the rates differ by {axis}: {listed(held, 3)}. "
                "Choose one, or add them up."
            )
    sexes, years = list(rates._offered("sex")), labels.years
    if len(sexes) > 1 and "both" in sexes:
        sexes.remove("both")
    rows.refuse(~np.isin(sex, sexes), lambda i: f"the sex is {sex[i]}, and the rates are {listed(sexes)}.")
    _require_within(rows, cells, labels.ages[0], years[0], years[-1])
    if year.max() > last:
        log.warning(
            f"The population's data end in {last}, so the expected deaths of later years are a forecast. "
            "Whatever it missed in those years, such as a pandemic, is taken for the scheme's own mortality."
        )


class _Relation(NamedTuple):
    """One sex's log ratios by age, how each independent error moves them (error, age), and its bands."""

    log_ratios: np.ndarray
    moves: np.ndarray
    bands: pd.DataFrame

    @classmethod
    def of(cls, cells: pd.DataFrame, ages: Ages, standard: np.ndarray, relation: str) -> "_Relation":
        """`standard` is the population's rates (age, year), from the first year of the `cells`."""
        sex, row = cells["sex"].iloc[0], cells["age"].to_numpy() - int(ages.starts[0])
        rate = standard[row, cells["year"] - cells["year"].min()]
        cells = cells.assign(expected=cells["exposure"] * rate, variance=cells["squared"] * rate)
        if not cells["actual"].any():
            raise DataError(f"The experience has no {sex} deaths. Leave those rows out, or add more years.")
        ratio = cells["actual"].sum() / cells["expected"].sum()
        if not PLAUSIBLE[0] < ratio < PLAUSIBLE[1]:
            log.warning(
                f"The scheme's {sex} deaths are {ratio:.3g} times those expected. Check that the exposure is "
                "in person-years, and that both it and the deaths are weighted alike."
            )
        deaths, exposure, expected = (
            np.bincount(row, cells[name], len(ages)) for name in ("actual", "exposure", "expected")
        )
        first = int(np.argmax(exposure > 0))
        met = np.divide(expected, exposure, out=standard.mean(axis=1), where=exposure > 0)[first:]
        # Counted in deaths of this size, the amounts have the variance of a Poisson count.
        one_death = cells["variance"].sum() / cells["expected"].sum()
        seen = exposure > 0
        counts = _panel(deaths[seen] / one_death, exposure[seen] / one_death, ages[seen], sex)
        fit = fit_relational(counts, _panel(met, np.ones(len(met)), ages[first:], sex), relation=relation)
        (curve,), (moves,) = fit._curves(ages[first:])
        if not (np.isfinite(curve).all() and np.isfinite(moves).all()) or fit.flags:
            raise ModelError(
                f"The relation {relation} cannot be fitted to the {sex} experience: "
                f"{'; '.join(fit.flags) or 'it has no finite estimate'}. Try hazards."
            )
        log_ratios = np.pad(np.log(curve / met), (first, 0), "edge")
        cells["fitted"] = cells["expected"] * np.exp(log_ratios)[row]
        cells["band"] = cells["age"] // BAND * BAND
        scatter = _scatter(cells, sex)
        cells["variance"] *= scatter
        if (worth := deaths.sum() / one_death / scatter) < FEWEST_DEATHS:
            log.warning(f"The {sex} experience is worth only {worth:.0f} deaths, so its ratios are rough.")
        _test_fit(cells, len(moves), sex, relation)
        estimates = " and ".join(f"{name} {own:.3f}" for name, own in fit.parameters.items())
        log.info(
            f"The scheme's {sex} deaths are {ratio:.1%} of those expected. "
            f"The relation {relation} has {estimates}."
        )
        moves = np.pad(moves * np.sqrt(scatter), [(0, 0), (first, 0)], "edge")
        return cls(log_ratios, moves, _bands(cells, sex))


def _panel(deaths: np.ndarray, exposure: np.ndarray, ages: Ages, sex: str) -> Panel:
    arrays = (values[None, :, None] for values in (deaths, exposure))
    return Panel.from_arrays(*arrays, locations=["the scheme"], ages=ages, years=[0], sex=sex)


def _sums(cells: pd.DataFrame, *labels: str) -> pd.DataFrame:
    sums = cells.groupby(list(labels))[["deaths", "actual", "expected", "variance", "fitted"]].sum()
    return sums[sums["expected"] > 0]


def _pearson(sums: pd.DataFrame, n_fitted: int) -> float:
    """Pearson's statistic for each degree of freedom, or 1 if chance could well have given it."""
    from scipy.special import chdtrc

    variance = sums["variance"] * sums["fitted"] / sums["expected"]
    used = (sums["fitted"] ** 2 >= TESTABLE * variance) & (variance > 0)
    statistic = ((sums["actual"] - sums["fitted"]) ** 2 / variance)[used].sum()
    freedom = used.sum() - n_fitted
    return float(statistic / freedom) if freedom > 0 and chdtrc(freedom, statistic) < UNLIKELY else 1.0


def _scatter(cells: pd.DataFrame, sex: str) -> float:
    """How many times more than by chance the deaths vary, about each band's own ratio to the fitted ones."""
    bands = _sums(cells, "band")
    own = cells["band"].map(bands["actual"] / bands["fitted"])
    halves = cells.assign(fitted=cells["fitted"] * own, half=cells["age"] // (BAND // 2))
    if (scatter := _pearson(_sums(halves, "half", "year"), len(bands))) > 1:
        log.warning(
            f"The {sex} deaths vary {scatter:,.1f} times as much as by chance, so their intervals are "
            "widened to match. Duplicate lives can cause this, and so can amounts that are given as lives."
        )
    return scatter


def _test_fit(cells: pd.DataFrame, n_parameters: int, sex: str, relation: str) -> None:
    if _pearson(_sums(cells, "band"), n_parameters) > 1:
        log.warning(
            f"The relation {relation} misses the {sex} experience's pattern by age, by more than chance "
            "would. Compare each band's ratio with the fitted one, and try another relation."
        )


def _bands(cells: pd.DataFrame, sex: str) -> pd.DataFrame:
    sums = _sums(cells, "band")
    ages = [age_label(start, start + BAND) for start in sums.index]
    table = pd.concat([sums, sums.sum().to_frame().T], ignore_index=True)
    return table.assign(sex=sex, age=[*ages, "all"])


def _scaled(part: Part, ratios: np.ndarray, rows: slice, places: np.ndarray) -> np.ndarray:
    return part.read(rows, places) * ratios[rows, None, :, None]
