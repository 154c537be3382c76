"""The commands that take one population either use a split file rightly, or say how to choose from it."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stmort
from stmort.cli.relate import _standard
from stmort.io.write import write_csv
from tests.measures.split_towns import split_towns

PANEL = split_towns()


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    write_csv(PANEL.to_frame(), path := tmp_path_factory.mktemp("split") / "data.csv")
    return path


@pytest.mark.parametrize(("chosen", "advice"), [((), "--cause"), (("--cause", "all"), "--group")])
@pytest.mark.parametrize("command", ["law gompertz {}", "relate {} --standard Alder", "trend {} --to 2030"])
def test_a_command_for_one_population_says_how_to_choose(run, data, tmp_path, command, chosen, advice):
    words = [word.format(data) for word in command.split()]
    result = run(*words, *chosen, *(["--out", tmp_path / "out"] if "trend" in words else []))
    assert result.exit_code == 1 and f"Choose one with {advice}" in result.stderr


@pytest.mark.parametrize(
    ("chosen", "words"), [((), "Choose one with --cause"), (("--cause", "heart"), "of heart alone")]
)
def test_probabilities_are_of_all_causes(run, tmp_path, chosen, words):
    unknown = np.full(PANEL.deaths.shape, np.nan)
    write_csv(replace(PANEL, deaths=unknown, exposure=unknown).to_frame(), path := tmp_path / "q.csv")
    assert words in run("lifetable", path, "--probabilities", "--group", "poor", *chosen).stderr


def test_the_curve_of_one_cause_has_no_life_expectancy():
    fit = stmort.fit_law(PANEL.select(group="all", cause="heart", years=2019, ages=(45, None)), "gompertz")
    for table in (fit.life_expectancy, fit.select(location="Alder").life_table):
        with pytest.raises(stmort.DataError, match="heart alone"):
            table()


def test_a_split_standard_gives_all_its_groups_and_the_datas_cause(data):
    standard = _standard(str(data), None, None, PANEL.select(group="poor", cause="heart"))
    np.testing.assert_array_equal(standard.deaths, PANEL.select(cause="heart").deaths.sum(axis=0))


def test_inequality_counts_nobody_twice(run, tmp_path):
    rows = ["A,poor,75,1", "A,rich,80,3", "B,poor,74,2", "B,rich,82,2"]

    def indices(lines, column="group"):
        path = tmp_path / "table.csv"
        path.write_text("\n".join([f"location,{column},life_expectancy,population_share", *lines]))
        return run("inequality", path)

    plain, totalled = (indices(lines).stdout for lines in (rows, [*rows, "A,all,78.7,4", "B,all,78,4"]))
    assert plain == totalled and len(pd.read_csv(io.StringIO(plain))) == 2
    assert "several causes" in indices(rows, "cause").stderr
