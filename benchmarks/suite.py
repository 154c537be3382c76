"""Seven real cases, for the comparisons with TMB, with Marquez and with scores computed independently."""

from dataclasses import dataclass
from functools import cache

from runner import data_folder

import stmort

US_RATES, US_AGE5 = "us/states_sex_rates_1990_2017.csv", "us/states_age5_1999_2020.csv"
US_AGE10, BAVARIA = "us/wonder_ucd_state_sex_age10_1999_2020.txt", "bavaria/districts.csv"
NEIGHBOURS = {"us": "us/contiguous_states_neighbours.csv", "bavaria": "bavaria/neighbours.csv"}


@dataclass(frozen=True)
class Case:
    """Fit `first` to `origin`, and test on the years after it up to `last`."""

    source: str
    sex: str
    first: int
    origin: int
    last: int

    def load(self) -> tuple[stmort.Panel, stmort.Neighbours | None]:
        """The panel of fitted and test years, and its neighbours if it has any."""
        panel = _read(self.source).select(sex=self.sex, years=(self.first, self.last))
        pairs = NEIGHBOURS.get(self.source.partition("/")[0])
        return panel, stmort.Neighbours.build(data_folder() / pairs, panel.locations) if pairs else None


CASES = {
    "us-rates-men": Case(US_RATES, "male", 1990, 2005, 2015),
    "us-rates-women": Case(US_RATES, "female", 1990, 2005, 2015),
    "us-age5": Case(US_AGE5, "both", 1999, 2012, 2019),
    "us-age10-men": Case(US_AGE10, "male", 1999, 2012, 2019),
    "us-age10-women": Case(US_AGE10, "female", 1999, 2012, 2019),
    "bavaria-men": Case(BAVARIA, "male", 2001, 2012, 2017),
    "bavaria-women": Case(BAVARIA, "female", 2001, 2012, 2017),
}


@cache
def _read(source: str) -> stmort.Panel:
    panel = stmort.read_panel(data_folder() / source)
    return panel.select(drop=["Alaska", "Hawaii"]) if source.startswith("us/") else panel
