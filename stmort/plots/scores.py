"""A backtest's scores by age and by horizon, with a pane for each sex."""

import logging
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stmort.errors import DataError
from stmort.plots.choices import one_of, require
from stmort.plots.comparison import main_score, model_names, scope, shared_rows, usual_reference
from stmort.plots.words import AGE, SCORE_WORDS, SCORES, SEXES, line_style
from stmort.validation import Backtest
from stmort.validation.scores import LEVELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("stmort")

HORIZON = "Horizon (years ahead)"


def errors_by_age(backtest: Backtest, *, score: str = "rmse", figure: Any = None) -> "Figure":
    """Each model's score in each age group.

    Parameters
    ----------
    backtest : Backtest
        What `stmort.backtest` gives.
    score : str
        A column of `backtest.scores`.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    score = checked_score(backtest, score)
    ages, rows = backtest.panel.ages, backtest.by("age")
    rows = rows.assign(x=rows["age"].map(dict(zip(ages.labels, ages.midpoints, strict=True))), y=rows[score])
    return _panes(figure, backtest, rows, AGE, SCORES[score], target=0 if score.endswith("bias") else None)


def skill(
    backtest: Backtest, *, reference: str | None = None, score: str | None = None, figure: Any = None
) -> "Figure":
    """By horizon, how much each model lowers the error of another, on the folds that both scored.

        skill = 1 - score / the reference's score

    Parameters
    ----------
    backtest : Backtest
        What `stmort.backtest` gives.
    reference : str, optional
        The model to compare with. By default Lee-Carter, or else the last model.
    score : str, optional
        `deviance` (the default, given counts), `crps`, `rmse` or `ex_rmse`.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    score = checked_score(backtest, score)
    one_of("measure of error", score, list(SCORE_WORDS))
    names = model_names(backtest)
    reference = one_of("model", reference or usual_reference(backtest), names)
    parts = []
    for name in (name for name in names if name != reference):
        rows = shared_rows(backtest, "horizon", [name, reference])
        if set(rows["sex"]) != set(backtest.scores["sex"]):
            log.warning(f"Skill is left out where {name} and {reference} were not scored on the same folds.")
        if len(rows):
            both = rows.pivot(index=["sex", "horizon"], columns="model", values=score)
            gains = 1 - both[name] / both[reference].replace(0, np.nan)
            parts.append(gains.reset_index(name="y").rename(columns={"horizon": "x"}).assign(model=name))
    if not parts:
        raise DataError(f"Skill needs another model that was scored on the same folds as {reference}.")
    label = f"Skill: fall in {SCORE_WORDS[score]}\nagainst {reference}"
    return _panes(figure, backtest, pd.concat(parts), HORIZON, label, target=0)


def coverage(backtest: Backtest, *, level: int = 95, figure: Any = None) -> "Figure":
    """By horizon, the share of what happened that fell inside each model's interval.

    Parameters
    ----------
    backtest : Backtest
        What `stmort.backtest` gives.
    level : int
        The interval's level: 80 or 95.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    score = checked_score(backtest, f"coverage{one_of('level', level, LEVELS):g}")
    rows = backtest.by("horizon").rename(columns={"horizon": "x", score: "y"})
    return _panes(figure, backtest, rows, HORIZON, SCORES[score], target=level / 100)


def checked_score(backtest: Backtest, score: str | None) -> str:
    require(backtest, Backtest, "a backtest")
    if backtest.scores.empty:
        raise DataError("Every fold of this backtest failed, so there is nothing to plot.")
    offered = [name for name in SCORES if name in backtest.scores]
    return one_of("score", score or main_score(backtest), offered)


def _panes(
    figure: Any, backtest: Backtest, rows: pd.DataFrame, xlabel: str, ylabel: str, *, target: float | None
) -> "Figure":
    """`rows` have a `model`, a `sex`, `x` and `y`. A model keeps its colour in every plot of a backtest."""
    from stmort.plots import canvas

    names, sexes = model_names(backtest), rows.groupby("sex", sort=False)
    size = (3.5 + 3.5 * len(sexes), 4.5)
    with canvas.canvas(figure, columns=len(sexes), size=size, sharey=True) as (figure, panes):
        for axes, (sex, own) in zip(panes, sexes, strict=True):
            if target is not None:
                axes.axhline(target, color=canvas.INK, linewidth=0.8)
            for number, name in enumerate(names):
                if len(line := own[own["model"] == name].sort_values("x")):
                    axes.plot(line["x"], line["y"], label=name, **line_style(number, marked=len(line) <= 30))
            axes.set(title=", ".join([SEXES[sex].capitalize(), *scope(backtest)]), xlabel=xlabel)
            canvas.whole_ticks(axes.xaxis)
        panes[0].set_ylabel(ylabel)
        if xlabel == HORIZON:  # skill and coverage are both shares
            canvas.percent_ticks(panes[0].yaxis)
        if target is None:
            panes[0].set_ylim(bottom=0)
    return figure
