"""Colour scales for heat maps and maps."""

from typing import Any

import numpy as np

NO_DATA = "#bdbdbd"


def colouring(values: np.ndarray, *, diverging: bool = False, log: bool = False) -> dict[str, Any]:
    """A colour map and its norm. Among many values the extremes are left out, since they wash out the rest."""
    from matplotlib import colormaps, colors

    known = np.sort(values[np.isfinite(values) & ((values > 0) | (not log))])
    trimmed = 0 if log else len(known) // 100
    low, high = known[[trimmed, -1 - trimmed]] if len(known) else (1.0, 1.0)
    if diverging:
        high = max(-low, high) or 1.0
        low = -high
    palette = colormaps["PuOr" if diverging else "viridis"].with_extremes(bad=NO_DATA)
    return {"cmap": palette, "norm": (colors.LogNorm if log else colors.Normalize)(low, high)}


def colour_bar(figure: Any, shown: Any, axes: Any, label: str, values: np.ndarray, **options: Any) -> Any:
    """Its ends are pointed where `values` lie beyond them."""
    below, above = (values < shown.norm.vmin).any(), (values > shown.norm.vmax).any()
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    bar = figure.colorbar(shown, ax=axes, label=label, extend=extend, aspect=30, **options)
    bar.outline.set_visible(False)
    return bar
