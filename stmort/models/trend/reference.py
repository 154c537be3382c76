"""The bundled pool: 32 populations of the Human Mortality Database, calibrated on ages 60 to 109."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from stmort._core.bundled import bundled
from stmort.models.trend.calibration import Calibration
from stmort.models.trend.indices import INDEX_NAMES
from stmort.panel import Panel

COUNTRIES = (
    *("AUS", "AUT", "CAN", "CHE", "DEUTW", "DNK", "FIN", "FRATNP"),
    *("GBRTENW", "ITA", "JPN", "NLD", "NOR", "NZL_NM", "SWE", "USA"),
)
AGES = (60, 109)
LAST_YEAR = 2019  # before COVID-19
SWEDEN_FROM = 1860  # the database marks earlier years as unreliable
MEAN_AGE = 85.0  # the mean of the midpoints, at which the bundled kappa1 is the logit of mortality


Calibrations = Mapping[tuple[str, str], tuple[Calibration, ...]]  # by location and sex


def bundled_calibrations() -> Calibrations:
    """The 32 populations of Boerger, Schoenfeld and Schupp (2020), each with its whole history to 2019."""
    series = pd.read_csv(bundled("data/trend/indices.csv"))
    lines = pd.read_csv(bundled("data/trend/lines.csv"), dtype={"years": str}, keep_default_na=False)
    bends = lines.groupby(["location", "sex", "index"])["years"].agg(list)
    calibrations = {}
    for (location, sex), rows in series.groupby(["location", "sex"], sort=False):
        calibrations[location, sex] = tuple(
            Calibration(
                index=index,
                years=rows["year"].to_numpy(),
                values=rows[name].to_numpy(),
                variance=rows[f"{name}_noise"].to_numpy() ** 2,
                shocks=tuple(rows["year"][rows[f"{name}_shock"] == 1].tolist()),
            ).with_bends((map(int, years.split()) for years in bends[location, sex, name]), None)
            for index, name in enumerate(INDEX_NAMES)
        )
    return calibrations


def paper_panel(hmd: Panel, last_year: int = LAST_YEAR) -> Panel:
    """The paper's countries, ages and years, out of a panel of the Human Mortality Database."""
    panel = hmd.select(locations=COUNTRIES, ages=AGES, years=(None, last_year))
    deaths = panel.deaths.copy()
    deaths[:, COUNTRIES.index("SWE"), :, panel.years < SWEDEN_FROM] = np.nan
    return replace(panel, deaths=deaths)


def to_tables(calibrations: Calibrations) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables `indices.csv` and `lines.csv`, from which `bundled_calibrations` rebuilds these."""
    series, lines = [], []
    for (location, sex), pair in calibrations.items():
        labels = {"location": location, "sex": sex}
        columns = {"year": pair[0].years}
        for name, c in zip(INDEX_NAMES, pair, strict=True):
            columns |= {name: c.values, f"{name}_noise": np.sqrt(c.variance)}
            columns[f"{name}_shock"] = np.isin(c.years, c.shocks).astype(int)
            for line in c.lines:
                described = c.describe(line)
                row = {key: described[key] for key in ("k", "weight", "p", "mu", "sigma")}
                lines.append({**labels, "index": name, **row, "years": " ".join(map(str, line.years))})
        series.append(pd.DataFrame(labels | columns))
    return pd.concat(series), pd.DataFrame(lines)
