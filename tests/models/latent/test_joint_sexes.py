"""Women and men in one fit, on simulated data whose gap has been closing fast."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from simulate import grid, simulate

from stmort import Ages, DataError, ModelError, Panel, Pooled, life_table, load_fit
from stmort.io.write import write_csv

AGES = Ages(np.r_[0, 15, 35, 50, 65, 75, 85], np.r_[15, 35, 50, 65, 75, 85, np.inf])
WOMEN, WOMENS_TRUTH = simulate(grid(1, 3), [3e5, 1e6, 2e6], AGES, 14)
GAP = np.linspace(0.6, 0.35, 14)  # at this pace, men would pass women in 18 years
TRUTH = {"female": WOMENS_TRUTH, "male": WOMENS_TRUTH + GAP}


def both_sexes():
    """Men are half as many, and have no rows for the first two years."""
    exposure = WOMEN.cells().exposure / 2
    deaths = np.random.default_rng(1).poisson(exposure * np.exp(TRUTH["male"]))
    men = Panel.from_arrays(deaths, exposure, locations=WOMEN.locations, ages=AGES, years=WOMEN.years)
    later = men.select(years=(2002, None)).to_frame()
    return Panel.from_frame(pd.concat([later.assign(sex="male"), WOMEN.to_frame().assign(sex="female")]))


@pytest.fixture(scope="module")
def out(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sexes")
    write_csv(both_sexes().to_frame(), folder / "data.csv")
    options = "--joint-sexes", "--save-fits", "--to", 2063, "--draws", 200, "--out", folder / "out"
    result = run("forecast", folder / "data.csv", *options)
    assert result.exit_code == 0, result.stderr
    return folder / "out"


@pytest.fixture(scope="module")
def forecast(out):
    return load_fit(out / "fit-both.stmort").forecast(2063, draws=200)


def test_each_sex_gets_its_true_rates_even_in_years_that_only_the_other_has(forecast):
    for one in forecast.by_sex():
        error = np.log(one.rates()[0, :, 3:, :14]) - TRUTH[one.fit.panel.sex][:, 3:]
        assert np.sqrt(np.mean(error**2, axis=(0, 1))).max() < 0.05


def test_both_sexes_are_the_mean_of_the_two_by_exposure_in_every_draw(forecast):
    women, men = (np.exp(one.draws.log_rates()) for one in forecast.by_sex())
    np.testing.assert_allclose(np.exp(forecast.draws.log_rates()), (2 * women + men) / 3)


def test_women_outlive_men_after_fifty_years_and_the_two_move_together(forecast):
    women, men = (one.life_expectancy().draws()[:, :, 0, -1] for one in forecast.by_sex())
    gap = forecast.sex_gap().query("year == 2063")
    np.testing.assert_allclose(gap["gap"], np.median(women - men, axis=0))
    assert gap["gap"].between(2, 7).all() and (gap["lower"] < gap["gap"]).all()
    assert ((women - men).std(axis=0) < women.std(axis=0)).all()


def test_one_sexs_saved_fit_gives_the_same_draws(out, forecast):
    men = load_fit(out / "fit-male.stmort").forecast(2063, draws=200)
    np.testing.assert_array_equal(men.draws.log_rates(), forecast.by_sex()[1].draws.log_rates())
    assert life_table(men).life_expectancy().to_frame()["sex"].unique().tolist() == ["male"]


def test_the_command_writes_each_sex_both_and_their_gap(out, forecast):
    sexes = ["female", "male", "both"]
    assert [entry["sex"] for entry in json.loads((out / "fit.json").read_text())] == sexes
    assert pd.read_csv(out / "life_expectancy.csv")["sex"].unique().tolist() == sexes
    written = pd.read_csv(out / "sex_gap.csv")
    pd.testing.assert_frame_equal(written, forecast.sex_gap([0, 65]), check_dtype=False, rtol=1e-5)


def test_a_sex_without_counts_is_refused():
    panel = both_sexes()
    deaths = np.where(np.array(panel.sexes)[:, None, None, None] == "male", np.nan, panel.deaths)
    with pytest.raises(DataError, match="there are none for male"):
        Pooled().fit(replace(panel, deaths=deaths))


@pytest.mark.parametrize(
    ("options", "words"), [(["--sex", "male"], "needs women and men"), (["--model", "li-lee"], "pooled")]
)
def test_the_option_is_refused_where_it_cannot_apply(run, tmp_path, options, words):
    result = run("forecast", "denmark", "--joint-sexes", "--to", 2020, "--out", tmp_path / "out", *options)
    assert result.exit_code != 0 and words in result.stderr


def test_the_composed_model_gives_the_same_forecast_and_refuses_one_sex(forecast):
    panel = forecast.fit.sexes
    composed = Pooled().compose(panel)
    np.testing.assert_allclose(
        composed.fit(panel).forecast(2063, draws=200).rates(), forecast.rates(), rtol=1e-6
    )
    for model in (composed, replace(composed, together=None)):
        with pytest.raises(ModelError, match="Compose"):
            model.fit(panel.select(sex="male"))


def test_either_sex_can_be_selected_and_compared(forecast):
    expectancy = forecast.select(sex=["female", "male"]).life_expectancy()
    gap = expectancy.compare(sex="male").select(sex="female").to_frame()
    np.testing.assert_array_equal(gap["difference"], forecast.sex_gap()["gap"])
