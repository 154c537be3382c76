"""Colour scales for heat maps and maps."""

from typing import Any

import numpy as np

NO_DATA, NO_DEATHS = "#a6a6a6", "#ffffff"


def colouring(
    values: np.ndarray, *, diverging: bool = False, log: bool = False, trim: float = 0.01
) -> dict[str, Any]:
    """A colour map and its norm. It leaves out the share `trim` at each end, which washes out the rest."""
    from matplotlib import colormaps, colors

    known = np.sort(values[np.isfinite(values) & ((values > 0) | (not log))])
    trimmed = int(trim * len(known))
    low, high = known[[trimmed, -1 - trimmed]] if len(known) else (1.0, 1.0)
    if diverging:
        high = max(-low, high) or 1.0
        low = -high
    palette = colormaps["PuOr" if diverging else "viridis"].with_extremes(bad=NO_DATA)
    if log:
        palette = palette.with_extremes(under=NO_DEATHS)
    return {"cmap": palette, "norm": (colors.LogNorm if log else colors.Normalize)(low, high)}


def colour_bar(figure: Any, shown: Any, axes: Any, label: str, values: np.ndarray, **options: Any) -> Any:
    """Its ends are pointed where `values` lie beyond them."""
    below, above = (values < shown.norm.vmin).any(), (values > shown.norm.vmax).any()
    extend = "both" if below and above else "min" if below else "max" if above else "neither"
    bar = figure.colorbar(shown, ax=axes, label=label, extend=extend, aspect=30, **options)
    bar.outline.set_visible(False)
    return bar
