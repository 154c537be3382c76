"""Checks on data with groups and causes."""

from dataclasses import replace

import numpy as np
import pytest

from stmort.io.write import write_csv
from stmort.measures import check_panel
from tests.measures.split_towns import split_towns

PANEL = split_towns(causes=("heart", "cancer", "plague"))
POOR, HEART = PANEL.groups.index("poor"), PANEL.causes.index("heart")
CALM = PANEL.select(years=(None, 2016))


def scaled(panel, cells, factor):
    """`cells` index (cause, group, sex, location, age, year)."""
    deaths = panel.deaths.copy()
    deaths[cells] *= factor
    return replace(panel, deaths=deaths)


def test_sound_parts_pass_however_rare():
    hamlets = split_towns(20, causes=PANEL.causes)
    for part in (PANEL, *PANEL.split("cause"), *hamlets.split("group"), *hamlets.split()):
        assert check_panel(part) == ()


def test_one_cause_may_fall_fast_but_not_vanish_from_a_place():
    assert check_panel(scaled(CALM, np.s_[HEART, ..., -1], 0.3).select(cause="heart")) == ()
    (warning,) = check_panel(scaled(CALM, np.s_[HEART, :, :, 2], 0).select(cause="heart"))
    assert "no deaths at all in Cedar (heart)" in warning


@pytest.mark.parametrize(
    ("cells", "words"),
    [(np.s_[..., -1], "in 2016 are under 60%"), (np.s_[:, POOR, ..., -1], "in 2016 (poor) are under 60%")],
)
def test_a_fault_is_said_once_however_many_parts_share_it(cells, words):
    (warning,) = check_panel(scaled(CALM, cells, 0.5))
    assert words in warning


def test_the_command_checks_all_causes_before_it_chooses_one(run, tmp_path):
    write_csv(scaled(CALM, np.s_[..., -1], 0.5).to_frame(), tmp_path / "data.csv")
    assert "in 2016 are under 60%" in run("tidy", tmp_path / "data.csv", "--cause", "heart").stderr


def test_only_sums_that_would_be_fitted_are_called_vague():
    panel = split_towns(2e4)
    panel = replace(panel, suppressed=(panel.deaths > 0) & (panel.deaths < 10), suppressed_range=(1, 9))
    assert check_panel(panel) == ()
    (warning,) = check_panel(panel.select(cause="all"))
    assert warning.startswith("Summed deaths at age") and "20-44" in warning and "85+" not in warning
