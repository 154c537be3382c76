from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

from stmort import ModelError, fit_relational, life_table, load_fit, save_fit
from tests.models.laws.planted import panel_of

# Each group's ratio and deviance, computed apart from this package by the paper's equations.
SECTION_2 = {
    "hazards": [[2.08211, 478.07], [1.45367, 103.59], [2.05712, 56.36], [0.64406, 44.59]],
    "odds": [[7.74059, 31.93], [1.76642, 9.85], [3.83371, 18.55], [0.55098, 43.30]],
}
GROUPS = ["myocardial_infarction", "divorced", "psychosis", "life_insured"]


@pytest.mark.parametrize("relation", SECTION_2)
def test_observed_equals_expected_as_in_section_2(men, relation):
    fit = fit_relational(men, "sweden", relation=relation, estimator="observed-expected")
    found, expected = fit.to_frame().set_index("location"), np.array(SECTION_2[relation])
    np.testing.assert_allclose(found.loc[GROUPS].iloc[:, 4], expected[:, 0], atol=1e-5)
    np.testing.assert_allclose(found.loc[GROUPS, "deviance"], expected[:, 1], atol=0.006)
    assert set(found["estimator"]) == {"observed-expected"} and "sweden" not in found.index
    cells, ratios = men.select(locations="divorced").cells(), fit.select(location="divorced").ratios()
    assert np.sum(ratios["expected"] * ratios["standard"] * cells.exposure.ravel()) == pytest.approx(3764)
    np.testing.assert_allclose(ratios["observed"] * ratios["standard"], cells.rates.ravel())
    if relation == "hazards":
        assert found.loc["divorced", "hazard_ratio_se"] == pytest.approx(1.45367 / np.sqrt(3764), rel=1e-4)


def test_maximum_likelihood_gives_another_odds_ratio_and_brass_fits_better_still(men):
    odds, brass = (fit_relational(men, "sweden", relation=r).to_frame() for r in ("odds", "brass"))
    assert odds.set_index("location").loc[GROUPS[0], "odds_ratio"] == pytest.approx(7.240, abs=5e-4)
    assert set(odds["estimator"]) == {"maximum-likelihood"}
    assert brass["converged"].all() and (brass["deviance"] <= odds["deviance"]).all()


def test_brass_recovers_a_planted_line_of_logits(men):
    standard = men.select(locations="sweden")
    dead = -np.expm1(-np.cumsum(np.r_[0, 5 * standard.rates.ravel()]))
    rates = -np.diff(np.log1p(-expit(0.3 + 0.8 * logit(dead)))) / 5
    fit = fit_relational(panel_of(1e6 * rates[None], 1e6, men.ages, sex="male"), standard, relation="brass")
    assert fit.parameters == pytest.approx({"alpha": 0.3, "beta": 0.8}, abs=2e-3)


def test_the_standard_related_to_itself_has_its_own_life_table(men):
    standard = men.select(locations="sweden")
    fit = fit_relational(standard, standard)
    own, ex = (
        life_table(standard.to_frame().drop(columns="deaths")).to_frame()["ex"][0],
        fit.life_expectancy(),
    )
    assert fit.parameters["odds_ratio"] == pytest.approx(1)
    assert ex["lower"][0] < ex["ex"][0] == pytest.approx(own) == fit.life_table().to_frame()["ex"][0]


def test_totals_that_no_odds_ratio_can_reach_and_empty_schedules_are_flagged(men):
    deaths = np.array([[900.0] * 11, [0.0] * 11, [20.0] * 11])
    data, standard = panel_of(deaths, 1e3, men.ages, sex="male"), men.select(locations="sweden")
    found = fit_relational(data, standard, estimator="observed-expected").to_frame()
    assert found["converged"].tolist() == [False, False, True]
    assert "no optimum found" in found["flags"][0] and found["flags"][1] == "no deaths"


def test_mistakes_are_named(men):
    hidden = replace(men, suppressed=men.deaths < 10)
    for data, options, message in [
        (men, {"relation": "cox"}, "Unknown relation"),
        (men, {"estimator": "moments"}, "Unknown estimator"),
        (men, {"relation": "brass", "estimator": "observed-expected"}, "two parameters"),
        (hidden, {"estimator": "observed-expected"}, "suppressed"),
    ]:
        with pytest.raises(ModelError, match=message):
            fit_relational(data, "sweden", **options)


def test_a_saved_fit_comes_back_whole(men, tmp_path):
    fit = fit_relational(men, "sweden", relation="odds", estimator="observed-expected")
    save_fit(fit, tmp_path / "fit.stmort")
    again = load_fit(tmp_path / "fit.stmort")
    assert again.status == fit.status and again.ratios().equals(fit.ratios())
    assert again.select(location="divorced").parameters == pytest.approx({"odds_ratio": 1.76642}, abs=1e-5)
