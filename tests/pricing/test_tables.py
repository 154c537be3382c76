"""Wide tables of q and of improvement."""

import numpy as np
import pytest

import stmort
from stmort.ages import Ages
from stmort.pricing import improvement_scale, q_table
from stmort.pricing.tables import smooth_improvement
from tests.pricing.schemes import forecast, hazard


def test_the_tables_give_back_a_planted_trend():
    drawn = forecast(draws=20).select(sex="male")
    q, scale = (table(drawn).set_index("age") for table in (q_table, improvement_scale))
    m = hazard("male", 70, 2040)
    assert q.loc[70, 2040] == pytest.approx(m / (1 + m / 2), rel=1e-3) and q.loc[120, 2040] == 1
    assert scale.loc[60, 2040] == pytest.approx(1 - np.exp(-0.015), rel=0.01) and scale.loc[120, 2040] == 0
    rebuilt = q[2020] * (1 - scale[list(range(2021, 2076))]).prod(axis=1)
    assert rebuilt.loc[:90].to_numpy() == pytest.approx(q.loc[:90, 2075], rel=1e-3)  # below the planted kink
    assert stmort.plots.lexis(drawn, show="smooth-improvement").axes


def test_noise_is_removed_and_a_last_shock_stays_out_of_the_future():
    ages, years = np.arange(50, 100), np.arange(1980, 2060)
    log_q = 0.1 * (ages[:, None] - 110) - 0.02 * (years - 1980)
    log_q += np.random.default_rng(0).normal(0, 0.02, log_q.shape) * (years < 2020) + 0.15 * (years == 2020)
    falls = smooth_improvement(np.exp(log_q), Ages(ages, ages + 1), years, 2020)
    assert falls[:, years[1:] > 2021] == pytest.approx(1 - np.exp(-0.02))
    past = years[1:] < 2020
    assert falls[:, past].std() < np.diff(log_q)[:, past].std() / 10


def test_grouped_ages_become_single():
    frame = stmort.read_panel("denmark").select(sex="male", ages=(60, None), years=(2000, None)).to_frame()
    frame["age_start"] = np.minimum(frame["age_start"] // 5 * 5, 85)
    frame = frame.groupby(["sex", "year", "age_start"], as_index=False)[["deaths", "exposure"]].sum()
    panel = stmort.Panel.from_frame(frame.assign(age_end=(frame["age_start"] + 5).replace(90, np.nan)))
    table = q_table(stmort.LeeCarter().fit(panel).forecast(to=2015, draws=20))
    assert table["age"].tolist() == list(range(60, 121)) and table[2015].is_monotonic_increasing
