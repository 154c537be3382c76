import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stmort
from tests.measures.schedules import FIVES, hazard, panel_of

DANES = ("denmark", "--sex", "female", "--years", "2011:2012")


def printed(result):
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout), dtype={"location": str})


@pytest.fixture(scope="module")
def danes():
    return stmort.read_panel("denmark").select(sex="female", years=(2011, 2012))


@pytest.fixture
def counties(tmp_path):
    rates = hazard(FIVES.midpoints)[:, None] * np.array([0.5, 1, 2])[:, None, None]
    frame = panel_of(1e4 * rates, 1e4, FIVES).to_frame().drop(columns=["rate", "suppressed"])
    frame.replace({"L0": "01", "L1": "02", "L2": "03"}).to_csv(tmp_path / "counties.csv", index=False)
    return tmp_path / "counties.csv"


def test_the_table_goes_to_standard_output_and_the_closure_to_standard_error(run):
    result = run("lifetable", *DANES)
    table = printed(result)
    assert ",".join(table) == "location,sex,year,age_start,age_end,mx,qx,ax,lx,dx,Lx,Tx,ex"
    assert list(table.age_start) == 2 * list(range(100))
    assert list(table.index[table.age_end.isna()]) == [99, 199]
    assert table.lx[0] == 100_000
    assert_allclose(table.ex, table.Tx / table.lx)
    assert "Kannisto" in result.stderr


def test_the_choices_reach_the_table(run, danes):
    options = ("--a0", 0.2, "--ax", "constant", "--closure", "weibull", "--abridge", "0,1,65,85+")
    expected = stmort.life_table(danes, a0=0.2, ax="constant", closure="weibull").to_frame([0, 1, 65, 85])
    assert_allclose(printed(run("lifetable", *DANES, *options)).loc[:, "mx":], expected.loc[:, "mx":])


@pytest.mark.parametrize(
    ("options", "ask"),
    [
        ("life-expectancy --at-age 0,65", lambda table: table.life_expectancy([0, 65])),
        ("survival --at-age 15,60", lambda table: table.survival(15, 60)),
        ("disparity", lambda table: table.disparity()),
        (
            "annuity --at-age 65 --interest 0 --timing immediate",
            lambda t: t.annuity(65, interest=0, timing="immediate"),
        ),
        ("standardised-rate --standard european", lambda table: table.standardised_rate("european")),
    ],
)
def test_each_measure_comes_with_its_interval(run, danes, options, ask):
    rows = printed(
        run("lifetable", *DANES, "--draws", 50, "--seed", 3, "--level", 80, "--measure", *options.split())
    )
    expected = ask(stmort.life_table(danes, draws=50, seed=3)).to_frame(80)
    assert list(rows) == list(expected)
    assert_allclose(rows.iloc[:, -3:], expected.iloc[:, -3:])


def test_cohorts_are_labelled_by_their_year_of_birth(run):
    table = printed(
        run("lifetable", "denmark", "--sex", "male", "--cohort", "--from-age", 65, "--abridge", 65)
    )
    assert list(table.cohort) == list(range(1909, 1915))


def test_locations_add_up_to_regions(run, counties, tmp_path):
    (tmp_path / "regions.csv").write_text("Location,Region\n01,007\n03,007\n02,south\n")
    table = printed(run("lifetable", counties, "--regions", tmp_path / "regions.csv"))
    assert_allclose(table.query("location == '007'").mx, 1.25 * hazard(FIVES.midpoints))
    assert_allclose(
        printed(run("lifetable", counties, "--regions", "all")).mx, 3.5 / 3 * hazard(FIVES.midpoints)
    )


def test_probabilities_give_back_their_table(run, counties, tmp_path):
    table = printed(run("lifetable", counties, "--ages", "0:80", "--closure", "constant"))
    table[["location", "year", "age_start", "age_end", "qx"]].to_csv(tmp_path / "q.csv", index=False)
    options = ("--rate-column", "qx", "--probabilities", "--closure", "constant")
    again = printed(run("lifetable", tmp_path / "q.csv", *options))
    assert_allclose(again.loc[:, "mx":], table.loc[:, "mx":], rtol=1e-9)


def test_a_small_population_with_no_year_gives_a_whole_table(run, tmp_path):
    rows = "age,deaths,exposure\n50-59,0,40\n60-69,1,30\n70-79,3,1.5\n80-89,0,0\n90+,0,0\n"
    (tmp_path / "village.csv").write_text(rows)
    result = run("lifetable", tmp_path / "village.csv")
    table = printed(result)
    assert np.isfinite(table.loc[:, "mx":]).all(axis=None)
    assert_allclose(table.mx[:3], [0, 1 / 30, 2])
    assert_allclose(table.qx[[0, 2]], [0, 1])
    assert_allclose(table.lx[3:], 0, atol=1e-9)
    assert "fall back" in result.stderr


def test_a_hole_is_named(run, counties):
    pd.read_csv(counties).query("age_start != 40").to_csv(counties, index=False)
    result = run("lifetable", counties)
    assert (result.exit_code, result.stdout) == (1, "")
    assert "hole at age 40-44" in result.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--at-age 65", "--at-age does not apply without --measure"),
        ("--measure disparity --interest 0.02", "--interest does not apply to --measure disparity"),
        ("--measure survival --at-age 15", "two ages"),
        ("--measure annuity", "needs --interest"),
        ("--measure life-expectancy --at-age 67", "nearest start at 65 and 70"),
        ("--abridge young", "not a list of ages"),
        ("--a0 2", "a number from 0 to 1"),
        ("--probabilities", "have deaths and exposures"),
        ("--cohort", "takes 85 years"),
        ("--regions nowhere.csv", "nowhere.csv"),
    ],
)
def test_bad_options_are_refused(run, counties, options, words):
    result = run("lifetable", counties, *options.split())
    assert result.exit_code != 0
    assert words in result.stderr
