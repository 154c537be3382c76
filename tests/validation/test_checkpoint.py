import threading

import pandas as pd
import pytest

from stmort import backtest
from tests.models.rivals import panel_of
from tests.validation.toys import PANEL, Diary, LastYear

ORIGINS = [2008, 2009, 2010]


@pytest.fixture
def resume(tmp_path):
    """Run a backtest that keeps its folds, and return it with the origins that it had to fit."""

    def run(panel=PANEL, factor=1.0, **options):
        model = Diary(tmp_path, factor)
        options = {"origins": ORIGINS, "horizon": 3, "draws": 50, **options}
        return backtest(panel, {"mine": model}, checkpoint=tmp_path / "folds", **options), model.fitted()

    return run


def test_an_interrupted_run_resumes_to_the_same_scores(resume, tmp_path):
    (tmp_path / "raise-2009").write_text("interrupt")
    with pytest.raises(KeyboardInterrupt):
        resume()
    assert Diary(tmp_path).fitted() == [2008]
    resumed, fitted = resume()
    assert fitted == [2009, 2010]
    whole = backtest(PANEL, {"mine": LastYear()}, origins=ORIGINS, horizon=3, draws=50)
    pd.testing.assert_frame_equal(resumed.scores, whole.scores, check_exact=True)
    assert resume()[1] == []


@pytest.mark.parametrize(
    "change", [{"factor": 1.1}, {"horizon": 2}, {"window": 5}, {"draws": 60}, {"seed": 1}]
)
def test_a_changed_model_or_option_is_fitted_again(resume, change):
    resume()
    assert resume(**change)[1] == ORIGINS


@pytest.mark.parametrize(("year", "touched"), [(2000, ORIGINS), (2013, [2010]), (2014, [])])
def test_changed_data_refit_the_folds_that_use_them(resume, year, touched):
    resume()
    deaths = PANEL.deaths[0].copy()
    deaths[1, 2, year - 2000] += 1
    assert resume(panel_of(deaths, 1e5))[1] == touched


def test_failed_and_damaged_folds_are_run_again(resume, tmp_path):
    (tmp_path / "raise-2009").write_text("error")
    resume()
    assert resume()[1] == [2009]
    for file, text in zip((tmp_path / "folds").iterdir(), ['{"fold": "mi', "[]", "{}"], strict=True):
        file.write_text(text)
    assert resume()[1] == ORIGINS


def test_a_model_that_cannot_be_fingerprinted_never_resumes(tmp_path):
    model = Diary(tmp_path)
    model.lock = threading.Lock()
    for _ in range(2):
        backtest(PANEL, [model], horizon=3, checkpoint=tmp_path / "folds")
    assert model.fitted() == [2011, 2011]
