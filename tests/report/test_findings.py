import re
from dataclasses import replace

import numpy as np
import pytest

import stmort
from stmort.report.findings import Findings
from stmort.report.models import _options, fit_cards
from stmort.report.outlook import outlook_of
from stmort.report.sentences import leaning, signed
from tests.report import samples


def outlook(forecast):
    return outlook_of(
        forecast, forecast, {"sex": forecast.fit.panel.sex}, {}, forecast.fit.panel.years[-1], 95
    )


@pytest.fixture(scope="module")
def outlooks():
    return list(map(outlook, samples.forecasts()))


def told(outlooks):
    return [finding for finding in Findings(outlooks, 95).findings(samples.LOCATIONS) if finding]


def with_course(outlook, **changes):
    return replace(outlook, courses=[outlook.courses[0]._replace(**changes), *outlook.courses[1:]])


def test_the_headline_is_the_change_in_the_planted_life_expectancy(outlooks):
    rates, headline = samples.panel().rates[1, :, :, -1].mean(axis=0), Findings(outlooks, 95).headline()
    now, later = stmort.measures.life_expectancy([rates, rates * 0.98**11], samples.AGES, sex="male")
    assert headline.endswith("years for males by 2030")
    assert float(headline.split()[-6]) == pytest.approx(later - now, abs=0.15)
    assert Findings(outlooks, 95).figures()[1].lines[1].startswith(f"Since 2019: +{headline.split()[-6]} (")


def test_a_vague_forecast_makes_no_claims(outlooks):
    values = outlooks[1].courses[0].values.copy()
    values[1, 0, -1] = 20
    vague = [outlooks[0], with_course(outlooks[1], values=values)]
    assert Findings(vague, 95).headline() == "This model says little about life expectancy at birth in 2030"
    assert Findings(vague, 95).figures() == []
    assert len(told(vague)) == 1


def test_the_sexes_may_move_apart(outlooks):
    apart = [outlooks[0], with_course(outlooks[1], draws=-outlooks[1].courses[0].draws)]
    assert " for females and fall " in Findings(apart, 95).headline()
    assert told(apart)[0].claim == "The direction is uncertain."


def test_the_findings_name_the_planted_extremes(outlooks):
    assert told(outlooks)[0].claim == "The model is confident of a rise."
    assert re.search(
        rf"lowest is {re.escape(samples.LOCATIONS[-1])} .*highest Ohio", told(outlooks)[-1].detail
    )


def test_a_gap_widens_in_the_draws_although_the_medians_close_up(outlooks):
    draws = np.empty((2000, 7, 2))
    draws[..., 0] = np.linspace(78, 82, 7)
    draws[..., 1] = np.random.default_rng(0).normal(84, 3, draws.shape[:2])
    gap = told([with_course(outlooks[0], draws=draws)])[-1]
    assert gap.claim == "The gap between places will very probably widen."
    median = float(re.search(r"in 2019 to (\S+)", gap.detail)[1])
    assert median == pytest.approx(2.472 * 3, abs=0.2)  # the median range of six standard normals, in tables


def test_all_locations_are_added_up_by_exposure(outlooks):
    cells = samples.panel().select(sex="male").cells()
    total = cells.deaths.sum(axis=0) / cells.exposure.sum(axis=0)
    np.testing.assert_allclose(outlooks[1].rates[3, 0, :, :15], total, rtol=1e-6)
    np.testing.assert_allclose(outlooks[1].rates[0, 0, :, :15], total, rtol=0.05)


def test_a_life_tables_warning_becomes_a_note(caplog):
    rates = 0.02 * np.random.default_rng(0).uniform(0.99, 1.01, (1, 6, 5))  # no rise with age
    ages = [f"{age}-{age + 4}" for age in range(50, 80, 5)]
    panel = stmort.Panel.from_arrays(
        1e6 * rates, np.full(rates.shape, 1e6), locations=["Utopia"], ages=ages, years=range(2000, 2005)
    )
    notes = outlook(stmort.NoChange().fit(panel).forecast(2006, draws=20)).notes
    assert any("could not be fitted" in note for note in notes)
    assert "could not be fitted" not in caplog.text


def test_options_are_given_in_words():
    graph = stmort.Neighbours.build("us-states", ["Ohio", "Indiana", "Illinois"])
    fit = replace(samples.forecasts()[0].fit, model=stmort.Pooled(graph, no_change=0.2))
    facts = fit_cards([fit])[0]["facts"]
    assert (facts["neighbours"], facts["no change"]) == (
        "Neighbouring places inform each other, in 2 pairs",
        "0.2",
    )


def test_a_claim_is_no_surer_than_its_least_sure_sex():
    words = [leaning(chances, "rise", "fall") for chances in ([0.99, 0.8], [0.01, 0.04], [0.99, 0.6])]
    assert words == ["probably rise", "very probably fall", None]


def test_a_change_that_rounds_to_nothing_has_no_sign():
    assert (signed(-0.01), signed(-0.26)) == ("0.0", "\N{MINUS SIGN}0.3")


def test_a_models_options_are_given_in_words():
    model = stmort.Pooled(breaks={"dementia": 2011}, covariates={"income": {"A": 1.0, "B": 2.0}})
    assert _options(model) == {"breaks": "2011 for dementia", "covariates": "income"}
