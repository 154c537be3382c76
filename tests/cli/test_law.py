from io import StringIO

import numpy as np
import pandas as pd
import pytest

from tests.models.laws.planted import PLANTED, SINGLE, panel_of, planted_rates


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("law") / "two.csv"
    deaths = np.stack([1e5 * planted_rates("gompertz", SINGLE), np.zeros(100)])
    panel_of(deaths, 1e5, SINGLE).to_frame().drop(columns=["rate", "suppressed"]).to_csv(path, index=False)
    return path


def test_a_row_a_schedule_with_the_bad_one_flagged(run, data):
    result = run("law", "gompertz", data)
    table = pd.read_csv(StringIO(result.stdout))
    assert list(table)[:9] == ["location", "sex", "year", "converged", "deviance", "a", "b", "a_se", "b_se"]
    assert table["converged"].tolist() == [True, False] and "no deaths" in result.stderr
    assert table.loc[0, ["a", "b"]].to_dict() == pytest.approx(PLANTED["gompertz"], rel=1e-4)


def test_several_names_are_ranked(run, data):
    table = pd.read_csv(StringIO(run("law", "weibull,gompertz", data, "--drop", "L1").stdout))
    assert table["law"].tolist() == ["gompertz", "weibull"]


@pytest.mark.parametrize(
    ("name", "column", "rows"),
    [("single-ages", "upper", 111), ("residuals", "residual", 100), ("life-table", "ex", 111)],
)
def test_the_other_tables(run, data, name, column, rows):
    table = pd.read_csv(StringIO(run("law", "gompertz", data, "--drop", "L1", "--table", name).stdout))
    assert table[column].notna().sum() == rows


def test_one_table_needs_no_year(run, data, tmp_path):
    pd.read_csv(data).drop(columns="year").to_csv(tmp_path / "table.csv", index=False)
    table = pd.read_csv(StringIO(run("law", "gompertz", tmp_path / "table.csv", "--drop", "L1").stdout))
    assert table["converged"].tolist() == [True]


def test_an_unknown_law_is_an_error(run, data):
    result = run("law", "gompers", data)
    assert result.exit_code == 1 and "Did you mean 'gompertz'" in result.stderr and not result.stdout
