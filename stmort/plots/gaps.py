"""Inequality between locations over time."""

from typing import TYPE_CHECKING, Any

from stmort.measures import Inequality
from stmort.plots.choices import one_of, require
from stmort.plots.words import SEXES, expectancy_name, line_style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INDICES = {"gini": "Gini index", "theil": "Theil index", "ge2": "GE(2) index"}


def inequality(
    result: Inequality,
    *,
    index: str = "gini",
    age: float | None = None,
    level: float = 95,
    figure: Any = None,
) -> "Figure":
    """One index of inequality by year, with a line for each weighting and a pane for each sex.

    Parameters
    ----------
    result : Inequality
        What `stmort.inequality` gives.
    index : str
        `gini`, `theil`, `ge2`, `range`, or a split such as `theil_within`.
    age : float, optional
        The age of the life expectancy. By default, the result's first.
    level : float
        The intervals' level, in percent.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from stmort.plots import canvas

    require(result, Inequality, "the result of stmort.inequality")
    rows = result.to_frame(level)
    index = one_of("index", index, rows["index"].tolist())
    age = one_of("age", rows["age"].min() if age is None else age, rows["age"].tolist())
    sexes = rows[(rows["index"] == index) & (rows["age"] == age)].groupby("sex", sort=False)
    size = (3.5 + 3.5 * len(sexes), 4.5)
    with canvas.canvas(figure, columns=len(sexes), size=size, sharey=True) as (figure, panes):
        for axes, (sex, own) in zip(panes, sexes, strict=True):
            for number, (weighting, line) in enumerate(own.groupby("weighting", sort=False)):
                style = line_style(number, marked=len(line) == 1)
                axes.plot(line["year"], line["value"], label=f"Weights: {weighting}", **style)
                if "lower" in line:
                    ends = line["year"], line["lower"], line["upper"]
                    axes.fill_between(*ends, color=style["color"], alpha=0.18, linewidth=0)
            axes.set(title=SEXES[sex].capitalize(), xlabel="Year")
            canvas.whole_ticks(axes.xaxis)
        bands = f", with {level:g}% intervals" if "lower" in rows else ""
        figure.suptitle(f"Inequality between locations in {expectancy_name(age).lower()}{bands}")
        panes[0].set_ylabel(_index_name(index))
        panes[0].set_ylim(bottom=0)
    return figure


def _index_name(index: str) -> str:
    kind, _, part = index.partition("_")
    if kind not in _INDICES:
        return f"{index.capitalize()} (years)"
    return _INDICES[kind] + (f" {part} groups" if part else "") + " (no unit)"
