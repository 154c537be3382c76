"""Marquez's out-of-sample protocol: GeoSiler against Lee-Carter on 49 US locations, fitted to 1990-2005.

    STMORT_DATA=... python benchmarks/paper_protocol.py

Prints the RMSE of log rates, zero cells left out, beside independently computed values for the same data. The
paper's own figures are for smoothed estimates that are not public in that form, so they cannot be matched.
"""

import numpy as np
import pandas as pd
from runner import main, show
from suite import CASES

import stmort

PERIODS = {"2009-11": (2009, 2011), "2013-15": (2013, 2015)}
REFERENCE = {
    ("GeoSiler", "men"): (0.1605, 0.2071),
    ("GeoSiler", "women"): (0.2053, 0.2262),
    ("Lee-Carter", "men"): (0.2208, 0.2850),
    ("Lee-Carter", "women"): (0.2696, 0.3080),
}
TOLERANCE = 0.002


def errors(name: str, people: str) -> list[float]:
    """One model's RMSE in each period."""
    case = CASES[f"us-rates-{people}"]
    panel, neighbours = case.load()
    model = (
        stmort.LeeCarter(small_counts="fill")
        if name == "Lee-Carter"
        else stmort.GeoSiler(neighbours=neighbours, likelihood="gaussian")
    )
    median = model.fit(panel.select(years=(case.first, case.origin))).forecast(to=case.last).rates()[0]
    observed = panel.cells().rates
    squares = np.log(median / np.where(observed > 0, observed, np.nan)) ** 2
    return [
        np.sqrt(np.nanmean(squares[..., (panel.years >= a) & (panel.years <= b)]))
        for a, b in PERIODS.values()
    ]


def against_reference() -> None:
    table = pd.DataFrame(
        {"model": name, "sex": people, "years": period, "rmse": found, "reference": expected}
        for (name, people), reference in REFERENCE.items()
        for period, found, expected in zip(PERIODS, errors(name, people), reference, strict=True)
    )
    show("The root mean square error of log rates", table, ".4f")
    if (table["rmse"] - table["reference"]).abs().max() > TOLERANCE:
        raise SystemExit(f"An error is further than {TOLERANCE} from its reference.")


if __name__ == "__main__":
    main(against_reference)
