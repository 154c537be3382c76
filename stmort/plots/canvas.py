"""Figures, axes and colour scales in the project's style. Importing this module imports matplotlib."""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from stmort.plots.fonts import supply_letters

INK, MUTED, RULE, SHOCK = "#1b2129", "#5b6570", "#e4e4e4", "#d55e00"
NO_DATA, NO_DEATHS = "#a6a6a6", "#ffffff"
_LETTERS_PER_INCH, _LETTERS_PER_KEY = 13, 8  # of a legend's text, and the room that each entry's key takes
_STYLE: Any = {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "grid.color": RULE,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a label is a dollar sign
    "text.usetex": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


class Picture(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


@contextmanager
def canvas(
    figure: Any, rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.5, 4.5), **grid: Any
) -> Iterator[tuple[Any, list[Axes]]]:
    """A figure, new unless one is given, and its axes row by row. Draw inside the block.

    Whatever is drawn with a label goes into one legend under all the axes, where it hides no data.
    """
    with matplotlib.rc_context(_STYLE):
        figure = Picture(size, layout="constrained") if figure is None else figure
        panes = list(figure.subplots(rows, columns, squeeze=False, **grid).flat)
        yield figure, panes
        _legend(figure, panes)
        supply_letters(figure)


def log_ticks(axis: Any, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis that runs from `low` to `high`."""
    if high / low < 6:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        multiples = (1, 2, 3, 5, 7) if high / low < 20 else (1, 2, 5) if high / low < 150 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=multiples))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.8g}"))
    axis.set_minor_locator(ticker.NullLocator())


def log_scale(axes: Axes) -> None:
    """Call once everything is drawn."""
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylabel(f"{axes.get_ylabel()}\n(log scale)")
    log_ticks(axes.yaxis, *axes.get_ylim())


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.0f}"))


def percent_ticks(axis: Any) -> None:
    axis.set_major_formatter(lambda share, _: ticker.Formatter.fix_minus(f"{round(100 * share, 6) + 0:g}%"))


def mark_forecast(axes: Axes, start: float) -> None:
    """Rule off the future years."""
    axes.axvline(start, color=INK, linewidth=0.8, linestyle="--")
    above: Any = {"xycoords": axes.get_xaxis_transform(), "xytext": (3, -3), "textcoords": "offset points"}
    plate = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
    axes.annotate("Forecast", (start, 1), va="top", fontsize=9, color=MUTED, bbox=plate, **above)


def shade_years(axes: Axes, spans: Sequence[tuple[int, int]], label: str) -> None:
    """Shade runs of years, each given by its first and its last."""
    bars = [(first - 0.5, last - first + 1) for first, last in spans]
    style: dict[str, Any] = {"color": SHOCK, "alpha": 0.18, "linewidth": 0, "zorder": 1.5, "label": label}
    limits = axes.get_ylim()
    axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **style)
    axes.set_ylim(limits)


def _legend(figure: Any, panes: Sequence[Axes]) -> None:
    artists = {str(each.get_label()): each for axes in panes for each in (*axes.lines, *axes.collections)}
    if not (found := {label: each for label, each in artists.items() if not label.startswith("_child")}):
        return
    widths = [len(label) + _LETTERS_PER_KEY for label in found]
    room = _LETTERS_PER_INCH * figure.bbox.width / figure.dpi
    rows = 1 if sum(widths) <= room else math.ceil(len(widths) / max(room // max(widths), 1))
    columns = math.ceil(len(widths) / rows)
    figure.legend(list(found.values()), list(found), loc="outside lower center", ncols=columns)


def swatches(figure: Any, colours: Mapping[str, str]) -> None:
    """A legend for the colours that stand outside a colour bar."""
    if colours:
        keys = [Patch(facecolor=colour, edgecolor=MUTED, linewidth=0.5) for colour in colours.values()]
        figure.legend(keys, list(colours), loc="outside lower center", ncols=len(keys))


def tint(colour: str, strength: float) -> tuple[float, ...]:
    """A colour thinned with white. Unlike a transparent one, it looks the same in the legend."""
    return tuple(1 - strength * (1 - channel) for channel in colors.to_rgb(colour))


def colouring(
    values: np.ndarray, *, diverging: bool = False, log: bool = False, trim: float = 0.01
) -> dict[str, Any]:
    """A colour map and its norm. It leaves out the share `trim` at each end, which washes out the rest."""
    known = np.sort(values[np.isfinite(values) & ((values > 0) | (not log))])
    trimmed = int(trim * len(known))
    low, high = known[[trimmed, -1 - trimmed]] if len(known) else (1.0, 1.0)
    if diverging:
        high = max(-low, high) or 1.0
        low = -high
    palette = matplotlib.colormaps["PuOr" if diverging else "viridis"].with_extremes(bad=NO_DATA)
    if log:
        return {"cmap": palette.with_extremes(under=NO_DEATHS), "norm": colors.LogNorm(low, high)}
    return {"cmap": palette, "norm": colors.Normalize(low, high)}


def colour_bar(figure: Any, shown: Any, axes: Any, label: str, values: np.ndarray, **options: Any) -> Any:
    """Its ends are pointed where `values` lie beyond them."""
    below, above = (values < shown.norm.vmin).any(), (values > shown.norm.vmax).any()
    extend = "both" if below and above else "min" if below else "max" if above else "neither"
    bar = figure.colorbar(shown, ax=axes, label=label, extend=extend, aspect=30, **options)
    bar.outline.set_visible(False)
    return bar
