from dataclasses import replace

import numpy as np
import pytest

import stmort
from stmort.report.findings import figures, forecast_findings, headline, signed
from stmort.report.outlook import Outlook
from tests.report import samples


@pytest.fixture(scope="module")
def outlooks():
    return [Outlook.of(forecast, 95) for forecast in samples.forecasts()]


def test_the_headline_is_the_change_in_the_planted_life_expectancy(outlooks):
    rates = samples.panel().rates[1, :, :, -1].mean(axis=0)
    now, later = stmort.measures.life_expectancy([rates, rates * 0.98**11], samples.AGES, sex="male")
    assert headline(outlooks).endswith("years for males by 2030")
    assert float(headline(outlooks).split()[-6]) == pytest.approx(later - now, abs=0.15)


def test_the_headline_is_the_difference_of_the_figures_under_it(outlooks):
    for outlook in outlooks:
        figure = figures([outlook], 95)[0]
        change = float(figure.value) - float(figure.lines[1].split()[-1])
        assert f" rise {change:.1f} years" in headline([outlook])


def test_a_vague_forecast_makes_no_claims(outlooks):
    expectancy = outlooks[1].expectancy.copy()
    expectancy[1, 0, 0, -1] = 20
    vague = [outlooks[0], replace(outlooks[1], expectancy=expectancy)]
    assert headline(vague) == "This model says little about life expectancy at birth in 2030"
    assert figures(vague, 95) == []
    assert len(forecast_findings(vague, 95)) == 1


def test_the_sexes_may_move_apart(outlooks):
    falling = replace(outlooks[1], whole_expectancy=-outlooks[1].whole_expectancy)
    assert " for females and fall " in headline([outlooks[0], falling])
    assert forecast_findings([outlooks[0], falling], 95)[0].claim == "The direction is uncertain."


def test_the_findings_name_the_planted_extremes(outlooks):
    text = " ".join(f"{finding.claim} {finding.detail}" for finding in forecast_findings(outlooks, 95))
    assert "confident of a rise" in text
    assert f"in {samples.LOCATIONS[-1]} to " in text
    assert " in Ohio, a gap of" in text


def test_all_locations_are_added_up_by_exposure(outlooks):
    cells = samples.panel().select(sex="male").cells()
    total = cells.deaths.sum(axis=0) / cells.exposure.sum(axis=0)
    np.testing.assert_allclose(outlooks[1].rates[3, 0, :, :15], total)
    np.testing.assert_allclose(outlooks[1].rates[0, 0, :, :15], total, rtol=0.05)


def test_a_life_tables_warning_becomes_a_note(caplog):
    rates = np.full((1, 6, 5), 0.02) * np.random.default_rng(0).uniform(
        0.99, 1.01, (1, 6, 5)
    )  # no rise with age
    labels = {
        "locations": ["Utopia"],
        "ages": [f"{age}-{age + 4}" for age in range(50, 80, 5)],
        "years": range(2000, 2005),
    }
    panel = stmort.Panel.from_arrays(1e6 * rates, np.full(rates.shape, 1e6), **labels)
    outlook = Outlook.of(stmort.NoChange().fit(panel).forecast(2006, draws=20), 95)
    assert any("could not be fitted" in note for note in outlook.notes)
    assert "could not be fitted" not in caplog.text


def test_a_change_that_rounds_to_nothing_has_no_sign():
    assert (signed(-0.01), signed(-0.26)) == ("0.0", "\N{MINUS SIGN}0.3")
