import pytest

import stmort
from stmort.report import write_backtest_report
from tests.report import samples


@pytest.mark.parametrize("width", [1280, 360])
def test_the_report_names_the_best_model_and_shows_each_place(browser, tmp_path, width):
    result = samples.backtest()
    write_backtest_report(tmp_path / "report.html", result, boundaries="us-states")
    page = browser.open(tmp_path / "report.html", width)
    assert page.text("h1") == "The <i>true</i> model made the most accurate forecasts of the 3 scored"
    assert "did better at 6 of 6 locations, at 4 of 4 horizons and at 2 of 2 origins" in page.text(
        ".findings"
    )
    lowest = result.by("overall").groupby("sex")["deviance"].min()
    assert page.texts("#scores td.best:nth-child(2)") == [f"{value:,.2f}" for value in lowest]
    slopes = result.by("overall").sort_values(["sex", "deviance"])["gap_slope"]
    assert page.texts("#scores td:nth-last-child(2)") == [f"{value:.2f}" for value in slopes]
    assert {"Deviance above Poisson noise", "Bias of total deaths"} <= set(page.texts("#score option"))
    assert "the slope of true on forecast gaps" in page.text(".findings")

    page.choose("#location", samples.HOSTILE[1])
    page.choose("#sex", "Males")
    rows = result.by("location").query("sex == 'male' and location == @samples.HOSTILE[1]")
    assert page.texts("#local td:nth-child(2)") == [f"{value:,.2f}" for value in sorted(rows["deviance"])]
    for score in page.texts("#score option"):
        page.choose("#score", score)
        page.choose("#shown", score)
        page.assert_sound()
    assert page.cut_off_in_print() == 0


def test_a_failed_fold_is_named_and_kept_out_of_comparisons(tmp_path):
    result = samples.backtest(fails_at=2015)
    write_backtest_report(tmp_path / "report.html", result)
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "2 of 12 fits failed" in text
    assert "fitted up to 2015: It broke &lt;here&gt;." in text
    shared = result.by("origin").query("origin == 2013").groupby("model")["deviance"].mean()
    assert f"{1 - shared['<i>true</i>'] / shared['lee-carter']:.0%} lower than Lee-Carter&#39;s" in text


def test_one_model_in_one_place_at_one_horizon(browser, tmp_path):
    result = stmort.backtest(
        samples.panel().select(sex="male", locations="Ohio"), samples.Steady(0), horizon=1
    )
    write_backtest_report(tmp_path / "report.html", result)
    page = browser.open(tmp_path / "report.html")
    page.assert_sound()
    assert len(page.texts("#by-horizon .plot circle")) == 1


def test_a_backtest_without_scores_is_refused(tmp_path):
    result = stmort.backtest(samples.panel(), samples.Steady(0, fails_at=2018), horizon=1)
    with pytest.raises(stmort.ModelError, match="Every fold failed"):
        write_backtest_report(tmp_path / "report.html", result)
