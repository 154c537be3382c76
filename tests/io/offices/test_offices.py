"""A known population, written in the form of each office's downloads, is read back with no option."""

import numpy as np
import pytest

from stmort import read_panel
from stmort.io.reader.hints import Hints
from stmort.io.sources import read_sources
from tests.io.offices import eurostat, germany_and_spain, international, north, others  # noqa: F401
from tests.io.offices.truth import DEATHS, FORMS, PEOPLE, PLACES, SINGLE, YEARS, count

SEXES = {0: "female", 1: "male", None: "both"}
OTHER_COUNT = {"1-january": 1, "31-december": -1, "mid-year": 0}


def read(folder, writer, is_population):
    files = writer()
    files = files if isinstance(files, dict) else dict([files])
    for name, content in files.items():
        (folder / name).write_bytes(content)
    paths = [folder / name for name in files if not name.endswith(".dic")]
    if not is_population:
        return read_panel(paths)
    return read_sources(paths, Hints(is_exposure=True, has_exposure_file=True)).panel


def check(panel, places=PLACES, sexes=(0, 1), ages=SINGLE, whole=False, population=None):
    """`whole` says that the one location is the sum of the places, and `population` when it was counted."""
    positions = [next(i for i, name in enumerate(panel.locations) if place in name) for place in places]
    assert population or len(panel.locations) == len(places)
    edges = np.searchsorted(panel.ages.starts, [start for start, _ in ages])
    assert list(panel.ages.starts[edges]) == [start for start, _ in ages] and np.isinf(panel.ages.ends[-1])
    assert len(panel.ages) == len(ages) or panel.ages.ends[0] < 1
    panel = panel.select(years=(YEARS[0], YEARS[-1]))
    counts, step = (PEOPLE, OTHER_COUNT[population]) if population else (DEATHS, 0)
    for s in sexes:
        values = (panel.exposure if population else panel.deaths)[panel.sexes.index(SEXES[s]), positions]
        expected = [
            [
                [count(counts, s, p, age, y) + count(counts, s, p, age, y + step) for y in YEARS]
                for age in ages
            ]
            for p in ([None] if whole else range(len(places)))
        ]
        np.testing.assert_allclose(np.add.reduceat(values, edges, axis=1), np.array(expected) / 2)


@pytest.mark.parametrize("name", FORMS)
def test_form(tmp_path, name):
    writer, holds = FORMS[name]
    holds = dict(holds)
    expected = holds.pop("warning", "were taken for deaths")
    panel = read(tmp_path, writer, "population" in holds)
    check(panel, **holds)
    assert [text for text in panel.warnings if expected not in text] == []
