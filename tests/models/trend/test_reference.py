from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stmort
from benchmarks.trend import SE, THETA
from stmort._core.bundled import bundled
from stmort.models.trend.reference import bundled_calibrations, to_tables
from tests.models.trend import samples


@pytest.fixture(scope="module")
def us_men(real_data):
    deaths, exposure = (real_data / "hmd" / f"USA.{name}_1x1.txt" for name in ("Deaths", "Exposures"))
    panel = stmort.read_panel(deaths, exposure=exposure).select(sex="male", ages=(60, 109))
    return replace(panel, locations=("USA",))


def test_the_bundle_holds_32_populations_whose_stored_weights_are_todays():
    pool = stmort.TrendPool.bundled()
    frame = pool.to_frame()
    assert len(frame) == 64 and frame.notna().all(axis=None) and frame["first_year"].min() > 1800
    stored, rebuilt = pd.read_csv(bundled("data/trend/lines.csv")), to_tables(bundled_calibrations())[1]
    columns = ["k", "weight", "p", "mu", "sigma"]
    np.testing.assert_allclose(rebuilt[columns], stored[columns], rtol=2e-3)


def test_new_data_displace_a_population_of_the_same_name_and_the_same_data_are_not_refitted():
    panel = replace(samples.panel(), locations=("USA",))
    pool = stmort.TrendPool.bundled().with_panel(panel)
    rows = pool.to_frame().query("location == 'USA' and sex == 'male'")
    assert len(pool.populations) == 32 and (rows["first_year"] == samples.FIRST).all()
    assert pool.with_panel(panel) is pool and pool.with_panel(panel, shocks=[1990]) is not pool


def test_us_men_are_within_two_of_the_papers_standard_errors(us_men):
    fit = stmort.TrendChangeCBD().fit(us_men.select(years=(1933, 2016)))
    np.testing.assert_allclose(fit.indices.kappa[0, -1], [-2.30672, 0.097130], rtol=1e-5)
    for estimate, theta, covariance in zip(fit.estimates[0], THETA, SE, strict=True):
        assert (np.abs(estimate.mean - theta) < 2 * np.sqrt(np.diag(covariance)))[:2].all()


def test_the_bundle_is_what_the_data_give(us_men):
    afresh = stmort.TrendPool.from_panel(us_men.select(years=(None, 2019))).to_frame()
    stored = stmort.TrendPool.bundled().to_frame().query("location == 'USA' and sex == 'male'")
    pd.testing.assert_frame_equal(afresh, stored.reset_index(drop=True), rtol=1e-3)
