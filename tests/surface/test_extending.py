"""The contributor's page adds a model, a law, a term and a likelihood from outside the package."""

import ast
import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stmort
from stmort.models import registry
from stmort.models.laws import law
from tests.surface.manual import ROOT, blocks, run_examples

PAGE = ROOT / "docs" / "architecture.md"


@pytest.fixture(scope="module")
def recipes(run):
    run("forecast", "--help")  # a command that is already loaded must learn the new names too
    yield run_examples(PAGE)
    del registry._MODELS["steady"], law.LAWS["modal"]


def test_the_released_recipes_still_run(recipes, monkeypatch):
    """Those that the page still prints have run already."""
    monkeypatch.delitem(law.LAWS, "modal")
    for released in ROOT.glob("tests/surface/manual-*/architecture.md"):
        for block in blocks(released, "python"):
            if block not in blocks(PAGE, "python"):
                exec(block, dict(vars(recipes)))


def test_the_recipes_use_only_public_names():
    for node in ast.walk(ast.parse("".join(blocks(PAGE, "python")))):
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("stmort")
        if isinstance(node, ast.Attribute) and (owner := ast.unparse(node.value)).startswith("stmort"):
            assert "(" in owner or node.attr in eval(owner).__all__


def test_a_new_model_forecasts_with_the_intervals_that_it_implies(recipes):
    rows = recipes.forecast.to_frame().query("year == 2022")
    change = np.log(rows[["lower", "rate", "upper"]] / recipes.women.cells().rates[0, :, -1:])
    np.testing.assert_allclose(change.mean(), stats.norm(-0.2, 0.05).ppf([0.025, 0.5, 0.975]), atol=0.012)
    e60 = recipes.forecast.life_expectancy(age=60).to_frame().query("year >= 2012")["ex"]
    assert e60.is_monotonic_increasing


def test_a_new_model_serves_the_commands(recipes, run, tmp_path):
    data = ["denmark", "--sex", "female", "--ages", "60:89", "--years", "2000:2012"]
    assert run("forecast", *data, "--model", "steady", "--to", 2022, "--out", tmp_path).exit_code == 0
    written = pd.read_csv(tmp_path / "forecast.csv")
    np.testing.assert_allclose(written["rate"], recipes.forecast.to_frame()["rate"], rtol=1e-5)
    assert "SteadyImprovement" in (tmp_path / "report.html").read_text(encoding="utf-8")
    scores = stmort.backtest(recipes.women, [recipes.SteadyImprovement()], origins=2009, horizon=3)
    assert np.isfinite(scores.by("horizon")["deviance"]).sum() == 3


def test_a_class_from_outside_is_named_when_it_cannot_be_saved(recipes, tmp_path):
    for fit, name in ((recipes.forecast.fit, "SteadyFit"), (recipes.fit, "Step")):
        with pytest.raises(stmort.ModelError, match=name):
            stmort.save_fit(fit, tmp_path / "fit.stmort")
    assert not any(tmp_path.iterdir())


def test_a_new_law_is_gompertz_in_other_terms(recipes, run):
    gompertz = stmort.fit_law(recipes.women.select(years=(2012, 2012)), "gompertz").parameters
    a, b = gompertz["a"], gompertz["b"]
    assert recipes.curve.parameters == pytest.approx({"mode": np.log(b / a) / b, "spread": 1 / b}, rel=1e-4)
    printed = run("law", "modal", "denmark", "--sex", "female", "--ages", "60:89", "--years", "2012").stdout
    assert pd.read_csv(io.StringIO(printed))["spread"].item() == pytest.approx(1 / b, rel=1e-4)


def test_a_new_term_and_likelihood_recover_what_was_planted(recipes):
    women, years = recipes.women, np.arange(2000, 2016)
    rates = 5e-5 * np.exp(0.09 * women.ages.starts[:, None] - 0.02 * (years - 2000) + 0.15 * (years >= 2007))
    fit = recipes.model.fit(replace(women, deaths=0.9 * women.exposure * rates[:, :13]))
    assert fit.parameters["step.size"] == pytest.approx(0.15, abs=1e-3)
    drawn = fit.forecast(to=2015).to_frame().pivot(index="age_start", columns="year", values="rate")
    np.testing.assert_allclose(drawn, rates, rtol=0.005)
