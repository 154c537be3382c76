import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stmort._core.bundled import bundled
from stmort.measures.inequalities.weights import WEIGHTINGS

COUNTRIES = bundled("data/szulc/hmd12_life_expectancy.csv")
HEADER = "name,life_expectancy,population_share\n"


@pytest.fixture
def ask(run, tmp_path):
    def ask(text, *options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return run("inequality", tmp_path / "table.csv", *options)

    return ask


def printed(result):
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout), dtype={"name": str})


def test_szulc_s_women(run):
    result = run("inequality", COUNTRIES, "--sex", "female", "--total", 80.75)
    table = printed(result)
    assert list(table)[:4] == ["weighting", "gini", "theil", "ge2"]
    assert tuple(table.weighting) == WEIGHTINGS
    gini = table.set_index("weighting").gini[["equal", "shares", "least-absolute"]]
    assert_allclose(100 * gini, [1.9544, 2.22533, 2.19255], atol=5e-4)
    assert_allclose(table.theil_within + table.theil_between, table.theil)
    assert "closed-form weights go negative" in result.stderr


def test_the_weights_themselves_with_a_floor_and_a_pinned_share(run):
    options = ("--weights", "--weighting", "cubic,least-squares", "--floor", 0.004, "--pinned", "Japan")
    table = printed(run("inequality", COUNTRIES, "--sex", "men", "--total", 74.49, *options)).set_index(
        "country"
    )
    assert_allclose(table.life_expectancy @ table[["cubic", "least-squares"]], 74.49, rtol=0, atol=1e-10)
    assert table.cubic["Japan"] == pytest.approx(0.160463)
    assert table["least-squares"].min() == 0.004


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "01,70.5,0.25\n02,80.5,0.75\n",
        HEADER + "01,70.5,25%\n02,80.5,75%\n\n",
        HEADER + '01,70.5,"1,000,000"\n02,80.5,"3,000,000"\nTotal,78,"4,000,000"\n',
        "\ufeffName;Life expectancy;Population share\n01;70,5;25\n02;80,5;75\n",
    ],
    ids=["fractions", "percentages", "counts and their total", "a European spreadsheet"],
)
def test_tables_as_people_keep_them(ask, text):
    table = printed(ask(text, "--weights"))
    assert list(table.name) == ["01", "02"]
    assert_allclose(table[["life_expectancy", "shares"]], [[70.5, 0.25], [80.5, 0.75]])


def test_two_populations_by_hand(ask):
    table = printed(ask("life_expectancy,population_share\n60,1\n80,1\n", "--total", 75)).set_index(
        "weighting"
    )
    assert table.gini["shares"] == pytest.approx(0.25 * 20 / 70)
    assert table.ge2["least-squares"] == pytest.approx(0.25 * 0.75 * 20**2 / 75**2 / 2)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (
            HEADER + "a,70,1\nb,80,1\n",
            "--total 81",
            "outside the range of the groups' life expectancies, 70 to 80",
        ),
        (HEADER + "a,70,1\nb,80,1\n", "--total nan", "must be positive"),
        (HEADER + "a,70,1\nb,80,1\n", "--weighting logit", "needs the total"),
        (HEADER + "a,70,1\nb,80,1\n", "--pinned c", "0 rows have the label 'c'"),
        (HEADER + "a,70,1\nb,80,1\n", "--sex male", "no column sex"),
        (HEADER + "a,70,1\nb,,1\n", "", "line 3 has no life_expectancy"),
        (HEADER + "a,70,1\nb,80,NA\n", "", "line 3 has no population_share"),
        (HEADER + "a,70,1\nb,old,1\n", "", "line 3, column 2: 'old' is not a number"),
        (HEADER + "a,70,1\nb,80,5,1\n", "", "line 3 has 4 cells"),
        (HEADER + "a,70,1\nb,80,-1\n", "", "none negative"),
        (HEADER + "a,70,1\n", "", "at least two"),
        (HEADER, "", "no rows"),
        ("name,e0\na,70\n", "", "needs one column named life_expectancy. Its columns are name, e0"),
        ("life_expectancy,population_share,group\n70,1,a\n80,1,\n", "", "line 3 has no group"),
        (COUNTRIES.read_text(), "--total 80", "Choose one with --sex"),
    ],
)
def test_bad_tables_are_refused(ask, text, options, words):
    result = ask(text, *options.split())
    assert (result.exit_code, result.stdout) == (1, "")
    assert words in result.stderr
