import numpy as np
import pandas as pd
import pytest

from stmort import LatentModel, LeeCarter, LiLee, ModelError, Panel, StmortError, backtest
from stmort.skeletons import FreeLevels
from stmort.terms import Covariate, Trend
from tests.models.rivals import panel_of
from tests.validation.toys import PANEL, Diary, LastYear


def spans(result):
    return result.folds[["first_year", "origin", "last_year"]].to_numpy().tolist()


def test_the_default_origin_holds_out_the_last_years():
    assert spans(backtest(PANEL, LastYear(), horizon=4)) == [[2000, 2010, 2014]]


def test_rolling_origins_expand_or_slide_and_stop_with_the_data():
    options = {"origins": range(2008, 2014, 2), "horizon": 3}
    growing, sliding = (backtest(PANEL, [LastYear()], window=window, **options) for window in (None, 5))
    assert spans(growing) == [[2000, 2008, 2011], [2000, 2010, 2013], [2000, 2012, 2014]]
    assert spans(sliding) == [[2004, 2008, 2011], [2006, 2010, 2013], [2008, 2012, 2014]]
    assert growing.by("horizon")[["horizon", "cells"]].to_numpy().tolist() == [[1, 60], [2, 60], [3, 40]]


def test_sexes_are_scored_apart():
    cells = PANEL.to_frame()
    both = Panel.from_frame(pd.concat([cells.assign(sex="female"), cells.assign(sex="male", deaths=9)]))
    scores = backtest(both, [LastYear()], horizon=3).by().set_index("sex")
    assert scores.loc["male", "deviance"] == pytest.approx(0, abs=1e-12)
    assert (
        scores.loc["female", "deviance"] == backtest(PANEL, [LastYear()], horizon=3).by()["deviance"].item()
    )


def test_models_of_one_class_are_named_by_their_options():
    result = backtest(PANEL, [LeeCarter(), LeeCarter(method="poisson"), LastYear()], horizon=3, draws=20)
    assert list(result.by()["model"]) == ["LeeCarter", "LeeCarter(method='poisson')", "LastYear"]


def test_a_failed_fold_is_recorded_and_the_rest_go_on(tmp_path, caplog):
    (tmp_path / "raise-2009").write_text("error")
    result = backtest(PANEL, {"mine": Diary(tmp_path), "other": LastYear()}, origins=[2009, 2010], horizon=3)
    assert list(result.folds["status"]) == ["failed", "scored", "scored", "scored"]
    assert result.failures[["origin", "error"]].to_numpy().tolist() == [[2009, "ZeroDivisionError: planted"]]
    assert list(result.by()["cells"]) == [60, 120]
    assert "mine, both, origin 2009 failed" in caplog.text
    assert "3 of 4 folds" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": [2010, 2020]}, "2020 is outside the data, 2000 to 2014.* from 2002 to 2013"),
        ({"origins": [2010, 2014]}, "2014 leaves no years to test"),
        ({"origins": [2001, 2010]}, "too few years to fit: 3"),
        ({"origins": 2005, "window": 8}, "too few years to fit: 8"),
        ({"origins": []}, "at least one origin"),
        ({"origins": 2010.5}, "origin must be a whole number"),
        ({"origins": "2010"}, "origin must be a whole number"),
        ({"horizon": 13}, "Too few years.*shorter horizon"),
        ({"horizon": 0}, "horizon must be a whole number from 1"),
        ({"window": 2}, "window must be a whole number of at least 3"),
        ({"draws": 1}, "draws must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options_are_refused_before_any_fit(tmp_path, options, message):
    model = Diary(tmp_path)
    with pytest.raises(StmortError, match=message):
        backtest(PANEL, [model], **{"horizon": 3, **options})
    assert model.fitted() == []


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ([], "at least one model"),
        ([LeeCarter], r"LeeCarter\(\) for LeeCarter"),
        ("lee-carter", "'lee-carter' is not a model"),
        ([LastYear(), LastYear(2)], "Two models are called LastYear"),
    ],
)
def test_bad_models_are_refused(models, message):
    with pytest.raises(ModelError, match=message):
        backtest(PANEL, models, horizon=3)


def test_a_models_own_check_runs_before_any_fit(tmp_path):
    class Fussy(LastYear):
        def check(self, panel, to):
            if to > 2012:
                raise ModelError(f"No covariate for {to}.")

    first = Diary(tmp_path)
    with pytest.raises(ModelError, match="Fussy, both, origin 2010: No covariate for 2013"):
        backtest(PANEL, [first, Fussy()], origins=[2009, 2010], horizon=3)
    assert first.fitted() == []


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.cos(np.arange(13)), "origin 2010: The covariate 'income' has no future value for year 2013"),
        (np.arange(15), "origin 2009: .*'income' cannot be told"),
    ],
)
def test_a_covariate_that_ends_or_is_the_trend_is_refused_before_any_fit(tmp_path, values, message):
    income = Covariate("income", pd.DataFrame({"year": 2000 + np.arange(len(values)), "income": values}))
    first = Diary(tmp_path)
    with pytest.raises(ModelError, match=message):
        backtest(
            PANEL, [first, LatentModel(FreeLevels(), [Trend(), income])], origins=[2009, 2010], horizon=3
        )
    assert first.fitted() == []


@pytest.mark.parametrize(("rival", "empty"), [(LiLee(), []), (LeeCarter(), [1])])
def test_too_few_years_for_a_rival_are_refused_before_any_fit(tmp_path, rival, empty):
    deaths, first = PANEL.deaths[0].copy(), Diary(tmp_path)
    deaths[..., empty] = np.nan
    with pytest.raises(ModelError, match=r"origin 2002: .* needs at least . years with data"):
        backtest(panel_of(deaths, 1e5), [first, rival], origins=2002, horizon=3)
    assert first.fitted() == []


def test_an_origin_with_nothing_to_score_is_refused():
    deaths = PANEL.deaths[0].copy()
    deaths[..., 12:] = np.nan
    with pytest.raises(StmortError, match="2011 has nothing to score"):
        backtest(panel_of(deaths, 1e5), [LastYear()], horizon=3)
