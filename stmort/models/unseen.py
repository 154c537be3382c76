"""Causes with no deaths in the fitted years, such as COVID-19 before 2020. No model foresees them."""

from collections.abc import Collection

from stmort.panel import Panel


def unseen_causes(panel: Panel) -> tuple[str, ...]:
    """The causes whose every cell is zero or missing."""
    seen = (panel.deaths > 0) | (panel.rates > 0) | panel.suppressed
    by_cause = seen.reshape(len(panel.causes) or 1, -1).any(axis=1)
    return tuple(cause for cause, is_seen in zip(panel.causes, by_cause, strict=False) if not is_seen)


def without_causes(panel: Panel, causes: Collection[str]) -> Panel:
    """The panel of the other causes, of which there must be some."""
    if not causes:
        return panel
    kept = {cause: i for i, cause in enumerate(panel.causes) if cause not in causes}
    positions = list(kept.values())
    return panel._take("cause", positions if len(kept) > 1 else positions[0], causes=tuple(kept))
