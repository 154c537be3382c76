"""Each measure against a worked example that others have published, to its printed digits."""

import numpy as np
import pandas as pd
import pytest

import stmort
from stmort.measures.lifetable.arrays import tabulate
from stmort.measures.lifetable.causes import without_cause
from stmort.measures.lifetable.contributions import by_age

ABRIDGED = [0, 1, *range(5, 86, 5)]
# fmt: off
# Down syndrome at birth order 5+ in Michigan, 1950-64 (Fleiss 1981), as in the R package dsrTest.
EVENTS = [0, 8, 63, 112, 262, 295]
BIRTHS = [327, 30666, 123419, 149919, 104088, 34392]
ALL_BIRTHS = [319933, 931318, 786511, 488235, 237863, 61313]

# US women in 1935 and 1995: Preston, Heuveline and Guillot (2001), box 3.4.
MX_1935 = [0.047139, 0.004157, 0.001525, 0.001208, 0.002022, 0.002944, 0.003562, 0.00398, 0.005003,
    0.005927, 0.00831, 0.011638, 0.016309, 0.024373, 0.035823, 0.055769, 0.092454, 0.130808, 0.222482]
MX_1995 = [0.00683, 0.000358, 0.000167, 0.000196, 0.000459, 0.000503, 0.000647, 0.000892, 0.001266,
    0.001765, 0.002612, 0.004171, 0.006575, 0.010387, 0.016349, 0.024504, 0.038841, 0.0639, 0.151106]
LX_1935 = [1.0, 0.95458, 0.93887, 0.93174, 0.92613, 0.91681, 0.90341, 0.88746, 0.86997, 0.84847, 0.82368,
    0.79012, 0.74539, 0.68688, 0.60779, 0.50757, 0.38276, 0.2393, 0.12281]
EX_1935 = [63.32, 65.32, 62.39, 57.85, 53.19, 48.7, 44.38, 40.14, 35.89, 31.74, 27.61, 23.67, 19.94, 16.41,
    13.21, 10.31, 7.82, 6.03, 4.49]
EX_1995 = [79.0, 78.54, 74.65, 69.71, 64.78, 59.92, 55.06, 50.23, 45.45, 40.72, 36.06, 31.49, 27.1, 22.92,
    19.0, 15.4, 12.07, 9.12, 6.62]
PARTS = [3.06, 1.11, 0.46, 0.32, 0.45, 0.64, 0.69, 0.65, 0.69, 0.67, 0.78, 0.84, 0.87, 0.95, 0.93, 0.96,
    0.89, 0.48, 0.26]

# US women in 1991, and their deaths from neoplasms: the same book, boxes 4.1 and 4.2.
DEATHS = [15758, 3169, 1634, 1573, 3955, 4948, 6491, 9428, 12027, 15543, 19264, 25384, 37211, 59431, 88087,
    114693, 143554, 164986, 320578]
NEOPLASMS = [63, 275, 268, 217, 318, 467, 856, 1924, 3532, 5958, 8434, 11673, 17078, 25263, 33534, 36695,
    36571, 30220, 32739]
LX = [100000, 99217, 99050, 98959, 98870, 98637, 98379, 98070, 97653, 97083, 96289, 95008, 93018, 89882,
    85249, 78711, 69618, 57486, 41756]
AX = [0.152, 1.605, 2.275, 2.843, 2.657, 2.547, 2.55, 2.616, 2.677, 2.685, 2.681, 2.655, 2.647, 2.646,
    2.631, 2.628, 2.618, 2.57, 6.539]

# Life expectancy by decile of deprivation, from the tests of the R package PHEindicatormethods.
DECILE_PEOPLE = [7291, 7997, 6105, 7666, 5790, 6934, 5918, 5974, 7147, 7534]
DECILE_VALUES = [75.9334590103081, 78.3442382727843, 83.8360631041654, 83.6375399664931, 80.4655031529559,
    81.1156759857022, 81.6930835718562, 84.1900062060987, 80.5955641081472, 86.2894349578624]
# fmt: on


def frame(ages, **columns):
    ends = [*ages[1:], np.nan]
    return pd.DataFrame({"year": 2000, "age_start": ages, "age_end": ends, **columns})


@pytest.mark.parametrize(
    ("interval", "ends", "digits"),
    [
        ("fay-feuer", (67.70212, 188.30017), 5),
        ("tiwari", (67.702, 112.858), 3),
        ("dobson", (67.63284, 83.86703), 5),
    ],
)
def test_a_standardised_rate_and_its_textbook_intervals(interval, ends, digits):
    ages = [15, 20, 25, 30, 35, 40]
    panel = stmort.Panel.from_frame(frame(ages, deaths=EVENTS, exposure=BIRTHS))
    standard = dict(zip(ages, ALL_BIRTHS, strict=True))
    found = stmort.estimate(
        panel, model="observed", measures="standardised-rate", per=1e5, standard=standard, interval=interval
    )
    (row,) = found.estimates.itertuples()
    assert round(row.value, 5) == 75.52901
    assert (round(row.lower, digits), round(row.upper, digits)) == ends


def test_arriagas_parts_from_the_printed_columns():
    parts = by_age(*map(np.array, (LX_1935, EX_1935, EX_1995)))
    assert round(parts.sum(), 2) == 15.68
    np.testing.assert_allclose(parts, PARTS, atol=0.015)  # the printed ex have two decimals


def test_arriagas_parts_from_the_rates():
    """The book's ax are not printed, so the tables are our own."""
    years = [
        frame(ABRIDGED, rate=rates).assign(year=year) for year, rates in ((1994, MX_1935), (1995, MX_1995))
    ]
    panel = stmort.Panel.from_frame(pd.concat(years).assign(sex="female"))
    parts = stmort.estimate(panel, "life-expectancy", model="observed").contributions["contribution"]
    np.testing.assert_allclose(parts, [*PARTS, 15.68], atol=0.03)
    assert parts[:-1].sum() == pytest.approx(parts.iloc[-1])


def test_life_expectancy_without_neoplasms():
    alive, lived, deaths = map(np.array, (LX, AX, DEATHS))
    dying = -np.diff(alive, append=0)
    person_years = lived * dying + np.r_[np.diff(ABRIDGED) * alive[1:], 0]
    exposure = deaths * person_years / dying
    causes = {"neoplasms": NEOPLASMS, "other": deaths - NEOPLASMS}
    rows = [frame(ABRIDGED, cause=cause, deaths=own, exposure=exposure) for cause, own in causes.items()]
    observed = stmort.rates(stmort.Panel.from_frame(pd.concat(rows)), draws=200)
    options = {"closure": "constant", "ax": AX, "a0": AX[0]}
    assert observed.measure("life-expectancy", **options).to_frame()["ex"].round(2).item() == 78.92
    without = observed.measure("life-expectancy-without-cause", **options).select(cause="neoplasms")
    (row,) = without.to_frame().itertuples()
    assert round(row.ex, 2) == 82.46
    assert row.ex - 0.1 < row.lower < row.ex < row.upper < row.ex + 0.1


def test_the_slope_and_relative_indices():
    """Each decile's crude rate stands for its published value."""
    people, values = np.array(DECILE_PEOPLE), np.array(DECILE_VALUES)
    rows = frame([0]).merge(pd.DataFrame({"location": list("jihgfedcba"), "exposure": people}), how="cross")
    panel = stmort.Panel.from_frame(rows.assign(deaths=people * values / 1000))
    scores = dict(zip("jihgfedcba", range(10), strict=True))
    gaps = stmort.estimate(panel, "crude-rate", model="observed", per=1000, scores=scores).gaps.set_index(
        "index"
    )
    assert gaps["value"][["slope", "relative"]].tolist() == pytest.approx([6.934616, 1.088818], abs=1e-6)


@pytest.mark.parametrize("ax", ["slope", "midpoint", "constant"])
def test_removing_a_negligible_cause_changes_nothing_under_any_rule(ax):
    table = tabulate(MX_1995, stmort.Ages(ABRIDGED, [*ABRIDGED[1:], np.inf]), ax=ax)
    assert without_cause(table, np.full(len(ABRIDGED), 1 - 1e-9)).ex[0] == pytest.approx(
        table.ex[0], abs=1e-6
    )
