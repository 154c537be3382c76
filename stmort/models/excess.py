"""`excess_deaths`: fit a baseline to the earlier years, and set the later ones against it."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stmort._core.labels import listed
from stmort._core.splits import ALL
from stmort._core.suppression import publisher_rule
from stmort.errors import ConvergenceError, DataError, ModelError
from stmort.measures.checks.answers import wild_intervals
from stmort.measures.checks.data import check_panel, warn_about
from stmort.measures.excess.baseline import Baseline
from stmort.measures.excess.doubts import left_out, whose
from stmort.measures.excess.result import ExcessDeaths
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.sums import key_of, without_absent_groups
from stmort.models.base import Fit, Model
from stmort.models.fit_parts import APART, fit_each, fit_parts, shared_options
from stmort.models.forecast import Forecast
from stmort.models.latent import Pooled
from stmort.models.unseen import unseen_causes, without_causes
from stmort.panel import Panel

log = logging.getLogger("stmort")

BASELINE_YEARS = 5  # fewer cannot tell a trend from one bad winter


def excess_deaths(
    panel: Panel,
    start: int,
    model: Model | None = None,
    *,
    draws: int | None = None,
    seed: int = 0,
    cluster: Any = None,
) -> ExcessDeaths[Fit]:
    """Compare the deaths from the year `start` on with those that the earlier years would lead one to expect.

    The model is fitted as `fit_parts` does, on the years before `start` alone. In each later cell and draw:

        baseline deaths ~ Poisson(exposure * forecast death rate)
        excess = observed deaths - baseline deaths

    A cause with no deaths before `start` is not fitted, and all its deaths are excess.

    Parameters
    ----------
    panel : Panel
        Deaths and exposures, with at least five years of data before `start`.
    start : int
        The first year to compare. The comparison runs to the panel's last.
    model : Model, optional
        The baseline. By default `Pooled()`; give `Pooled(neighbours=...)` if the locations have neighbours.
    draws : int, optional
        The number of joint draws. By default 1,000, falling to 200 for the largest panels.
    seed : int
        The same seed gives the same draws.
    cluster : optional
        A Dask client or scheduler address to fit the parts on, rather than in this process.

    Returns
    -------
    ExcessDeaths
        Tables by location, sex, group, cause, age and year, or summed over any of them, and any measure.

    Examples
    --------
    >>> import stmort
    >>> panel = stmort.read_panel("denmark").select(years=(1995, 2012))
    >>> excess = stmort.excess_deaths(panel, 2010, stmort.LeeCarter())
    >>> excess.to_frame(by="year")["year"].tolist()
    [2010, 2011, 2012]
    """
    _check(panel, start)
    warn_about(panel)
    earlier = panel.select(years=(None, start - 1))
    new = unseen_causes(earlier)
    if new and new == panel.causes:
        raise DataError(
            f"There are no deaths from {listed(new)} before {start}, so there is no baseline to fit: all the "
            "later ones are excess. Keep the other causes too."
        )
    fits = _fitted(Pooled() if model is None else model, without_causes(earlier, new), cluster)
    forecasts = [fit.forecast(int(panel.years[-1]), draws=draws, seed=seed) for fit in fits]
    drawn = [one for each in forecasts for one in ([each] if isinstance(each, Forecast) else each.split())]
    baselines = _baselines(panel, {_key_in(panel, one.fit.panel): one for one in drawn}, seed)

    doubts = [
        *_of_new_causes(panel, new, start),
        *_of_baselines(panel, fits, drawn),
        *left_out(panel, list(baselines.values())),
    ]
    for warning in doubts:
        log.warning(warning)
    said = [*check_panel(panel), *(warning for fit in fits for warning in fit._own_warnings()), *doubts]
    return ExcessDeaths(panel, tuple(fits), tuple(dict.fromkeys(said)), _baselines=baselines)


def _check(panel: Panel, start: int) -> None:
    if not isinstance(panel, Panel):
        raise DataError(f"excess_deaths takes a panel, as read_panel gives, not a {type(panel).__name__}.")
    if not panel.has_counts:
        raise DataError("Excess deaths need deaths and exposures, and these data hold only rates.")
    if not isinstance(start, int | np.integer):
        raise ModelError(f"The first year to compare must be a whole number, not {start!r}.")
    for part in panel.by_sex():
        whose = "" if len(panel.sexes) == 1 else f" ({part.sex})"
        known = ~np.isnan(part.rates)
        years = part.years[
            (known | part.suppressed & (part.exposure > 0)).reshape(-1, len(part.years)).any(0)
        ]
        if not known[..., part.years >= start].any():
            end = f": they end in {years[-1]}" if years.size and years[-1] < start else ""
            raise DataError(f"The data{whose} have no known deaths to compare from {start} on{end}.")
        earlier = years[years < start]
        if len(earlier) < BASELINE_YEARS:
            held = f"only {len(earlier)}: {listed(earlier)}" if earlier.size else "none"
            later = f", or start from {years[BASELINE_YEARS]}" if len(years) > BASELINE_YEARS else ""
            raise DataError(
                f"Too few years before {start}: a baseline needs {BASELINE_YEARS}, and the data{whose} have "
                f"{held}. Add a file of earlier years{later}."
            )


def _fitted(model: Model, panel: Panel, cluster: Any) -> list[Any]:
    """A fit for each sex, or one for all the parts."""
    fits: list[Any] = [None]
    if isinstance(model, Model) and not isinstance(model, type):
        if panel.causes or len(panel.groups) > 1:
            fit = fit_parts(panel, model, cluster=cluster)
            # The sums of an excess do not take the sexes to be independent.
            fits = [replace(fit, notes=tuple(note for note in fit.notes if note != APART.format("sexes")))]
        else:
            fits = fit_each(model, panel.by_sex(), cluster, **shared_options(model, panel))
    for fit in fits:
        if not isinstance(fit, Fit):
            raise ModelError(f"The baseline must be a model, such as stmort.Pooled(), not {model!r}.")
        if not fit.converged:
            raise ConvergenceError(f"The baseline ({listed(fit.panel.sexes)}) cannot be used. {fit.status}")
        if fit.panel.ages != panel.ages:
            ages = fit.panel.ages
            raise ModelError(
                f"This baseline covers only the ages {ages.labels[0]} to {ages.labels[-1]}. Compare those "
                f"alone, with --ages {ages.starts[0]:g}:{ages.starts[-1]:g}, or use another model."
            )
    return fits


def _key_in(panel: Panel, part: Panel) -> Key:
    return tuple(part.splits.get(axis, (ALL,))[0] for axis in panel.splits)


def _baselines(panel: Panel, forecasts: dict[Key, Forecast], seed: int) -> dict[Key, Baseline]:
    first = next(iter(forecasts.values()))
    start = int(first.fit.panel.years[-1]) + 1
    rule = publisher_rule(panel.bounds()[:, panel.suppressed], own=panel.suppressed_bounds is not None)
    options: dict[str, Any] = {"n_draws": first.n_draws, "seed": seed, "rule": rule}
    options["pattern"] = _usual_rates(panel.select(years=(None, start - 1)))
    baselines = {}
    for part in without_absent_groups(panel).split():
        forecast = forecasts.get(key_of(part))
        baselines[key_of(part)] = Baseline(part, start, forecast.draws if forecast else None, **options)
    return baselines


def _usual_rates(panel: Panel) -> np.ndarray:
    """The death rate at each age, over all else. It is never zero."""
    fewest = panel.bounds()[0]
    known = (panel.exposure > 0) & ~np.isnan(fewest)
    deaths, exposure = (np.where(known, values, 0).swapaxes(0, -2) for values in (fewest, panel.exposure))
    return np.array(
        [(died.sum() + 0.5) / (lived.sum() + 1) for died, lived in zip(deaths, exposure, strict=True)]
    )


def _of_new_causes(panel: Panel, new: tuple[str, ...], start: int) -> Iterator[str]:
    if appear := [cause for cause in new if cause not in unseen_causes(panel)]:
        yield (
            f"There are no deaths from {listed(appear)} before {start}, so all the later ones are excess. If "
            "they used to have another code, that cause shows as large a deficit, and the total still holds."
        )


def _of_baselines(panel: Panel, fits: list[Any], forecasts: list[Forecast]) -> Iterator[str]:
    """A rare cause may have wide intervals, and its own shock. Each is said once, not for every part."""
    if APART.format("groups") in fits[0].notes:
        yield APART.format("groups")
    last, fitted = int(fits[0].panel.years[-1]), fits[0].panel
    for forecast in forecasts:
        own = forecast.fit.panel
        if not (own.groups and len(fitted.groups) > 1) and not (own.causes and len(fitted.causes) > 1):
            yield from wild_intervals(forecast.draws, own.sex, 95, of_cause=bool(own.causes))
    shocked = {_key_in(panel, one.fit.panel) for one in forecasts if last in one.fit.shocks}
    if keys := [key for key in map(key_of, panel.split()) if key in shocked]:
        yield (
            f"The baseline{whose(panel, keys)} ends in a shock, in {last}. Whatever of it the model carries "
            "forward counts as expected, not as excess. For all of it, start from its first year."
        )
