import json

import league
import league_tables
import numpy as np
import pandas as pd
import pytest
import runner
from league_cases import CALM, CASES, PANDEMIC


def test_calm_cases_keep_to_the_protocol():
    assert (len(CALM), len(PANDEMIC)) == (95, 16)
    for case in CALM.values():
        assert (
            case.first + (5 if case.panel == "nordic" else 10)
            <= case.origin
            < case.last
            <= min(case.origin + 7, 2019)
        )


def test_ratios_are_to_each_cases_own_best_rival():
    cases = ["belgium-men-2005", "belgium-men-2008", "bavaria-men-2011"]
    deviance = pd.DataFrame({"a": [1, 8, 2], "b": [2, 2, np.nan], "ours": [0.5, 4, 16]}, index=cases)
    means = league_tables.geometric_means(league_tables.over_best_rival(deviance, ["a", "b"]))
    expected = {"belgium": 1, "bavaria": 8, "chosen-on": 1, "held-out": 8, "all": 2}
    assert means.loc["ours"].to_dict() == pytest.approx(expected)


def test_targets_are_those_worked_out_by_hand():
    rows = [
        ("belgium-men-2005", {"ours": 1, "old": 2, "no-change": 2, "plat": 4}, 0.99, 1.0),
        ("bavaria-men-2011", {"ours": 4, "old": 2, "no-change": 8, "plat": 2}, 0.89, 1.4),
        ("us-2023-all-2021", {"ours": 10, "no-change": 40, "no-change-marked": 20}, 0.9, 9.0),
    ]
    results = pd.DataFrame(
        {"case": case, "model": model, "deviance": deviance, "coverage95": covered, "gap_slope": slope}
        for case, deviances, covered, slope in rows
        for model, deviance in deviances.items()
    ).assign(deaths_bias=-0.06)
    table = league_tables.targets(results, "ours", ["no-change", "plat", "no-change-marked"], "old")
    found = {row.what: (row.figure, row.verdict) for row in table.itertuples()}
    assert (
        found.items()
        >= {
            "Calm: over old": (1, "MISSED"),
            "Calm: over the closest rival, plat": (0.707, "met"),
            "Calm: worst case over its best rival": (2, "MISSED"),
            "Calm: cases above 1": (1, ""),
            "Held out: over the best of four baselines": (0.5, "met"),
            "Calm: 95% coverage": (94, "met"),
            "Calm: lowest coverage of a panel, bavaria": (89, "MISSED"),
            "Calm: gap slope, mean of cases": (1.2, "MISSED"),
            "Pandemic: over the best rival, given no shock years": (0.25, "met"),
            "Pandemic: over the best rival, marked or not": (0.5, ""),
            "US states, 2022-23: error of total deaths, percent": (-6, "MISSED"),
        }.items()
    )


@pytest.mark.usefixtures("real_data")
def test_a_run_resumes_and_computes_again_only_what_it_is_told_to(tmp_path, capsys):
    arguments = f"--results {tmp_path} --cases belgium-men-2021 --rivals national-drift --models no-change"
    paths = [
        league.result_path(tmp_path, CASES["belgium-men-2021"], n) for n in ("national-drift", "no-change")
    ]
    runner.main(league.judge, arguments=arguments.split())
    assert json.loads(paths[0].read_text())["deviance"] == pytest.approx(1.88, abs=0.005)
    assert "no-change is above 1: 1 of 1" in capsys.readouterr().out

    for path in paths:
        path.write_text('{"deviance": 99}')
    runner.main(league.judge, arguments=[*arguments.split(), "--again", "no-change"])
    assert [json.loads(path.read_text())["deviance"] == 99 for path in paths] == [True, False]


@pytest.mark.usefixtures("real_data")
@pytest.mark.parametrize(("case", "most"), [("bavaria-men-2011", 0.95), ("argentina-women-2021", 0.9)])
def test_the_default_model_beats_the_best_baseline_on_a_held_out_country(case, most):
    ours, *others = (
        league.score_case(CASES[case], name, 100) for name in ("pooled", *league_tables.BASELINES)
    )
    assert ours["deviance"] < most * min(other["deviance"] for other in others)
    assert ours["coverage95"] > 0.9


def test_the_targets_of_a_single_case():
    results = pd.DataFrame(
        {
            "case": "mexico-men-2011",
            "model": model,
            "deviance": deviance,
            "coverage95": 0.92,
            "gap_slope": 1.0,
        }
        for model, deviance in [("ours", 1.0), ("no-change", 2.0)]
    )
    table = league_tables.targets(results, "ours", ["no-change"], None).set_index("what")
    assert table.loc["Calm: lowest coverage of a panel, mexico", "figure"] == 92
