"""Whether rates tell of whole lives. Those of one cause, or of the young alone, give no life expectancy."""

from collections.abc import Sequence

from stmort._core.labels import listed
from stmort._core.splits import ALL
from stmort.ages import Ages

# In rich countries, about half of all people live past 80, and a quarter past 90.
OLD_ENOUGH, SURE_FROM = 80, 90


def why_not_whole(causes: Sequence[str], ages: Ages, *, law_chosen: bool = False) -> str:
    """Why there is no life expectancy, or nothing if there is one. A user's own law allows any ages."""
    if causes and ALL not in causes:
        return (
            f"These are the deaths from {listed(causes)} alone, and a life expectancy needs those of all "
            "causes. A standardised rate suits one cause."
        )
    if ages.ends[-1] < OLD_ENOUGH and not law_chosen:
        return (
            f"These ages stop before {ages.ends[-1]:g}, and a life expectancy needs the older ones, at which "
            "most people die. Keep them, or use a standardised rate or survival. To extrapolate all the "
            "same, name a closure."
        )
    return ""


def mostly_extrapolated(ages: Ages) -> tuple[str, ...]:
    """A warning if the ages stop where many people are still alive."""
    if ages.ends[-1] >= SURE_FROM:
        return ()
    return (
        f"The ages stop before {ages.ends[-1]:g}, so the later part of each life expectancy is extrapolated, "
        "and its interval does not allow for that.",
    )
