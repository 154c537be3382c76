import json

import league
import league_tables
import numpy as np
import pandas as pd
import pytest
from league_cases import CALM, CASES, PANDEMIC


def test_calm_cases_keep_to_the_protocol():
    assert (len(CALM), len(PANDEMIC)) == (75, 5)
    for case in CALM.values():
        assert case.first + 10 <= case.origin < case.last <= min(case.origin + 7, 2019)


def test_ratios_are_to_each_cases_own_best_rival():
    cases = ["belgium-men-2005", "belgium-men-2008", "mexico-men-2008"]
    deviance = pd.DataFrame({"a": [1, 8, 2], "b": [2, 2, np.nan], "ours": [0.5, 4, 16]}, index=cases)
    means = league_tables.geometric_means(league_tables.over_best_rival(deviance, ["a", "b"]))
    assert means.loc["ours"].to_dict() == pytest.approx({"belgium": 1, "mexico": 8, "all": 2})


@pytest.mark.usefixtures("real_data")
def test_a_run_resumes_and_computes_again_only_what_it_is_told_to(tmp_path, capsys):
    arguments = f"--results {tmp_path} --cases belgium-men-2021 --rivals national-drift --models no-change"
    paths = [
        league.result_path(tmp_path, CASES["belgium-men-2021"], n) for n in ("national-drift", "no-change")
    ]
    league.main(arguments.split())
    assert json.loads(paths[0].read_text())["deviance"] == pytest.approx(1.88, abs=0.005)
    assert "no-change is above 1: 1 of 1" in capsys.readouterr().out

    for path in paths:
        path.write_text('{"deviance": 99}')
    league.main([*arguments.split(), "--again", "no-change"])
    assert [json.loads(path.read_text())["deviance"] == 99 for path in paths] == [True, False]
