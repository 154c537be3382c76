"""Long and wide tables, with their labels in any place."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from stmort import DataError, read_panel
from tests.io.samples import ALABAMA, ROWS, TRUTH, assert_same, read, tidy

AXES = ["location", "sex", "age", "year"]
ACROSS = [
    ["year"],
    ["age"],
    ["sex"],
    ["sex", "age"],
    ["year", "sex"],
    ["age", "year"],
    ["sex", "year", "age"],
]


def wide(across, quantity=("deaths", "exposure")):
    columns = quantity if isinstance(quantity, str) else list(quantity)
    return ROWS.set_index(AXES)[columns].unstack(across)


def only_where_they_change(table):
    """Headings and labels as merged cells leave them."""

    def thin(index):
        labels = index.to_frame(index=False).astype(str)
        return labels.mask((labels == labels.shift()).cummin(axis=1), "")

    stubs, blank = thin(table.index), [""] * table.index.nlevels
    *upper, lowest = thin(table.columns).T.to_numpy().tolist()
    rows = [*(blank + row for row in upper), [*stubs.columns, *lowest]]
    rows += np.column_stack([stubs, table.to_numpy()]).tolist()
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def flat(table, joint):
    return table.set_axis([joint.join(map(str, key)) for key in table.columns], axis=1).to_csv()


WRITERS = {
    "pandas": pd.DataFrame.to_csv,
    "merged cells": only_where_they_change,
    "spaces": lambda table: flat(table, " "),
    "underscores": lambda table: flat(table, "_"),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("across", ACROSS, ids="+".join)
def test_both_quantities_in_one_wide_table(tmp_path, across, writer):
    assert_same(read(tmp_path, WRITERS[writer](wide(across))))


@pytest.mark.parametrize("writer", ["pandas", "merged cells"])
@pytest.mark.parametrize("across", ACROSS, ids="+".join)
def test_two_wide_tables_of_unnamed_numbers(tmp_path, across, writer):
    assert_same(read(tmp_path, *(WRITERS[writer](wide(across, q)) for q in ("deaths", "exposure"))))


@pytest.mark.parametrize("across", ACROSS, ids="+".join)
def test_wide_workbooks_and_frames(tmp_path, across):
    wide(across).to_excel(tmp_path / "wide.xlsx")
    assert_same(read_panel(tmp_path / "wide.xlsx"))
    assert_same(read_panel(wide(across)))


@pytest.mark.parametrize("brackets", ["{} ({})", "{} [{}]"])
@pytest.mark.parametrize("axis", ["sex", "year"])
def test_a_label_in_brackets_after_the_quantity(axis, brackets):
    table = wide([axis])
    assert_same(read_panel(table.set_axis([brackets.format(*key) for key in table.columns], axis=1)))


def test_an_open_group_may_end_at_999(tmp_path):
    assert_same(read(tmp_path, tidy().replace(",85,,", ",85,999,")))


def test_ages_that_may_be_the_middles_of_groups_are_queried():
    panel = read_panel(pd.DataFrame({"age": [22, 27, 32], "year": 2000, "deaths": 5, "exposure": 900}))
    assert "middles of groups" in panel.notes[0]


def test_a_matrix_of_ages_by_years_takes_its_subject_and_sex_from_the_title(tmp_path):
    men = ROWS.query("location == 'Alabama' and sex == 'male'")
    deaths = "Deaths of males\n" + men.pivot(index="age", columns="year", values="deaths").to_csv()
    people = men.pivot(index="year", columns="age", values="exposure").rename_axis(None) / 1000
    panel = read(tmp_path, deaths, "Male population, in thousands\n" + people.to_csv())
    assert panel.sexes == ("male",)
    np.testing.assert_allclose(panel.rates, ALABAMA.select(sex="male").rates)


def test_a_sex_on_a_row_of_its_own_labels_the_rows_beneath(tmp_path):
    parts = (
        f"{sex}s\n{rows.drop(columns='sex').to_csv(index=False, header=False)}"
        for sex, rows in ROWS.groupby("sex")
    )
    assert_same(read(tmp_path, "location,age,year,deaths,exposure\n" + "".join(parts)))


def test_a_column_may_say_what_each_number_is(tmp_path):
    rows = ROWS.rename(columns={"exposure": "Population"}).melt(AXES, var_name="Indicator")
    assert_same(read(tmp_path, rows.to_csv(index=False)))


def test_row_numbers_further_columns_and_a_repeated_header_are_ignored(tmp_path):
    rows = ROWS.assign(source="registry", lower=0.5)
    assert_same(read(tmp_path, rows[:24].to_csv() + rows[24:].to_csv()))


def test_german_names(tmp_path):
    rows = ROWS.replace({"female": "weiblich", "male": "männlich", "0": "unter 1 Jahr", "85+": "85 und mehr"})
    names = ["Kreis", "Geschlecht", "Altersgruppe", "Jahr", "Gestorbene", "Bevölkerung"]
    assert_same(read(tmp_path, rows.to_csv(index=False, header=names, sep=";")))


def test_options_name_the_columns(tmp_path):
    text = ROWS.to_csv(index=False, header=list("PQRSTU"))
    with pytest.raises(DataError, match="--year-column"):
        read(tmp_path, text)
    assert_same(read(tmp_path, text, columns=dict(zip(ROWS.columns, "PQRSTU", strict=True))))
    with pytest.raises(DataError, match="no column 'Z', only location"):
        read(tmp_path, ROWS.to_csv(index=False), columns={"deaths": "Z"})


def test_rows_split_by_an_unknown_column_need_a_total_or_a_choice(tmp_path):
    causes = pd.concat([ROWS.assign(why="Stroke"), ROWS.assign(why="Falls", deaths=1)])
    with pytest.raises(DataError, match=r"line 50: a duplicate.*'why' \(Stroke, Falls\).*--only"):
        read(tmp_path, causes.to_csv(index=False))
    assert_same(read(tmp_path, causes.to_csv(index=False), only={"Why": "stroke"}))
    panel = read(tmp_path, causes.replace("Stroke", "All causes").to_csv(index=False))
    assert_same(panel)
    assert panel.notes == ("Kept only the rows whose why is 'All causes'.",)


def test_parquet(tmp_path):
    TRUTH.to_frame().to_parquet(tmp_path / "panel.bin")
    assert_same(read_panel(tmp_path / "panel.bin"))


def test_a_workbook_with_deaths_and_population_on_two_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Invented figures"]}).to_excel(book, sheet_name="Contents")
        wide(["year"], "deaths").to_excel(book, sheet_name="Deaths")
        wide(["age"], "exposure").to_excel(book, sheet_name="Table 2")
    assert_same(read_panel(path, sheet="deaths", exposure_sheet="Table 2"))
    with pytest.raises(DataError, match=r"several sheets: Deaths, Table 2\. Choose one with --sheet"):
        read_panel(path)
    with pytest.raises(DataError, match="no sheet 'Births'"):
        read_panel(path, sheet="Births")


def test_a_worksheet_may_be_named_after_its_sex(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for sex, rows in ROWS.groupby("sex"):
            rows.drop(columns="sex").to_excel(book, sheet_name=f"{sex}s", index=False)
    assert_same(read_panel(tmp_path / "book.xlsx", sheet="males"), TRUTH.select(sex="male"))


def test_a_place_in_a_title_is_not_a_sex(tmp_path):
    assert read(tmp_path, "Deaths, Isle of Man\nage,2000,2001\n0,5,6\n1,2,3\n").sexes == ("both",)


def test_a_mistyped_column_is_not_passed_over_when_there_are_two_tables():
    deaths, people = ROWS.drop(columns="exposure"), ROWS.drop(columns="deaths")
    for role in ("deaths", "exposure"):
        with pytest.raises(DataError, match="no column 'Z'"):
            read_panel(deaths, exposure=people, columns={role: "Z"})
    panel = read_panel(deaths.rename(columns={"location": "Z"}), exposure=people, columns={"location": "Z"})
    assert_same(panel)
    assert panel.notes[0].startswith("Exposure file: No column is called 'Z'")


ONE_YEAR = ROWS.query("year == 2000").drop(columns="year")


@pytest.mark.parametrize("year", [0, 1983])
def test_a_table_that_names_no_year_is_read_on_request(year):
    with pytest.raises(DataError, match="has no year column"):
        read_panel(ONE_YEAR)
    expected = replace(TRUTH.select(years=2000), years=[year])
    assert_same(read_panel(ONE_YEAR, default_year=year), expected)
    deaths, people = ONE_YEAR.drop(columns="exposure"), ONE_YEAR.drop(columns="deaths")
    assert_same(read_panel(deaths, exposure=people, default_year=year), expected)
    assert_same(read_panel(ROWS, default_year=year))


def test_years_under_an_unknown_name_are_not_taken_for_one_period():
    with pytest.raises(DataError, match=r"has no year column.*--year-column"):
        read_panel(ROWS.rename(columns={"year": "mwaka"}), default_year=0)


@pytest.mark.parametrize("axis", ["location", "sex", "age"])
def test_a_column_called_group_is_known_by_its_cells(axis):
    assert_same(read_panel(ROWS.rename(columns={axis: "Group"})))
