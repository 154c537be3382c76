"""A fit of every sex, group and cause, against the same model fitted to each part by itself."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import stmort
from stmort.models import fit_parts, registry
from tests.measures.labelled.split import PANEL

MODEL = stmort.NationalDrift()


@pytest.fixture(scope="module")
def fit():
    return stmort.fit_parts(PANEL, MODEL)


def log_rates(forecast, **labels):
    return forecast.select(**labels).draws.log_rates()


def test_each_part_has_the_draws_that_it_would_have_alone(fit):
    labels = {"sex": "male", "group": "poor", "cause": "cancer"}
    alone = MODEL.fit(PANEL.select(**labels)).forecast(2022, draws=10)
    assert_array_equal(log_rates(fit.forecast(2022, draws=10), **labels), alone.draws.log_rates())


def test_a_total_is_an_ordinary_forecast_with_its_own_data(fit):
    labels = {"sex": "male", "group": "all", "cause": "all"}
    total = fit.forecast(2022, draws=10).select(**labels)
    assert_array_equal(total.fit.panel.deaths, PANEL.select(**labels).deaths)
    assert_allclose(total.fit.forecast(2022, draws=10).draws.log_rates(), total.draws.log_rates())
    assert stmort.plots.life_expectancy(total, location="B").axes[0].get_title("left").startswith("B")


def test_it_is_saved_whole(fit, tmp_path):
    stmort.save_fit(fit, tmp_path / "fit.stmort")
    loaded = stmort.load_fit(tmp_path / "fit.stmort")
    assert loaded.forecast(2022, draws=10).to_frame().equals(fit.forecast(2022, draws=10).to_frame())
    assert loaded.to_dict() == fit.to_dict()
    assert json.loads(json.dumps(fit.to_dict()))["parts"][0]["cause"] == "cancer"


def test_one_thread_and_a_cluster_give_the_same_fit(fit, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(fit_parts, "thread_count", lambda: 3)
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        fits = fit, stmort.fit_parts(PANEL, MODEL), stmort.fit_parts(PANEL, MODEL, cluster=client)
    first, *others = (one.forecast(2021, draws=4).to_frame() for one in fits)
    assert all(other.equals(first) for other in others)


def test_parts_that_were_fitted_apart_say_so(fit):
    assert [note.split()[1] for note in fit.notes if "fitted apart" in note] == ["sexes", "groups"]


@pytest.mark.parametrize("name", sorted(set(registry.MODEL_NAMES) - {"pooled", "pooled-0.1", "pooled-0.2"}))
def test_a_model_of_one_population_says_what_to_do_with_several(name):
    with pytest.raises(stmort.StmortError, match="fit_parts"):
        registry.build_model(name).fit(PANEL.select(sex="male"))


@pytest.mark.parametrize("model", [stmort.NoChange(), stmort.LeeCarter(), stmort.CBD()], ids=repr)
def test_fits_to_other_data_have_independent_draws(model):
    men = PANEL.select(sex="male", group="rich", cause="all", ages=(55, 75))
    others = replace(men, deaths=men.deaths + 1)
    first, again, second = (model.fit(panel).forecast(2025, draws=400) for panel in (men, men, others))
    assert_array_equal(first.draws.log_rates(), again.draws.log_rates())
    last = pd.DataFrame({i: f.draws.log_rates()[:, 0, -1, -1] for i, f in enumerate((first, second))})
    assert abs(np.corrcoef(last.T)[0, 1]) < 0.25
