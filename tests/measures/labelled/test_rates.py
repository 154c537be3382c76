"""Labelled draws, against xarray's own arithmetic on the same draws and pandas' on the same rows."""

import logging
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import stmort
from stmort.engine import draws
from stmort.measures import life_expectancy
from stmort.measures.labelled import parts
from tests.measures.labelled.split import PANEL, ROWS
from tests.measures.schedules import FIVES, TENS, forecast_of, noisy_rates

pytestmark = pytest.mark.usefixtures("two_threads")

RECENT = PANEL.select(years=(2018, 2019))
EXPOSURE = RECENT.to_xarray()["exposure"].isel(cause=0, drop=True)


@pytest.fixture(scope="module", params=["observed", "modelled"])
def rates(request):
    source = PANEL if request.param == "observed" else stmort.fit_parts(PANEL, stmort.NoChange())
    return stmort.rates(source, draws=200).select(years=(2018, 2019))


def drawn(values):
    return values.to_xarray(draws=True)["draws"]


def test_every_label_is_there_with_the_totals(rates):
    assert dict(drawn(rates).sizes) == {
        "draw": 200, "cause": 3, "group": 3, "sex": 2, "location": 3, "age": len(TENS), "year": 2
    }  # fmt: skip
    frame = rates.to_frame()
    assert list(frame)[:5] == ["location", "sex", "group", "cause", "age_start"]
    assert frame["cause"].unique().tolist() == ["cancer", "other", "all"]
    assert frame["location"].iloc[0] == "007"


def test_causes_add_as_rates_and_people_by_exposure_in_every_draw(rates):
    every = drawn(rates)
    assert_allclose(every.sel(cause="all"), every.sel(cause=["cancer", "other"]).sum("cause"))
    each = every.sel(group=["rich", "poor"], cause="cancer")
    assert_allclose(every.sel(group="all", cause="cancer"), each.weighted(EXPOSURE).mean("group"))
    whole = rates.select(cause="cancer").sum(sex="both", group="all", locations={"BC": ["C", "B"]})
    expected = each.sel(location=["B", "C"]).weighted(EXPOSURE.sel(location=["B", "C"]))
    assert_allclose(drawn(whole).squeeze(), expected.mean(["sex", "group", "location"]))


@given(st.permutations(["007", "B", "C"]), st.integers(1, 3), st.sampled_from(["female", "male", "both"]))
def test_selecting_and_adding_up_commute(order, count, sex):
    rates, places = stmort.rates(RECENT, draws=3), order[:count]
    first = rates.select(locations=places, ages=(45, None)).sum(locations="some").select(sex=sex)
    second = rates.select(sex=sex).sum(locations={"some": sorted(places)}).select(ages=(45, None))
    assert_allclose(drawn(first), drawn(second))


def test_an_observed_total_is_that_of_the_rows():
    found = stmort.rates(PANEL).sum(sex="both", group="all", cause="all", locations="nation").to_frame()
    sums = ROWS.groupby(["age_start", "year"])[["deaths", "exposure"]].sum()
    assert_allclose(found["rate"], sums["deaths"] / (sums["exposure"] / 2))


def test_a_gap_is_taken_draw_by_draw(rates):
    men = rates.select(sex="male")
    schedules = drawn(men).sel(cause="all")
    ex = life_expectancy(schedules.to_numpy(), TENS, axis=3, sex="male")  # (draw, group, location, year)
    gap = men.life_expectancy().compare(group="poor").select(group="rich")
    assert_allclose(gap.draws()[:, :, 0], ex[:, 0] - ex[:, 1], atol=1e-9)
    ends = np.sort(ex[:, 0] - ex[:, 1], axis=0)[[4, 195]].reshape(2, -1)
    assert_allclose(gap.to_frame()[["lower", "upper"]].T, ends, atol=0.01)


def test_a_change_and_a_ratio_to_the_whole(rates):
    cancer = rates.select(sex="male", group="all", cause="cancer")
    own, whole = (one.standardised_rate() for one in (cancer, cancer.sum(locations="nation")))
    assert_allclose(own.compare(whole, ratio=True).draws(), own.draws() / whole.draws())
    assert_allclose(own.compare(years=2018).draws(), own.draws() - own.draws()[..., :1])


def test_chunks_and_temporary_files_change_nothing(monkeypatch):
    def result():
        rates = stmort.rates(stmort.fit_parts(PANEL, stmort.NoChange()), draws=6)
        return rates.sum(locations={"a": ["B", "007"], "b": ["C"]}).life_expectancy().to_frame()

    usual = result()
    monkeypatch.setattr(parts, "SCHEDULES_AT_ONCE", 1)
    monkeypatch.setattr(draws, "MEMORY_BYTES", 0)
    assert_allclose(result()[["ex", "lower", "upper"]], usual[["ex", "lower", "upper"]])


def test_all_the_draws_in_memory_stay_within_a_bound(monkeypatch):
    monkeypatch.setattr(draws, "MEMORY_BYTES", 800)
    monkeypatch.setattr(draws, "_in_memory", type(draws._in_memory)())
    stores = [draws.Store(100, (1, 1, 1)) for _ in range(10)]
    assert sum(store._array is not None for store in stores) == draws.STORES_IN_MEMORY


def test_replicates_follow_their_place_and_differ_between_data_sets():
    women = RECENT.select(sex="female", group="rich", cause="all")
    usual, turned = (drawn(stmort.rates(p, draws=150)) for p in (women, women.select(locations=["C", "B"])))
    assert_allclose(turned, usual.sel(location=["C", "B"]))
    alike = drawn(stmort.rates(replace(women, deaths=women.deaths + 1), draws=150))
    assert abs(np.corrcoef(usual[:, 0, -1, 0], alike[:, 0, -1, 0])[0, 1]) < 0.25


def test_a_group_that_is_absent_from_a_place_has_no_weight_there():
    panel = stmort.Panel.from_frame(ROWS.query("not (location == 'B' and group == 'poor')"))
    there = drawn(stmort.rates(panel, draws=2).select(locations="B"))
    assert_allclose(there.sel(group="all"), there.sel(group="rich"))


def test_a_gap_is_left_empty_where_a_life_expectancy_is_absurd():
    rates = noisy_rates(FIVES)
    rates[:, 1] /= 1e4
    gap = forecast_of(rates, FIVES).life_expectancy().compare(locations="L0").to_frame()
    assert gap.groupby("location")["difference"].count().tolist() == [4, 0, 4]


@pytest.mark.parametrize(("count", "level", "needed"), [(20, 95, "200"), (200, 99, "1,000"), (200, 95, None)])
def test_too_few_draws_for_the_level_get_a_warning(caplog, count, level, needed):
    forecast = forecast_of(noisy_rates(FIVES, draws=count), FIVES)
    for read in (
        forecast.rates,
        forecast.life_expectancy().to_frame,
        stmort.inequality(forecast, age=0).to_frame,
    ):
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            read(level)
        assert (f"at least {needed} draws" in caplog.text) if needed else not caplog.text


def test_a_forecast_can_still_be_pickled_once_it_has_been_read():
    forecast = stmort.NoChange().fit(PANEL.split()[0]).forecast(2021, draws=4)
    assert pickle.loads(pickle.dumps(forecast)).to_frame().equals(forecast.to_frame())


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda r: r.select(group="rch"), "Did you mean 'rich'"),
        (lambda r: r.select(cause=["cancer"]).sum(cause="all"), "leaves out some cause"),
        (lambda r: r.sum(group={"x": ["rich", "all"]}), "none twice"),
        (lambda r: r.select(cause="cancer").life_expectancy(), "cancer alone"),
        (lambda r: r.sum(cause={"some": ["cancer"]}).life_expectancy(), "some alone"),
        (lambda r: r.compare(r.life_expectancy()), "compared with like"),
        (lambda r: r.compare(r.select(locations=["B", "C"])), "no location 007"),
        (lambda r: r.life_expectancy().draws(), "one sex at a time"),
        (lambda r: r.compare(), "Compare with"),
    ],
)
def test_what_would_be_wrong_is_refused(step, words):
    with pytest.raises(stmort.DataError, match=words):
        step(stmort.rates(RECENT, draws=2))
