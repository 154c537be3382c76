from io import StringIO

import pandas as pd
import pytest

from stmort._core.bundled import bundled

INSURED, MEN = bundled("data/hannerz/insured_1982.csv"), bundled("data/hannerz/men_1983.csv")
WOMEN = ("relate", INSURED, "--sex", "female", "--standard", "sweden-1982")


def test_the_table_of_models_and_each_groups_life_expectancy(run):
    result = run(*WOMEN)
    table = pd.read_csv(StringIO(result.stdout))
    assert len(table) == 27 and table["selected"].sum() == 1
    assert f"Smallest permissible model, female: {table['model'][table['selected']].item()}" in result.stderr
    ex = pd.read_csv(StringIO(run(*WOMEN, "--table", "life-expectancy").stdout))
    for row in ex.itertuples():
        assert f"{row.ex:.2f}  ({row.lower:.2f} to {row.upper:.2f})" in result.stderr
    assert ex["location"].tolist() == ["1-5 years", "11+ years", "6-10 years"]


def test_chosen_models(run):
    result = run(*WOMEN, "--model", "standard", "--model", "level=separate,old-age=common")
    assert pd.read_csv(StringIO(result.stdout))["parameters"].tolist() == [4, 0]


def test_one_relation_says_which_estimator_it_used(run):
    result = run(
        "relate", MEN, "--standard", "sweden", "--relation", "odds", "--estimator", "observed-expected"
    )
    row = pd.read_csv(StringIO(result.stdout), index_col="location").loc["divorced"]
    assert row["odds_ratio"] == pytest.approx(1.76642, abs=1e-5) and row["estimator"] == "observed-expected"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*WOMEN, "--estimator", "observed-expected"), "needs --relation"),
        ((*WOMEN, "--relation", "odds", "--terms", "level"), "cannot go with --relation"),
        ((*WOMEN, "--model", "level"), "write it as"),
        ((*WOMEN, "--model", "level=separate", "--model", "adult=common"), "not nested"),
        (("relate", MEN, "--standard", "norway"), "is not a file"),
        (("relate", MEN, "--standard", "denmark", "--standard-year", 1800), "No year"),
    ],
)
def test_mistakes_are_named(run, arguments, message):
    result = run(*arguments)
    assert result.exit_code and message in result.stderr and not result.stdout
