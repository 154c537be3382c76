import numpy as np
import pandas as pd
import pytest

from stmort import NoChange, backtest
from tests.models.rivals import exact
from tests.validation.toys import PANEL, TRUTH, Fixed

RATES = np.exp(TRUTH)
FRAME = exact(TRUTH, exposure=1.0).to_frame()


def run(answer):
    return backtest(PANEL, [Fixed(answer)], horizon=3)


@pytest.mark.parametrize(
    "answer",
    [
        RATES[..., 12:],
        RATES.tolist(),
        np.stack([RATES] * 4),
        FRAME.sample(frac=1, random_state=0),
        exact(TRUTH),
    ],
    ids=["future years", "lists", "draws", "shuffled frame", "anything with to_frame"],
)
def test_every_form_of_a_forecast_scores_the_same(answer):
    pd.testing.assert_frame_equal(run(answer).scores, run(RATES).scores)


def test_a_forecast_scores_as_its_own_draws_do():
    forecast = NoChange().fit(PANEL.select(years=(2000, 2011))).forecast(2014)
    pd.testing.assert_frame_equal(run(forecast).scores, run(np.exp(forecast.draws.log_rates())).scores)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "It gave a NoneType"),
        (RATES[0], r"= \(4, 5, 3\), with or without"),
        (RATES[..., :2], r"It gave the shape \(4, 5, 2\)"),
        (TRUTH, "North, age 0-19, 2012 is -7.42"),
        (0 * RATES, "is 0. Every cell needs a positive"),
        (1e-200 * RATES, "too extreme"),
        (FRAME[:-1], r"West, age 80\+, 2014 is missing"),
        (FRAME.drop(columns="rate"), "no column rate"),
        (pd.concat([FRAME, FRAME]), "twice"),
    ],
)
def test_a_forecast_that_cannot_be_scored_says_why(answer, message):
    assert run(answer).failures["error"].str.contains(message).item()
