"""What each measure and column means, for those who get the tables without the manual."""

from collections.abc import Iterator, Mapping

import pandas as pd

from stmort.measures.answers.tables import FEW_DEATHS
from stmort.measures.catalogue import kind_of

COLUMNS = {
    "ratio": "The value over that of all locations together. Where there is one location, over all groups'.",
    "probability_worse": "In estimates, that mortality is higher than the whole's. In changes, that it rose.",
    "rank": "From 1 for the lowest mortality.",
    "flag": f"An observed figure that rests on under {FEW_DEATHS} deaths, or on suppressed counts.",
    "yearly_percent": "The steady yearly change that would lead from the first value to the second.",
    "index": (
        "slope and relative: the difference and the ratio between the ends of a line through the ordered "
        "populations. range: the highest value less the lowest. gini and theil: weighted by population."
    ),
    "probability_widening": "That the index is further from equality than in the year `since`.",
    "contribution": (
        "Years of the difference in life expectancy that are due to this age and cause (Arriaga's method). "
        "The rows labelled all are sums."
    ),
}


def glossary(
    tables: Mapping[str, pd.DataFrame], units: Mapping[str, str], level: float
) -> Iterator[tuple[str, str]]:
    """A name and its meaning, for the measures and columns that these tables hold."""
    for name, unit in units.items():
        yield name, f"{kind_of(name).title}, in {unit}." if unit else f"{kind_of(name).title}."
    yield "lower, upper", f"The ends of the {level:g}% interval."
    for name, meaning in COLUMNS.items():
        if any(name in table for table in tables.values()):
            yield name, meaning
