"""Fitted laws, and observed against expected ratios to a standard."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stmort.ages import Ages
from stmort.errors import DataError
from stmort.models.laws import LawFit
from stmort.models.relational import RelationalFit
from stmort.plots.choices import require
from stmort.plots.words import AGE, PER, RATE, line_style, population_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure
_RELATIONS = {"hazards": "proportional hazards", "odds": "proportional odds", "brass": "Brass's logit"}


def law(fits: LawFit | Sequence[LawFit], *, level: float = 95, figure: Any = None) -> "Figure":
    """One schedule's observed rates with one or more fitted laws, above their deviance residuals.

    Parameters
    ----------
    fits : LawFit or sequence of LawFit
        Fits of one schedule. Choose it with `fit.select(location=, sex=, year=)`.
    level : float
        The intervals' level, in percent.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from stmort.plots import canvas

    given, title = _of_one_schedule(fits, LawFit, "the result of stmort.fit_law")
    with canvas.canvas(figure, rows=2, size=(7.5, 6), sharex=True, height_ratios=(3, 1)) as (figure, panes):
        top, bottom = panes
        cells = given[0].residuals()
        observed = PER * cells["observed"]
        top.plot(_middles(cells), observed, "o", color=canvas.INK, markersize=3, label="Observed")
        bottom.axhline(0, color=canvas.INK, linewidth=0.8)
        for number, fit in enumerate(given):
            curve, cells, style = fit.curve(level=level), fit.residuals(), line_style(number, marked=True)
            name = f"{fit.law.name}, {level:g}% interval (AIC {fit.aic:,.0f})"
            _expected(top, _middles(curve), PER * curve[["rate", "lower", "upper"]], number, name)
            style.update(linestyle="none", markersize=3)
            bottom.plot(_middles(cells), cells["residual"], **style)
        top.set(title=title, ylabel=RATE)
        bottom.set(xlabel=AGE, ylabel="Deviance residual")
        canvas.log_scale(top)
    return figure


def ratios(
    fits: RelationalFit | Sequence[RelationalFit], *, level: float = 95, figure: Any = None
) -> "Figure":
    """One schedule's rates as ratios to a standard: observed, and expected under one or more relations.

    Parameters
    ----------
    fits : RelationalFit or sequence of RelationalFit
        Fits of one schedule to one standard.
    level : float
        The intervals' level, in percent.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from stmort.plots import canvas

    given, title = _of_one_schedule(fits, RelationalFit, "the result of stmort.fit_relational")
    tables = [fit.ratios(level) for fit in given]
    standards = [table["standard"].to_numpy() for table in tables]
    if not all(len(own) == len(standards[0]) and np.allclose(own, standards[0]) for own in standards):
        raise DataError("Ratios share a plot only if they have the same standard and ages.")
    with canvas.canvas(figure) as (figure, (axes,)):
        x = _middles(tables[0])
        axes.axhline(1, color=canvas.INK, linewidth=0.8)
        axes.plot(x, tables[0]["observed"], "o", color=canvas.INK, markersize=4, label="Observed")
        for number, (fit, table) in enumerate(zip(given, tables, strict=True)):
            method = fit.to_frame().iloc[0]
            name = f"Expected: {_RELATIONS[method['relation']]}, {method['estimator'].replace('-', ' ')}"
            _expected(axes, x, table[["expected", "lower", "upper"]], number, name)
        title = f"{title}, with {level:g}% intervals"
        axes.set(title=title, xlabel=AGE, ylabel="Death rate over the standard's (ratio)", ylim=(0, None))
    return figure


def _of_one_schedule(fits: Any, kind: type, what: str) -> tuple[list[Any], str]:
    given = list(fits) if isinstance(fits, Sequence) and fits else [fits]
    for fit in given:
        require(fit, kind, what)
    schedules = pd.concat([fit.to_frame()[["location", "sex", "year"]] for fit in given]).drop_duplicates()
    if len(schedules) > 1:
        raise DataError(
            f"A plot shows one schedule, and there are {len(schedules):,}. "
            "Choose one with fit.select(location=, sex=, year=)."
        )
    location, sex, year = schedules.iloc[0]
    return given, population_name(location, sex) + (f", {year}" if year else "")


def _middles(cells: pd.DataFrame) -> np.ndarray:
    return Ages(cells["age_start"], cells["age_end"].fillna(np.inf)).midpoints


def _expected(axes: Any, x: np.ndarray, ends: pd.DataFrame, number: int, name: str) -> None:
    (middle, lower, upper), style = ends.to_numpy().T, line_style(number)
    axes.plot(x, middle, label=name, **style)
    axes.fill_between(x, lower, upper, color=style["color"], alpha=0.18, linewidth=0)
