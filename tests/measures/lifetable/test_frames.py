import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from stmort.errors import DataError
from stmort.measures import life_table
from tests.measures.schedules import FIVES, SINGLE, TENS, hazard


@given(st.sampled_from([SINGLE[:91], SINGLE[60:91], FIVES[:-1], TENS[:-1]]), st.integers(0, 1000))
def test_tables_from_rates_probabilities_and_counts_agree(ages, seed):
    generator = np.random.default_rng(seed)
    rates = generator.uniform(0.3, 3) * hazard(ages.midpoints) * generator.uniform(0.7, 1.3, len(ages))
    exposure = generator.uniform(10, 1e5, len(ages))
    labels = pd.DataFrame({"sex": "male", "age": ages.starts, "age_end": ages.ends})

    def table(**columns):
        return life_table(labels.assign(**columns), closure="constant").to_frame().loc[:, "mx":]

    expected = table(mx=rates)
    from_probabilities = table(qx=expected.qx[:-1])
    assert_allclose(from_probabilities.qx, expected.qx, rtol=1e-9)
    if expected.qx[:-1].max() < 1 - 1e-12:  # every rate above some bound gives a probability of 1
        assert_allclose(from_probabilities, expected, rtol=1e-9)
    assert_allclose(table(deaths=rates * exposure, exposure=exposure), expected, rtol=1e-9)


def test_the_open_group_of_a_table_of_probabilities_comes_from_a_law():
    age = np.arange(60, 101)
    rates = np.exp(-10 + 0.09 * (age + 0.5))
    table = life_table(pd.DataFrame({"age": age, "qx": np.where(age < 100, rates / (1 + rates / 2), 1)}))
    assert "stop before age 100" in table.notes[0]
    assert_allclose(table.to_frame([*age, 101]).mx[:-1], rates)


@pytest.mark.parametrize(("last", "width"), [(100, 1), (120, 1), (95, 5)])
def test_a_table_ends_at_a_probability_of_one(last, width, caplog):
    age, qx = last - width * np.arange(4)[::-1], [0.3, 0.4, 0.6, 1]
    table = life_table(pd.DataFrame({"age": age, "age_end": age + width, "qx": qx}))
    frame = table.to_frame()
    assert_allclose(frame[["age_start", "age_end", "qx"]].T, [age, age + width, qx])
    assert_allclose(frame.lx, [100_000, 70_000, 42_000, 16_800])
    assert [record for record in caplog.records if record.levelname == "WARNING"] == []
    assert "probability of dying is 1" in table.notes[-1]
    if width == 1:
        assert frame.ex[0] == pytest.approx(0.5 + 0.7 + 0.42 + 0.168)
        assert table.annuity(last, interest=0.02).to_frame().annuity.item() == pytest.approx(1)


def test_a_table_with_survivors_is_closed_even_beside_one_without():
    rows = pd.DataFrame({"year": [2000, 2000, 2001, 2001], "age": [99, 100] * 2, "qx": [0.4, 1, 0.4, 0.43]})
    last = life_table(rows.assign(age_end=rows.age + 1)).to_frame().query("age_start == 101")
    assert_allclose(last.lx, [0, 34_200], atol=1e-6)


def test_rates_alone_have_no_interval():
    frame = life_table(pd.DataFrame({"age": [70, 71], "mx": [0.4, 0.5]})).life_expectancy().to_frame()
    assert list(frame) == ["location", "sex", "year", "age", "ex"]
    assert frame.ex[0] == pytest.approx(13 / 6)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"age": [70, 71], "deaths": [1, 2]}, "needs rows with"),
        ({"age": [70, 71], "qx": [1.2, 1]}, "above 1"),
        ({"age": ["70", "71+"], "mx": [0.1, 0.2]}, "must hold numbers"),
        ({"age": [70], "qx": [1]}, "closed age group"),
    ],
)
def test_bad_frames_are_refused(columns, words):
    with pytest.raises(DataError, match=words):
        life_table(pd.DataFrame(columns))
