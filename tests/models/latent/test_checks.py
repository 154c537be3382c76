from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from simulate import from_geosiler, grid

from stmort import DataError, GeoSiler, LatentModel, ModelError, Normal, Pooled
from stmort.models.latent.checks import remarks
from stmort.skeletons import FreeLevels, Siler
from stmort.structures import AR1, Independent, RandomWalk
from stmort.terms import AgeEffect, Covariate, Field, LocationEffect, Trend, YearEffect

PANEL = from_geosiler(grid(1, 3), 6, "poisson", seed=0).panel
YEARS = np.arange(2000, 2011)
CLOCK = Covariate("clock", pd.DataFrame({"year": YEARS, "clock": 2.0 * YEARS}))
BY_AGE = Covariate("frailty", pd.DataFrame({"age_start": PANEL.ages.starts, "frailty": PANEL.ages.starts**2}))
WHITE = Field(Independent(), Independent(), Independent())


@pytest.mark.parametrize(
    ("model", "panel", "message"),
    [
        (Pooled(), PANEL.select(years=(2000, 2001)), "Too few years.* has 2"),
        (GeoSiler(shocks=[2001, 2002]), PANEL.select(years=(2000, 2003)), "Too few years.* has 2"),
        (
            LatentModel(Siler(), [YearEffect(), YearEffect()]),
            PANEL,
            "'year' and 'year_2' cannot be told apart",
        ),
        (LatentModel(FreeLevels(), [AgeEffect()]), PANEL, "AgeEffect cannot be told from FreeLevels"),
        (LatentModel(Siler(), [Trend(), CLOCK]), PANEL, "'clock' cannot be told from 'trend'"),
        (LatentModel(FreeLevels(), [BY_AGE]), PANEL, "'frailty' cannot be told from the skeleton"),
        (LatentModel(Siler(), [WHITE], "gaussian"), PANEL, "own noise"),
        (LatentModel(Siler(), [WHITE], "negative-binomial"), PANEL, "own noise"),
        (LatentModel(Siler(), [Field(), Field()]), PANEL, "one Field at most"),
        (LatentModel(Siler(), [LocationEffect()]), PANEL.select(locations="place 00"), "one location"),
        (LatentModel(Siler(), [Field(age=AR1(1.5))]), PANEL, "rho must be a number from -1 to below 1"),
        (GeoSiler(likelihood="poisson", solver="spectral"), PANEL, "spectral solver is for the Gaussian"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_before_any_fit(model, panel, message):
    with pytest.raises(ModelError, match=message):
        model.check(panel)
    with pytest.raises(ModelError, match=message):
        model.fit(panel)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ([YearEffect(AR1()), YearEffect(RandomWalk())], {"year.sd", "year_2.sd"}),
        ([YearEffect(), YearEffect(sd=Normal(0.01, 1))], {"year.sd", "year_2.sd"}),
        ([Trend(-0.01), CLOCK], {"clock"}),
    ],
)
def test_a_prior_a_fixed_value_or_another_structure_tells_terms_apart(terms, names):
    assert names <= set(LatentModel(Siler(), terms)._problem(PANEL).space.names)


def test_a_panel_with_no_deaths_is_refused():
    empty = type(PANEL).from_arrays(
        np.zeros((1, 1, 4)), np.ones((1, 1, 4)), locations="a", ages=["0+"], years=range(4)
    )
    with pytest.raises(DataError, match="no deaths"):
        Pooled().fit(empty)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LatentModel("siler"), "skeleton must be one of"),
        (lambda: LatentModel(Siler(), [AR1()]), "term must be one of"),
        (lambda: Pooled(likelihood="normal"), "Unknown likelihood"),
        (lambda: Pooled(shocks="2020,2021"), "calendar years"),
    ],
)
def test_a_mistaken_specification_is_refused_as_it_is_written(make, message):
    with pytest.raises(ModelError, match=message):
        make()


def test_a_year_of_zeros_is_told_from_a_year_that_is_missing():
    deaths = PANEL.deaths.copy()
    deaths[..., 1], deaths[..., 3] = 0.0, np.nan
    notes = " ".join(remarks(LatentModel(FreeLevels())._problem(replace(PANEL, deaths=deaths))))
    assert "Years with no deaths at all: 2001. Zeros count as observations" in notes
    assert "Years with nothing observed, whose rates rest on the model: 2003." in notes
