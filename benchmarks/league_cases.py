"""The league's cases: which real panel is fitted up to which year, and which years it is tested on.

Calm cases take every panel that has regions, and 16 countries as one panel. Each sex has an origin every
three years from the panel's eleventh year, and is tested on up to seven later years, none after 2019.
A shorter panel has one origin.
Pandemic cases are fitted up to 2020 or 2021, and tested on the years since.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from runner import data_folder

import stmort

LAST_CALM_YEAR = 2019
LONGEST_HORIZON = 7
ORIGIN_STEP = 3
COUNTRIES_FIRST_ORIGIN, COUNTRIES_WINDOW = 1980, 30
PANDEMIC_WINDOW = 20
PEOPLE = {"female": "women", "male": "men", "both": "all"}
SEXES = ("female", "male")
HELD_OUT = ("argentina", "nordic", "bavaria", "minnesota")  # the default model was chosen on the others
US_NEIGHBOURS = "us/contiguous_states_neighbours.csv"


@dataclass(frozen=True)
class Source:
    """A panel in the folder of real data, with the years and sexes that it holds."""

    country: str
    path: str
    neighbours: str | None
    first: int
    last: int
    sexes: tuple[str, ...] = SEXES


SOURCES = {
    "us-rates": Source("us", "us/states_sex_rates_1990_2017.csv", US_NEIGHBOURS, 1990, 2017),
    "us-age5": Source("us", "us/states_age5_1999_2020.csv", US_NEIGHBOURS, 1999, 2020, ("both",)),
    "us-age10": Source("us", "us/wonder_ucd_state_sex_age10_1999_2020.txt", US_NEIGHBOURS, 1999, 2020),
    "minnesota": Source("us", "us/wonder_cmf_mn_county_1999_2016.txt", "us-counties", 1999, 2016, ("both",)),
    "bavaria": Source("germany", "bavaria/districts.csv", "bavaria/neighbours.csv", 2001, 2017),
    "belgium": Source("belgium", "belgium/provinces.csv", "belgium/neighbours.csv", 1995, 2024),
    "mexico": Source("mexico", "mexico/states.csv", "mexico/neighbours.csv", 1998, 2021),
    "argentina": Source("argentina", "argentina/provinces.csv.gz", "argentina/neighbours.csv", 2005, 2022),
    "russia": Source("russia", "russia/regions.csv.gz", "russia/neighbours.csv", 1990, 2022),
    "nordic": Source("nordic", "nordic/municipalities.csv.gz", "nordic/neighbours.csv", 2011, 2019),
    "countries": Source("countries", "hmd", None, 1951, 2019),
    "us-2023": Source("us", "us/states_age5_1999_2023.csv", US_NEIGHBOURS, 1999, 2023, ("both",)),
}


@dataclass(frozen=True)
class Case:
    """Fit one sex of `panel` from `first` to `origin`, and test on the years after it up to `last`."""

    panel: str
    sex: str
    first: int
    origin: int
    last: int

    @property
    def name(self) -> str:
        return f"{self.panel}-{PEOPLE[self.sex]}-{self.origin}"

    @property
    def country(self) -> str:
        return SOURCES[self.panel].country

    def load(self) -> tuple[stmort.Panel, stmort.Neighbours | None]:
        """The panel of fitted and test years, and its neighbours if it has any."""
        panel, neighbours = read_source(self.panel)
        return panel.select(sex=self.sex, years=(self.first, self.last)), neighbours


@cache
def read_source(name: str) -> tuple[stmort.Panel, stmort.Neighbours | None]:
    """A source's whole panel, and its neighbours. Calm US panels leave out Alaska and Hawaii."""
    source = SOURCES[name]
    if name == "countries":
        return five_year_groups(read_countries(source.first, source.last)), None
    panel = stmort.read_panel(data_folder() / source.path)
    if source.neighbours == US_NEIGHBOURS and name != "us-2023":
        panel = panel.select(drop=["Alaska", "Hawaii"])
    if source.neighbours is None:
        return panel, None
    pairs = data_folder() / source.neighbours if source.neighbours.endswith(".csv") else source.neighbours
    return panel, stmort.Neighbours.build(pairs, panel.locations)


@cache
def read_nations() -> list[stmort.Panel]:
    """Each of 28 populations of the Human Mortality Database, over its own years, at single ages."""
    nations = []
    for path in ("hmd", "hmd_more/populations.csv.gz"):
        panel = stmort.read_panel(data_folder() / path)
        for location in panel.locations:
            own = panel.select(locations=location)
            years = own.years[~np.isnan(own.deaths[0, 0, 0])]
            nations.append(own.select(years=(years[0], years[-1])))
    return nations


def read_countries(first: int, last: int) -> stmort.Panel:
    """The 16 countries as one panel, at single ages 0-99. Years that a country lacks are missing."""
    frames = []
    for path in sorted(data_folder().glob("hmd/*.Deaths_1x1.txt")):
        deaths = _hmd_table(path, first, last)
        exposure = _hmd_table(path.with_name(path.name.replace("Deaths", "Exposures")), first, last)
        cells = pd.DataFrame({"deaths": deaths, "exposure": exposure}).reset_index()
        frames.append(cells.assign(location=path.name.split(".")[0], age_end=cells["age_start"] + 1))
    return stmort.Panel.from_frame(pd.concat(frames))


def _hmd_table(path: Path, first: int, last: int) -> pd.Series:
    table = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")
    table = table[table["Year"].between(first, last) & (table["Age"].str.len() <= 2)]
    table = table.rename(columns={"Year": "year", "Age": "age_start", "Female": "female", "Male": "male"})
    cells = table.astype({"age_start": int}).melt(["year", "age_start"], list(SEXES), "sex")
    return cells.set_index(["year", "age_start", "sex"])["value"]


def five_year_groups(panel: stmort.Panel, open_from: int | None = None) -> stmort.Panel:
    """A panel of single ages, summed into the groups 0, 1-4, 5-9 and so on, up to 99 or an open group."""
    starts = np.r_[0, 1, 5:101:5] if open_from is None else np.r_[0, 1, 5 : open_from + 1 : 5, np.inf]
    cells = panel.to_frame()
    group = np.searchsorted(starts, cells["age_start"], side="right")
    cells = cells.assign(age_start=starts[group - 1], age_end=starts[group])
    groups = cells.groupby(["location", "sex", "age_start", "age_end", "year"], as_index=False)
    return stmort.Panel.from_frame(groups[["deaths", "exposure"]].sum(min_count=1))


def _calm_cases(name: str) -> list[Case]:
    source, cases = SOURCES[name], []
    last = min(source.last, LAST_CALM_YEAR)
    first_origin = COUNTRIES_FIRST_ORIGIN if name == "countries" else min(source.first + 10, last - 3)
    for sex in source.sexes:
        for origin in range(first_origin, last, ORIGIN_STEP):
            first = origin - COUNTRIES_WINDOW + 1 if name == "countries" else source.first
            cases.append(Case(name, sex, first, origin, min(origin + LONGEST_HORIZON, last)))
    return cases


def _pandemic_case(name: str, sex: str, origin: int) -> Case:
    source = SOURCES[name]
    return Case(name, sex, max(source.first, origin - PANDEMIC_WINDOW + 1), origin, source.last)


CALM = {case.name: case for name in SOURCES if name != "us-2023" for case in _calm_cases(name)}
PANDEMIC = {
    case.name: case
    for case in [
        Case("us-2023", "both", 1999, 2021, 2023),
        Case("us-2023", "both", 1999, 2020, 2023),
        *(
            _pandemic_case(name, sex, origin)
            for name in ("belgium", "russia", "argentina", "mexico")
            for origin in (2020, 2021)
            for sex in SEXES
            if origin < SOURCES[name].last
        ),
    ]
}
CASES = CALM | PANDEMIC
