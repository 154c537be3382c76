from dataclasses import replace

import numpy as np

from stmort import Panel
from tests.io.samples import TRUTH


def test_a_panel_in_a_terminal():
    panel = Panel.from_arrays(
        [[[1200, np.nan], [np.nan, 0]]],
        np.full((1, 2, 2), 1000),
        locations=["Utopia"],
        ages=["0-64", "65+"],
        years=[2000, 2001],
        suppressed=[[[0, 1], [0, 0]]],
    )
    assert repr(replace(panel, notes=("Invented.",))).splitlines() == [
        "Panel",
        "  sexes     both",
        "  locations 1: Utopia",
        "  ages      2 age groups (0-64 to 65+)",
        "  years     2000-2001",
        "  cells     4 cells, 1 missing, 1 suppressed (1-9 deaths)",
        "  deaths    1,200 known",
        "  exposure  4,000 person-years",
        "  note      Invented.",
    ]


def test_labels_stay_text_in_a_notebook():
    html = replace(TRUTH, locations=("<script>", "A & B"), notes=("<b>",))._repr_html_()
    assert "&lt;script&gt;, A &amp; B" in html
    assert "<script>" not in html and "<b>" not in html
