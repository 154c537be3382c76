"""Covariates in `Pooled`, on simulated towns whose deprivation matters most to the young."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from simulate import grid, simulate, with_covariate, with_groups

from stmort import Ages, DataError, ModelError, Pooled, load_fit, save_fit
from stmort.io.write import write_csv
from stmort.terms import Covariate

AGES, MAP = Ages(np.r_[15, 35, 50, 65, 85], np.r_[35, 50, 65, 85, np.inf]), grid(4, 6)
SCORES = np.random.default_rng(3).normal(size=len(MAP.locations))
SCORES = (SCORES - SCORES.mean()) / SCORES.std()
PLANTED = np.interp(AGES.midpoints, [25, 55, 90], [0.45, 0.35, 0.05])
PEOPLE = np.tile([6e4, 3e3], 12)
BASE = simulate(MAP, PEOPLE, AGES, 6)
PANEL, TRUTH = with_covariate(BASE, SCORES, PLANTED)
TABLE = pd.DataFrame({"location": MAP.locations, "income": 50_000 - 8000 * SCORES})


@pytest.fixture(scope="module")
def fit():
    elsewhere = pd.DataFrame({"location": ["elsewhere", "unknown"], "income": [1e9, np.nan]})
    return Pooled(MAP, covariates=pd.concat([TABLE[::-1], elsewhere])).fit(PANEL)


def test_the_planted_effect_is_found_at_each_age_and_reported(fit):
    effect = fit.to_dict()["covariates"]["income"]
    assert effect["unit"] == pytest.approx(8000) and effect["age"] == list(AGES.labels)
    assert (np.abs(effect["coefficient"] + PLANTED) < 3 * np.array(effect["std_error"])).all()
    assert effect["upper"][2] < effect["lower"][4]
    assert f"{effect['rate_ratio'][2]:.3f} ({effect['lower'][2]:.3f} to " in repr(fit)


def test_small_places_borrow_from_similar_ones(fit):
    errors = [np.sqrt(np.mean((one.mode - TRUTH) ** 2)) for one in (fit, Pooled(MAP).fit(PANEL))]
    assert errors[0] < 0.8 * errors[1]


def test_a_saved_fit_forecasts_and_refits_the_same(fit, tmp_path):
    save_fit(fit, tmp_path / "fit.stmort")
    again = load_fit(tmp_path / "fit.stmort")
    assert again.to_dict() == fit.to_dict() and again.model == fit.model
    np.testing.assert_array_equal(*(one.forecast(2008, draws=4).draws.log_rates() for one in (again, fit)))


def inputs(table, panel):
    problem = Pooled(covariates=table, shocks=()).compose(panel)._problem(panel)
    return problem.inputs(horizon=3)[1]["income"]


def test_any_form_of_table_is_matched_by_label():
    series = TABLE.set_index("location")["income"]
    for table in (series, series.rename_axis(None).to_frame(), {"income": dict(series)}):
        np.testing.assert_allclose(inputs(table, PANEL)[:, 0, 0], -SCORES)
    coded = replace(PANEL, locations=[f"{i:05}" for i in range(24)])
    np.testing.assert_allclose(inputs(TABLE.assign(location=range(24)), coded)[:, 0, 0], -SCORES)
    own = Covariate("income", TABLE)
    np.testing.assert_allclose(inputs([own], PANEL)[:, 0, 0], -8000 * SCORES)
    np.testing.assert_allclose(inputs(TABLE, replace(PANEL, causes=("heart",)))[:, 0, 0], -SCORES)


@pytest.mark.parametrize("axis", ["sex", "group"])
def test_sexes_or_groups_in_one_fit_may_have_values_of_their_own(axis):
    panel, labels = with_groups(BASE, MAP, [0.5, 0.5], 0.5).panel, ["group 1", "group 2"]
    if axis == "sex":
        labels = ["female", "male"]
        arrays = {name: getattr(panel, name)[:, 0] for name in ("deaths", "exposure", "rates", "suppressed")}
        panel = replace(panel, groups=(), sexes=labels, **arrays)
    np.testing.assert_allclose(inputs(TABLE, panel)[:, 0, 0], -SCORES)
    table = pd.concat([TABLE.assign(**{axis: labels[1]}, income=-SCORES), TABLE.assign(income=SCORES)])
    values = inputs(table.fillna({axis: labels[0]}), panel)[..., 0]
    np.testing.assert_allclose(values, np.outer(SCORES, np.repeat([1, -1], len(AGES))))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE[2:], "no value for location 'place 00'.* place 01 too"),
        (TABLE.assign(name="Alder"), "Row 0 of the covariate 'name' has 'Alder'"),
        (TABLE.assign(coast=1), "'coast' is 1 in every fitted location"),
        (TABLE.assign(score=SCORES), "'score' cannot be told from 'income'"),
        (pd.concat([TABLE, TABLE[3:4]]), "repeats an earlier one, for location 'place 03'"),
        (TABLE.rename(columns={"location": "town"}), "needs one column named location"),
        (pd.concat([TABLE.assign(group="a"), TABLE.assign(group="b")]), "the data have no groups"),
        ("income.csv", "pandas.read_csv"),
    ],
)
def test_a_faulty_table_is_refused_before_the_fit(table, message):
    with pytest.raises((DataError, ModelError), match=message):
        Pooled(covariates=table).check(PANEL)


def test_one_location_and_old_versions_are_refused():
    with pytest.raises(DataError, match="only one location"):
        Pooled(covariates=TABLE).check(PANEL.select(locations=["place 00"]))
    with pytest.raises(ModelError, match="takes no covariates"):
        Pooled(covariates=TABLE, version="0.2")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("covariates")
    write_csv(PANEL.to_frame(), folder / "data.csv")
    (folder / "income.csv").write_text(TABLE.to_csv(index=False) + "elsewhere,\n")
    return folder / "data.csv", "--covariates", folder / "income.csv", "--out", folder / "out", "--draws", 20


def test_the_commands_take_a_file(run, files):
    result = run("estimate", *files, "--no-report")
    assert "Where income is higher by 8,000, its standard deviation" in result.stderr
    (entry,) = json.loads((files[4] / "fit.json").read_text())
    assert max(entry["covariates"]["income"]["upper"][:3]) < 0.85


def test_text_in_the_file_is_named_by_its_line(run, files, tmp_path):
    TABLE.assign(name="Alder").to_csv(path := tmp_path / "named.csv", index=False)
    result = run("estimate", *files, "--covariates", path)
    assert "line 2, column 3: 'Alder' is not a number. Give each covariate as numbers" in result.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("forecast --to 2010 --model lee-carter", "does not take --covariates: leave"),
        ("excess --from 2005 --model no-change", "does not take --covariates: leave"),
        ("backtest --horizon 1 --models no-change", "None of these models takes --covariates"),
    ],
)
def test_covariates_are_never_ignored(run, files, words, message):
    command, *options = words.split()
    result = run(command, *files, *options)
    assert result.exit_code == 1 and message in result.stderr
