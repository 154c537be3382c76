import numpy as np
import pytest

from stmort import Ages, DataError, fit_law, fit_relational
from stmort.models.relational.standards import TableStandard
from tests.models.laws.planted import ABRIDGED, SINGLE, panel_of, planted_rates, table

RATES = planted_rates("gompertz", SINGLE)


def standard(rates=RATES, ages=SINGLE):
    return TableStandard(panel_of(rates[None], 1, ages))


def test_single_ages_merge_into_wider_and_open_groups():
    np.testing.assert_allclose(standard().rates(ABRIDGED), planted_rates("gompertz", ABRIDGED), rtol=2e-3)


def test_the_last_known_rate_stands_for_the_very_oldest_ages():
    oldest = Ages([99, 100, 101, 102], [100, 101, 102, np.inf])
    found = standard(np.array([0.4, 0.5, 0, np.nan]), oldest).rates(oldest)
    np.testing.assert_allclose(found, [0.4, 0.5, 0.5, 0.5])


@pytest.mark.parametrize(
    ("given", "ages", "message"),
    [
        (standard(RATES[40:], SINGLE[40:]), ABRIDGED, "age 0: it runs from 40 to 99"),
        (standard(RATES[:80], SINGLE[:80]), ABRIDGED, "age 80-84: it runs from 0 to 79"),
        (standard(np.ones(19), ABRIDGED), SINGLE, "age 1: that would split"),
        (standard(RATES * (SINGLE.starts != 7)), ABRIDGED, "age 7: its rate there is zero"),
        (
            standard(np.delete(RATES, 7), SINGLE[SINGLE.starts != 7]),
            ABRIDGED,
            "age 7: its rate there is zero or unknown",
        ),
    ],
)
def test_a_table_must_cover_the_ages(given, ages, message):
    with pytest.raises(DataError, match=f"does not cover the {message}"):
        given.rates(ages)


def test_a_fitted_law_is_a_standard_for_the_ages_that_it_was_fitted_to(men):
    def fitted(first):
        return fit_law(
            table(SINGLE, deaths=np.where(SINGLE.starts >= first, 1e5 * RATES, np.nan), exposure=1e5),
            "gompertz",
        )

    data = table(men.ages, deaths=1.7e4 * planted_rates("gompertz", men.ages), exposure=1e4)
    fit = fit_relational(data, fitted(30), relation="hazards")
    assert fit.parameters["hazard_ratio"] == pytest.approx(1.7, rel=1e-4) and fit.standard == "gompertz"
    with pytest.raises(DataError, match="does not cover the age 35-39: its law was fitted from 60"):
        fit_relational(data, fitted(60))
