"""What a file says beside its table: in headings, footnotes, flags and metadata."""

import json

import numpy as np
import pytest

from stmort import DataError, read_panel
from tests.io.samples import INPUTS, read, save

DEATHS = INPUTS / "ref_deaths.csv"
YEAR_END = (INPUTS / "ref_year_end.csv").read_text()
PLAIN = YEAR_END.replace(" (end of year)", "")
DECEMBER = (INPUTS / "ref_december.px").read_text()


def exposure(tmp_path, text):
    return read_panel(DEATHS, exposure=save(tmp_path, text))


@pytest.mark.parametrize("name", ["ref_january.px", "ref_note.px", "ref_december.px", "ref_year_end.csv"])
def test_the_day_of_a_count(name):
    panel = read_panel(DEATHS, exposure=INPUTS / name)
    assert (panel.exposure.flat[0], panel.exposure.sum()) == (4305, 36_080)


@pytest.mark.parametrize(
    "text",
    [
        *(DECEMBER.replace("31/12", day) for day in ("31.12", "12-31", "2020-12-31", "1231", "End of year")),
        DECEMBER.replace('REFPERIOD="31/12"', 'NOTEX("year")="Stichtag: 31.12."'),
        PLAIN.replace("Population", "Year-end population"),
        PLAIN.replace("Population", "population_end_of_year"),
        PLAIN.replace("Population", "Population at the end of the year"),
        PLAIN.replace("Population", "Bevölkerung am Jahresende"),
        "Population by age\nAs at 31 December\n" + PLAIN,
        PLAIN.replace("\nAlderby", "\n31 December,Alderby").replace("Region", "Reference day,Region"),
        "Folkmängd vid årets slut\n" + PLAIN,
        PLAIN + "\nThe population is that of 31 December.\n",
    ],
)
def test_other_ways_to_say_31_december(tmp_path, text):
    assert exposure(tmp_path, text).exposure.flat[0] == 4305


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("Population by age\nReleased 31 December 2023\n" + PLAIN, False),
        (PLAIN + "\nLast updated on 31 December.\n", False),
        (PLAIN + "\nThe mean of the population on 1 January and 31 December.\n", False),
        (DECEMBER.replace("31/12", "1 January - 31 December"), False),
        (PLAIN + "\nThe population on 31 December 2020 was revised.\n", True),
    ],
)
def test_other_dates_leave_a_population_as_it_stands(tmp_path, text, warns):
    panel = exposure(tmp_path, text)
    assert panel.exposure.flat[0] == 4510 and bool(panel.warnings) == warns


@pytest.mark.parametrize("name", ["age_reached.csv", "age_reached_note.csv", "age_year_end.json"])
def test_the_age_reached(name):
    panel = read_panel(INPUTS / name)
    assert panel.deaths.sum() == 8494 and "age reached" in panel.warnings[0]
    assert not read_panel(INPUTS / "et_plus.csv", exposure=INPUTS / "age_reached_pop.csv").warnings


@pytest.mark.parametrize(
    "heading", ["Age at end of year", "Alter am Jahresende", "Leeftijd op 31 december", "Erreichtes Alter"]
)
def test_other_headings_for_the_age_reached(tmp_path, heading):
    panel = read(tmp_path, f"Year,{heading},Deaths\n2020,80,5\n2020,81,7\n")
    assert panel.ages.labels == ("80", "81") and "age reached" in panel.warnings[0]


def test_units():
    panel = read_panel(INPUTS / "genesis_deaths.csv", exposure=INPUTS / "genesis_pop_1000.csv")
    assert (panel.exposure.flat[0], panel.exposure.sum()) == (71_000, 1_002_000)
    assert read_panel(INPUTS / "seer_million.txt").exposure.flat[0] == pytest.approx(2000)


def test_other_units(tmp_path):
    for unit in ("1000", "1 000 persons", "Tsd."):
        text = DECEMBER.replace('UNITS="persons"', f'UNITS="{unit}"')
        assert exposure(tmp_path, text).exposure.flat[0] == 4_305_000
    with pytest.raises(DataError, match="millions"):
        exposure(tmp_path, PLAIN.replace("Population", "Population (millions)"))


@pytest.mark.parametrize("form", ["as given", "list", "sparse"])
def test_the_status_of_an_empty_cell(tmp_path, form):
    cube = json.loads((INPUTS / "nil_status.json").read_text())
    if form == "list":
        cube["status"] = [cube["status"].get(str(k)) for k in range(12)]
    if form == "sparse":
        cube["value"] = {str(k): value for k, value in enumerate(cube["value"]) if value is not None}
    deaths = read(tmp_path, json.dumps(cube)).deaths
    assert (np.nansum(deaths), (deaths == 0).sum(), np.isnan(deaths).sum()) == (251, 4, 1)
    assert "4 confidential cells" in read(tmp_path, json.dumps(cube).replace('"-"', '"c"')).warnings[0]


def test_confidential_cells_are_counted_and_can_be_suppressed(run, tmp_path):
    assert "4 confidential cells" in read_panel(INPUTS / "hlth_cd_aro.tsv").warnings[0]
    result = run("tidy", INPUTS / "hlth_cd_aro.tsv", "--label", "value:: c=Suppressed")
    assert result.stdout.count("Suppressed") == 4 and "confidential" not in result.stderr

    text = "AGE,TIME_PERIOD,OBS_VALUE,CONF_STATUS\nY_LT45,2020,,C\nY45-64,2020,,\nY_GE65,2020,80,F\n"
    assert "1 confidential cell" in read(tmp_path, text).warnings[0]


def test_deleted_rows_are_missing(tmp_path):
    panel = read_panel(INPUTS / "sdmx_deleted.csv")
    assert np.nansum(panel.deaths) == 2959 and "deletes 4 rows" in panel.notes[0]
    text = (INPUTS / "sdmx_deleted.csv").read_text()
    with pytest.raises(DataError, match="duplicate"):
        read(tmp_path, text + text.splitlines()[-1].replace(",D,", ",I,"))


def test_only_tables_of_mortality_are_read(tmp_path):
    text = (INPUTS / "soa_recovery.csv").read_text()
    for kind in ("Disability Recovery", "ADB, AD&D", "Mortality Improvement", "Retirement"):
        with pytest.raises(DataError, match=kind):
            read(tmp_path, text.replace("Disability Recovery", f'"{kind}"'), quantity="probability")
    for kind in ("Annuitant Mortality", "CSO/CET", "Life Table"):
        panel = read(tmp_path, text.replace("Disability Recovery", kind), quantity="probability")
        assert panel.rates.flat[0] == 0.19


@pytest.mark.parametrize("unstated", ["2020,Not stated,Suppressed\n", ""])
def test_no_message_gives_a_hidden_count_away(tmp_path, unstated):
    panel = read(tmp_path, f"year,age,deaths\n2020,0-64,49\n2020,65+,300\n{unstated}2020,Total,358\n")
    assert not any(figure in " ".join(panel.notes) for figure in ("349", "358", " 9"))
    assert bool(panel.warnings) == (not unstated)


def test_a_count_that_a_later_file_suppresses_stays_hidden(tmp_path):
    text = "year,age,deaths,exposure\n2020,0-64,{},900\n2020,65+,300,800\n"
    files = [save(tmp_path, text.format(cell), f"{cell}.csv") for cell in (7, "Suppressed")]
    panel = read_panel(files)
    assert panel.suppressed.flat[0] and np.isnan(panel.deaths.flat[0]) and np.isnan(panel.rates.flat[0])
