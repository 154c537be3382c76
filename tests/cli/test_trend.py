import json

import pandas as pd
import pytest

from tests.models.trend import samples

QUICK = ("--to", 2039, "--draws", 200, "--no-report")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Two simulated locations of each sex. The men of L1 have only their last ten years."""
    path, frames = tmp_path_factory.mktemp("trend") / "data.csv", []
    for seed, sex in enumerate(("male", "female")):
        frames.append(samples.panel(samples.indices(seed), samples.indices(seed + 2), sex=sex).to_frame())
    frame = pd.concat(frames).query("location == 'L0' or sex == 'female' or year >= 2010")
    frame.drop(columns=["rate", "suppressed"]).to_csv(path, index=False)
    return path


def test_one_population_gives_an_object_and_the_files_of_a_forecast(run, data, tmp_path):
    result = run("trend", data, "--target", "L0:male", "--shocks", "1990", "--out", tmp_path, *QUICK)
    assert "L0 (male): kappa1 most likely changed trend in 2000" in result.stderr
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"fit.json", "forecast.csv", "life_expectancy.csv", "longevity.csv", "trend.json"}
    trend = json.loads((tmp_path / "trend.json").read_text())
    for index in (trend["kappa1"], trend["kappa2"]):
        assert {"p", "mu", "sigma"} < set(index) and all(len(f["years"]) == f["k"] for f in index["fits"])
        assert sum(fit["weight"] for fit in index["fits"]) == pytest.approx(1)
    rates, values = (pd.read_csv(tmp_path / name) for name in ("forecast.csv", "longevity.csv"))
    assert len(rates) == 40 * 60 and (rates["lower"] < rates["upper"]).all()
    assert len(values) == 4 * 21 and set(values["age"]) == {65} and values.notna().all(axis=None)


def test_a_pool_spans_the_sexes_and_serves_a_short_history(run, data, tmp_path):
    pooling = ("--pooling", "average", "--reference", "none", "--weight", "L0=1", "--at-age", 65)
    result = run("trend", data, "--drop", "L0", *pooling, "--out", tmp_path, *QUICK)
    assert result.exit_code == 1 and "Pooling needs two populations" in result.stderr
    run("trend", data, "--target", "L1", *pooling, "--out", tmp_path, *QUICK)
    female, male = json.loads((tmp_path / "trend.json").read_text())
    assert set(male["pooled_with"]) == {"L0:female", "L0:male", "L1:female"}
    assert male["kappa1"]["p"] == female["kappa1"]["p"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--target", "L1:male"], "use --pooling bayesian"),
        (["--target", "L9"], "no location 'L9'"),
        (["--target", "L0:adults"], "LOCATION:SEX"),
        (["--target", "L1:male", "--years", "1980:2000"], "has no data"),
        (["--pooling", "average", "--weight", "L0"], "write it as USA=2"),
        (["--pooling", "average", "--weight", "L0=-1"], "cannot be negative"),
        (["--pooling", "average", "--weight", "L0=0"], "all zero"),
        (["--pooling", "average", "--weight", "L0=1", "--weight", "L0=2"], "L0 is given twice"),
        (["--shocks", "the war"], "is not a year"),
        (["--at-age", "30"], "30"),
        (["--interest", "2"], "--interest"),
    ],
)
def test_mistakes_get_a_message_and_write_nothing(run, data, tmp_path, options, words):
    result = run("trend", data, *options, "--out", tmp_path / "out", *QUICK)
    assert result.exit_code != 0 and words in result.stderr.splitlines()[-1]
    assert not (tmp_path / "out").exists()
