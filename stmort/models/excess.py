"""`excess_deaths`: fit a baseline to the earlier years, and set the later ones against it."""

import logging
from collections.abc import Iterator

import numpy as np

from stmort._core.labels import counted, listed
from stmort._core.suppression import publisher_rule
from stmort.errors import ConvergenceError, DataError, ModelError
from stmort.measures.checks.answers import wild_intervals
from stmort.measures.checks.data import check_panel, warn_about
from stmort.measures.excess.baseline import Baseline
from stmort.measures.excess.result import ExcessDeaths
from stmort.models.base import Fit, Model
from stmort.models.latent import Pooled
from stmort.panel import Panel

log = logging.getLogger("stmort")

BASELINE_YEARS = 5  # fewer cannot tell a trend from one bad winter
MUCH_LEFT_OUT = 0.02  # the share of expected deaths, in cells that are not compared, that deserves a warning


def excess_deaths(
    panel: Panel, start: int, model: Model | None = None, *, draws: int | None = None, seed: int = 0
) -> ExcessDeaths[Fit]:
    """Compare the deaths from the year `start` on with those that the earlier years would lead one to expect.

    The model is fitted to each sex, on the years before `start` alone. In each later cell, draw by draw:

        baseline deaths ~ Poisson(exposure * forecast death rate)
        excess = observed deaths - baseline deaths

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

    Returns
    -------
    ExcessDeaths
        Tables by location, sex, age and year, or summed over any of them, and life expectancy lost.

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
    fits, baselines, warnings = [], [], []
    rule = publisher_rule(panel.bounds()[:, panel.suppressed], own=panel.suppressed_bounds is not None)
    for part in panel.by_sex():
        fit = _fitted(Pooled() if model is None else model, part.select(years=(None, start - 1)))
        forecast = fit.forecast(int(panel.years[-1]), draws=draws, seed=seed)
        baseline = Baseline(forecast, part, seed, rule)
        fits.append(fit)
        baselines.append(baseline)
        doubts = [
            *wild_intervals(forecast.draws, part.sex, 95),
            *_doubts(fit, baseline),
        ]
        for warning in doubts:
            log.warning(warning)
        warnings += [*fit._own_warnings(), *doubts]
    said = tuple(dict.fromkeys([*check_panel(panel), *warnings]))
    return ExcessDeaths(panel, tuple(fits), said, _baselines=tuple(baselines))


def _check(panel: Panel, start: int) -> None:
    if not isinstance(panel, Panel):
        raise DataError(f"excess_deaths takes a panel, as read_panel gives, not a {type(panel).__name__}.")
    if not panel.has_counts:
        raise DataError("Excess deaths need deaths and exposures, and these data hold only rates.")
    if not isinstance(start, int | np.integer):
        raise ModelError(f"The first year to compare must be a whole number, not {start!r}.")
    for part in panel.by_sex():
        whose = "" if len(panel.sexes) == 1 else f" ({part.sex})"
        cells = part.cells()
        years = part.years[(cells.observed | cells.suppressed).any(axis=(0, 1))]
        if not cells.observed[..., part.years >= start].any():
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


def _fitted(model: Model, panel: Panel) -> Fit:
    fit = model.fit(panel) if isinstance(model, Model) and not isinstance(model, type) else None
    if not isinstance(fit, Fit):
        raise ModelError(f"The baseline must be a model, such as stmort.Pooled(), not {model!r}.")
    if not fit.converged:
        raise ConvergenceError(f"The baseline ({panel.sex}) cannot be used. {fit.status}")
    return fit


def _doubts(fit: Fit, baseline: Baseline) -> Iterator[str]:
    panel = baseline.panel
    whose = "" if panel.sex == "both" else f" ({panel.sex})"
    if fit.panel.years[-1] in fit.shocks:
        yield (
            f"The baseline{whose} ends in a shock, in {fit.panel.years[-1]}. Whatever of it the model "
            "carries forward counts as expected, not as excess. For all of it, start from its first year."
        )
    absent = (baseline.left_out & ~panel.cells().suppressed).all(axis=1)
    if absent.any():
        places = np.flatnonzero(absent.any(axis=1))
        names = (f"{panel.locations[i]} ({_span(panel.years[absent[i]])})" for i in places)
        yield (
            f"There are no deaths to compare in {listed(names, 4)}. Sums leave those out, so they do not all "
            "cover the same places and years."
        )
    exposure, suppressed = panel.cells().exposure, panel.cells().suppressed
    due = np.nan_to_num(exposure) * baseline.mean_rates
    share = due[baseline.left_out].sum() / due.sum()
    unexposed = np.isnan(exposure) & (panel.cells().deaths > 0)
    if share > MUCH_LEFT_OUT:
        yield (
            f"Suppressed or missing cells{whose} hold about {share:.0%} of the expected deaths. They are "
            "left out of the observed and the expected deaths alike, so the excess is that of the rest."
            + (" The column full_excess takes in the suppressed cells too." if baseline.rule else "")
        )
    if not baseline.rule and due[suppressed].sum() > MUCH_LEFT_OUT * due.sum():
        yield (
            f"The suppressed counts{whose} are sums, which say less than their parts, and can bias the "
            "excess by more than its interval. Compare each sex, group or cause apart."
        )
    if unexposed.any():
        ages = listed(np.array(panel.ages.labels)[unexposed.any(axis=(0, 2))])
        yield (
            f"{counted(panel.cells().deaths[unexposed].sum(), 'death')}{whose} at age {ages} have no "
            "exposure to set them against, and are left out of the excess."
        )


def _span(years: np.ndarray) -> str:
    unbroken = len(years) > 1 and years[-1] - years[0] == len(years) - 1
    return f"{years[0]}-{years[-1]}" if unbroken else listed(years, 3)
