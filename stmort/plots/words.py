"""The words and colours that plots and reports share."""

from typing import Any

from stmort._core.labels import UNNAMED_LOCATION
from stmort._core.splits import ALL

AGE = "Age (years)"
PER = 100_000
RATE = f"Deaths per {PER:,} person-years"
SEXES = {"female": "females", "male": "males", "both": "both sexes"}
SCORES = {
    "deviance": "Poisson deviance per cell",
    "excess_deviance": "Deviance per cell above the Poisson floor",
    "crps": "CRPS (deaths, or rates if there are no counts)",
    "rmse": "RMSE of log death rates",
    "bias": "Bias of log death rates (forecast less observed)",
    "deaths_bias": "Forecast deaths over observed, less one",
    "coverage80": "Share inside the 80% interval",
    "coverage95": "Share inside the 95% interval",
    "ex_rmse": "RMSE of life expectancy (years)",
    "ex_bias": "Life expectancy, forecast less observed (years)",
    "ex_coverage95": "Share of life expectancies inside the 95% interval",
    "gap_slope": "Slope of true on forecast gaps between places",
}

SCORE_WORDS = {"deviance": "deviance", "crps": "CRPS", "rmse": "RMSE", "ex_rmse": "RMSE of life expectancy"}
"""The scores for which lower is better, as a sentence names them."""

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b6b6b")
"""Okabe and Ito's, which readers with any common kind of colour blindness can tell apart, and a grey."""


def expectancy_name(age: float) -> str:
    return "Life expectancy at birth" if age == 0 else f"Life expectancy at age {age:g}"


def population_name(location: str, sex: str, *others: str) -> str:
    """`Ohio, males, cancer`, or `Males` for data that name no location. `others` are a group or cause."""
    who = ", ".join([SEXES.get(sex, sex), *(label for label in others if label != ALL)])
    return who[0].upper() + who[1:] if location == UNNAMED_LOCATION else f"{location}, {who}"


def line_style(number: int, *, marked: bool = False) -> dict[str, Any]:
    """Lines differ in more than their colour."""
    style = {"color": COLOURS[number % len(COLOURS)], "linestyle": ("-", "--", "-.", ":")[number % 4]}
    return {**style, "marker": "os^Dv"[number % 5], "markersize": 4} if marked else style
