import pytest

from stmort.models.latent.national import learnt_settings


@pytest.mark.parametrize("last_year", range(1940, 2040, 7))
def test_no_prior_is_learnt_from_a_year_after_the_data(last_year):
    assert learnt_settings(last_year)["through"] <= last_year


def test_later_data_take_later_priors():
    assert (
        learnt_settings(1985)["through"] < learnt_settings(2005)["through"] < learnt_settings(2023)["through"]
    )
