"""Hannerz's (2001) reducible regression: groups as departures from a standard that follows his law."""

import logging
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from stmort.engine.devices import on_device
from stmort.errors import DataError, ModelError
from stmort.models.curves.schedules import Schedules
from stmort.models.curves.scoring import Deviance
from stmort.models.laws.fitting import fit_schedules
from stmort.models.laws.law import Law
from stmort.models.relational.departures import DepartureLoss, fit_departures, is_valid
from stmort.models.relational.matching import Given, match, set_apart
from stmort.models.relational.selection import Regression, group_rates
from stmort.models.relational.standards import LawStandard, Standard
from stmort.models.relational.terms import (
    TERMS,
    Spec,
    check_nested,
    count_parameters,
    every_model,
    read_models,
)
from stmort.panel import Panel

log = logging.getLogger("stmort")

MOST_GROUPS = 100
CHILDHOOD_END = 15.0  # later ages say nothing of the infant term
LAWS = ("hannerz", "hannerz-mixture")


def relate(
    data: Panel | pd.DataFrame,
    standard: Given,
    *,
    terms: Iterable[str] | None = None,
    models: Mapping[str, Spec] | None = None,
    likelihood: str = "poisson",
    significance: float = 0.05,
    device: str | None = None,
) -> Regression:
    """Fit nested models of how groups depart from a standard, and choose the smallest permissible one.

        logit F(x) = (a0 + level) - (a1 + infant) / x + (a2 + adult) x^2 / 2 + (a3 + old_age) exp(c x) / c

    This is the regression of Hannerz (2001). F is the probability of having died by age x, and a0 to a3 and c
    are the standard's. Each term may be absent, common to the groups, or separate for each.

    Parameters
    ----------
    data
        Deaths and exposures of one sex. Each location is a group, whose years share one curve.
    standard
        As for `fit_relational`. A fitted law must be Hannerz's, and a table is graduated by it.
    terms
        Every model is tried in which each of these is absent, common or separate. By default they are
        `level`, `adult` and `old_age`, with `infant` if the data start before the age 15, and `hump` if the
        standard has one.
    models
        In place of `terms`, the models to try by name: `{"parallel": {"level": "separate"}, ...}`. All must
        be nested in the largest.
    likelihood
        `poisson`, over each whole age group, or Hannerz's `binomial`, in which those at risk in a group are
        all followed through its middle year.
    significance
        A model is permissible if its test against the largest gives at least this P-value.
    device
        `cpu`, `gpu` or `gpu:N`. By default the CPU.

    Returns
    -------
    Regression
    """
    panel, source, name = set_apart(data, standard)
    sex, groups = panel.sex, len(panel.locations)
    if likelihood not in ("poisson", "binomial"):
        raise ModelError(f"The regression's likelihood is poisson or binomial, not {likelihood!r}.")
    if not 0 < significance < 1:
        raise ModelError(f"The significance is a probability, such as 0.05, not {significance:g}.")
    schedules = _schedules(panel, likelihood)
    with on_device(device):
        base = _graduated(match(source, sex, panel.years), panel)
        law = Law.named(base.law)
        chosen = _models(terms, models, law, panel)
        loss = DepartureLoss(group_rates(law, panel.ages, likelihood == "binomial"), Deviance.of(schedules))
        arrays = (values.reshape(groups, len(panel.years), -1) for values in schedules.arrays)
        found = fit_departures(loss, np.stack(list(chosen.values())), base.values, *arrays)
    result = Regression(name, significance, chosen, base, schedules, found)
    result._report()
    return result


def _schedules(panel: Panel, likelihood: str) -> Schedules:
    if not panel.has_counts:
        raise DataError(
            "Likelihood-ratio tests need deaths and exposures. For rates, fit one relation instead."
        )
    if len(panel.locations) > MOST_GROUPS:
        raise DataError(
            f"The regression takes at most {MOST_GROUPS} groups, and there are {len(panel.locations):,}. "
            "Select fewer, or fit one relation to each instead."
        )
    schedules = Schedules.of(panel, likelihood)
    empty = np.flatnonzero(~schedules.used.reshape(len(panel.locations), -1).any(axis=1))
    if empty.size:
        raise DataError(
            f"There are no data for {panel.locations[empty[0]]}, {panel.sex}: drop that location."
        )
    if len(panel.years) > 1:
        log.info(f"Each group has one curve for the years {panel.years[0]} to {panel.years[-1]}.")
    return schedules


def _graduated(standard: Standard, panel: Panel) -> LawStandard:
    """The standard as Hannerz's law, which has a hump unless it is for women or leaves out the young."""
    if not isinstance(standard, LawStandard):
        table = standard.panel
        humped = table.sex != "female" and table.ages.starts[0] <= CHILDHOOD_END
        law = Law.named("hannerz-mixture" if humped else "hannerz")
        # Other starts may fit better by spending the hump on another age, where its term would mislead.
        fit = fit_schedules(law, Schedules.of(table, None), 1 if humped else None)
        fit._report()
        if not fit.converged:
            raise DataError(f"Hannerz's law could not be fitted to the standard: {'; '.join(fit.flags)}.")
        log.info(
            f"The standard is graduated by the law {fit.law.name}, with a deviance of {fit.deviance:.1f}."
        )
        standard = LawStandard.each_of(fit)[0]
    if standard.law not in LAWS:
        raise ModelError(
            f"The regression's terms belong to the laws {' and '.join(LAWS)}, not to "
            f"{Law.named(standard.law).name}. Fit one of those to the standard, or give its table."
        )
    standard.check(panel.ages)
    if not is_valid(Law.named(standard.law), standard.values):
        raise DataError("The standard's law has a negative hazard at some age: fit it to more ages.")
    return standard


def _models(
    terms: Iterable[str] | None, models: Mapping[str, Spec] | None, law: Law, panel: Panel
) -> dict[str, np.ndarray]:
    """The modes of each model, by name, from the most parameters to the fewest."""
    possible, groups = [t for t, name in TERMS.items() if name in law.parameter_names], len(panel.locations)
    if models is not None and terms is not None:
        raise ModelError("Give the terms or the models to try, not both.")
    if models is not None:
        found = read_models(models, possible, groups)
    else:
        usual = [term for term in possible if term != "infant" or panel.ages.starts[0] < CHILDHOOD_END]
        found = every_model(
            usual if terms is None else [terms] if isinstance(terms, str) else terms, possible, groups
        )
    names = sorted(found, key=lambda name: -count_parameters(found[name], groups))
    for name in names:
        check_nested(found, name, names[0])
    return {name: found[name] for name in names}
