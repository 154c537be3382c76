"""`estimate`: where mortality stands now, how it has changed, and how wide the gaps are."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from stmort._core.messages import gathered
from stmort._core.workbook import write_workbook
from stmort.engine.propagator import default_draws
from stmort.errors import ModelError
from stmort.measures.answers.glossary import glossary
from stmort.measures.answers.request import TABLES, Request
from stmort.measures.catalogue import Options
from stmort.measures.death_rates import Rates, rates
from stmort.measures.lifetable.regions import Regions
from stmort.models.base import Fit, Model
from stmort.models.fit_parts import RECONCILED, fit_parts
from stmort.models.latent import Pooled
from stmort.panel import Panel

log = logging.getLogger("stmort")


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """The tables that `estimate` makes. Each has `group` and `cause` where the data have them.

    Parameters
    ----------
    estimates
        Each measure's `value`, `lower` and `upper` by location and year; its `ratio` to the whole, the
        `probability_worse` than the whole, and its `rank` from the best. An observed figure has a `flag`.
    changes
        Each location's `change` between two years, its `yearly_percent`, and the `probability_worse`.
    gaps
        Each `index` of the gaps `between` locations or groups by year, and the `probability_widening`.
    contributions
        Differences in life expectancy `against` an earlier year or another population, by age and cause.
    whole_estimates, whole_changes
        The first two for all locations together. They are empty if there is only one.
    units
        What each measure's values are in.
    rates
        The labelled draws behind them all, for questions of your own.
    fit
        The model's fit. Observed figures have none.
    level
        The intervals' level, in percent.
    notes, warnings
        How the figures were made, and whatever may make them wrong.
    """

    estimates: pd.DataFrame
    changes: pd.DataFrame
    gaps: pd.DataFrame
    contributions: pd.DataFrame
    whole_estimates: pd.DataFrame
    whole_changes: pd.DataFrame
    units: dict[str, str]
    rates: Rates
    fit: Fit | None
    level: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that have rows, by the names of their files."""
        return {name: getattr(self, name) for name in TABLES if len(getattr(self, name))}

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write the tables as one workbook, after a sheet of notes. Labels stay text.

        Parameters
        ----------
        path
            The file, such as `estimates.xlsx`.
        """
        rows = [
            *(("Warning", warning) for warning in self.warnings),
            ("Figures", self._how),
            *(("Note", note) for note in self.notes),
            *glossary(self.tables, self.units, self.level),
        ]
        write_workbook({"notes": pd.DataFrame(rows, columns=["about", "note"]), **self.tables}, path)

    @property
    def _how(self) -> str:
        model = "Observed" if self.fit is None else f"Estimated by the model {type(self.fit.model).__name__}"
        ages = self.rates._ages.labels
        return f"{model}: {self.rates._labels}, ages {ages[0]} to {ages[-1]}"

    def __repr__(self) -> str:
        lines = [self._how, *(f"  warning   {text}" for text in self.warnings)]
        return "\n".join(
            [*lines, f"  measures  {', '.join(self.units)}", f"  tables    {', '.join(self.tables)}"]
        )


def estimate(
    source: Panel | Fit | Rates,
    measures: str | Sequence[str] | None = None,
    *,
    model: Model | str | None = None,
    joint_sexes: bool = False,
    regions: Regions | None = None,
    pool: int = 1,
    per: float = 1,
    compare: tuple[int, int] | None = None,
    against: str | None = None,
    order: Sequence[str] | None = None,
    scores: Any = None,
    single_ages: bool = False,
    level: float = 95,
    draws: int | None = None,
    seed: int = 0,
    cluster: Any = None,
    **options: Any,
) -> Estimates:
    """Measures for every place and year, with ranks, changes and gaps, all worked out draw by draw.

    Parameters
    ----------
    source
        A panel, to which `model` is fitted; or a fit, a forecast or any `Rates`. Select the ages first.
    measures
        Names, as in `Rates.measure`. By default the standardised rate, and life expectancy if there is one.
    model
        By default `Pooled()`. `"observed"` gives the plain figures, with their textbook intervals.
    joint_sexes, cluster
        How the model is fitted, as in `fit_parts`.
    regions
        Add locations up first: a mapping from each region's name to its locations, or one name for them all.
    pool
        The number of years in each rolling period, which is labelled by its last.
    per
        The person-years that rates are per, such as 100000.
    compare
        The two years of a change. By default the last, and the one ten years before it or else the first.
    against
        A location, group or sex. The others' life expectancy less its own is split by age and cause, in the
        last year. `all` is the total of the groups, or else of the locations.
    order
        The groups, from one end of a scale to the other, for the slope and relative indices. Labels such as
        `imd01` and `Q1` need none.
    scores
        A number for each location, by name, which orders the places for those indices.
    single_ages
        Spread the age groups over single years first, as `Rates.single_ages` does.
    level
        The intervals' level, in percent.
    draws, seed
        The number of joint draws of a panel or a fit, by default 1,000 unless it is large; and their seed.
    **options
        `standard`, `interval`, `closure`, `a0` and `ax`, as in `Rates.measure`.

    Returns
    -------
    Estimates
        The tables.

    Examples
    --------
    >>> under_75 = stmort.read_panel("simulated-us").select(sex="male", ages=(0, 74))
    >>> found = stmort.estimate(under_75, "standardised-rate", model="observed", per=100_000)
    >>> worse = found.estimates.query("year == 2019 and probability_worse > 0.95")
    """
    if (model is not None or joint_sexes) and not isinstance(source, Panel):
        raise ModelError("A model is fitted to a panel. A fit or a forecast has its own.")
    if joint_sexes and model == "observed":
        raise ModelError("Observed figures fit nothing, so they do not take joint_sexes.")
    asked = Request(measures, Options.of(options), regions, pool, per, compare, against, order, scores, level)
    if isinstance(source, Panel) and model != "observed":
        if isinstance(model, str):
            raise ModelError(f"The model is one such as stmort.Pooled(), or 'observed', not {model!r}.")
        asked.check_before_fit(source)
        source = fit_parts(
            source, Pooled() if model is None else model, joint_sexes=joint_sexes, cluster=cluster
        )
    return answer(asked, source, draws, seed, single_ages=single_ages)


def answer(
    asked: Request, source: Panel | Fit | Rates, draws: int | None, seed: int, *, single_ages: bool = False
) -> Estimates:
    """`estimate`, once any model has been fitted."""
    fit = (
        source
        if isinstance(source, Fit)
        else getattr(getattr(source, "_origin", None) or source, "fit", None)
    )
    panel = source if isinstance(source, Panel) else fit and fit.panel
    if draws is None:
        draws = default_draws(math.prod(panel.deaths.shape[-3:]) if panel else 1)
    with gathered() as (notes, warnings):
        drawn = rates(source, draws=draws, seed=seed)
        if single_ages:
            how = asked.options
            drawn = drawn._like(drawn._labels, drawn._populations, _skips_holes=True)  # as any measure does
            drawn = drawn.single_ages(closure=how.closure, a0=how.a0, ax=how.ax)
            asked = replace(asked, options=replace(how, closure=None, ax="slope"))
        tables = asked.tables(drawn)
    for step in drawn._labels.steps:
        (warnings if step.mark else notes).insert(0, step.note)
        warnings += step.warnings
    warnings[:0] = [*(panel.warnings if panel else ()), *(fit.all_warnings() if fit else ())]
    notes[:0] = [*(panel.notes if panel else ()), *(fit.notes if fit else ())]
    if fit and drawn._labels.years[-1] <= fit.panel.years[-1]:
        notes[:] = [note for note in notes if note != RECONCILED]  # which is of future years
    return Estimates(
        **tables,
        units=asked.units(drawn),
        rates=drawn,
        fit=fit,
        level=asked.level,
        notes=tuple(note for note in dict.fromkeys(notes) if note not in warnings),
        warnings=tuple(dict.fromkeys(warnings)),
    )
