"""What the numbers mean: open groups, dates, triangles and filters; and the options that settle doubts."""

import numpy as np
import pandas as pd
import pytest

from stmort import DataError, read_panel
from tests.io.samples import INPUTS, ROWS, TRUTH, assert_same, read, save, tidy, wonder


def eurostat(last_ages, totals=True):
    """Ten deaths at each age from 58 to 64. Each place and year opens its last class at its own age."""
    lines = ["freq,unit,sex,age,geo\\TIME_PERIOD\t2019 \t2020 "]
    for place, lasts in last_ages.items():
        for age in range(58, 64):
            lines.append(
                f"A,NR,T,Y{age},{place}\t" + "\t".join("10 " if age < last else ": " for last in lasts)
            )
        lines.append(f"A,NR,T,Y_OPEN,{place}\t" + "\t".join(f"{10 * (65 - last)} " for last in lasts))
        lines += [f"A,NR,T,TOTAL,{place}\t70 \t70 "] * totals
    return "\n".join(lines)


@pytest.mark.parametrize("totals", [True, False])
def test_open_groups_that_differ_by_place_and_year_meet_at_the_lowest(tmp_path, totals):
    path = save(tmp_path, eurostat({"XA": (64, 64), "XB": (61, 63)}, totals), "demo_magec.tsv")
    panel = read_panel(path)
    assert panel.ages.labels[-1] == "61+" and "XB has no finer groups in 2019" in panel.warnings[0]
    np.testing.assert_array_equal(panel.deaths[0].swapaxes(1, 2), np.tile([10, 10, 10, 40], (2, 2, 1)))
    assert read_panel(path, years=2020).ages.labels[-1] == "63+"
    assert read_panel(path, only={"geo": "XA"}).ages.labels[-1] == "64+"


def test_zeros_that_fill_the_ages_of_an_open_class_are_not_counts(tmp_path):
    ages = {f"Y{age}": (50, 50 * (age < 85)) for age in range(80, 100)} | {"Y_OPEN": (30, 780)}
    rows = [f"A,NR,T,{age},XA\t{first}\t{second}" for age, (first, second) in ages.items()]
    panel = read(tmp_path, "\n".join(["freq,unit,sex,age,geo\\time\t2019\t2020", *rows]), quantity="deaths")
    assert panel.ages.labels[-1] == "85+" and list(panel.deaths[0, 0, -1]) == [780, 780]


DEATHS = pd.DataFrame({"age": "0+", "year": [2001, 2002], "deaths": 5})


@pytest.mark.parametrize(
    ("heading", "option", "exposure"),
    [
        ("Population", None, [200, 400]),
        ("Population", "1-january", [300, 600]),
        ("Population", "31-december", [150, 300]),
        ("Population on 1 January", None, [300, 600]),
        ("Population on 1 January", "mid-year", [200, 400]),
        ("Bevölkerung am 31.12.", None, [150, 300]),
    ],
)
def test_a_count_on_one_day_becomes_person_years(heading, option, exposure):
    people = pd.DataFrame({"age": "0+", "year": range(2000, 2004), heading: [100, 200, 400, 800]})
    for source in (people, [people[:2], people[2:]]):
        panel = read_panel(DEATHS, exposure=source, population_date=option)
        np.testing.assert_array_equal(panel.exposure.ravel(), exposure)


def test_lexis_triangles_are_added_up_and_a_lone_one_is_missing():
    single = ROWS.replace({"1-4": "1", "5-84": "2", "85+": "3"})
    halves = pd.concat([single.assign(cohort=single["year"] - single["age"].astype(int) - k) for k in (0, 1)])
    panel = read_panel(halves.drop(columns="exposure")[1:])
    assert np.isnan(panel.deaths.flat[0]) and "Only one Lexis triangle" in panel.warnings[0]
    np.testing.assert_array_equal(panel.deaths.ravel()[1:], 2 * TRUTH.deaths.ravel()[1:])


def test_a_column_with_one_cause_is_a_filter():
    assert "cause: Stroke" in read_panel(ROWS.assign(cause="Stroke")).warnings[0]
    assert not read_panel(ROWS.assign(cause="All causes")).notes


def test_deaths_by_the_age_reached_get_a_warning(tmp_path):
    panel = read(tmp_path, "Deaths by age (at the end of the year)\n" + tidy())
    assert "half a year more" in panel.warnings[0]


def test_a_unit_in_a_spanning_heading_holds_for_all_its_columns(tmp_path):
    people = ",Population (thousands),\nage,2001,2002\n0+,1.5,2.5\n"
    np.testing.assert_array_equal(read(tmp_path, DEATHS.to_csv(), people).exposure.ravel(), [1500, 2500])


def test_parts_that_miss_the_files_own_total_get_a_warning(tmp_path):
    panel = read(tmp_path, "Deaths\nage,2000,2001\n0,5,6\n1+,200,300\nTotal,205,406\n")
    assert "in 1 of 2 cases: for all, both, 2001 they come to less" in panel.warnings[0]


def test_a_location_that_is_nearly_the_sum_of_the_others_gets_a_warning():
    parts = pd.concat(
        [ROWS, ROWS.assign(location=ROWS["location"] + " East", deaths=ROWS["deaths"][::-1].array)]
    )
    whole = parts.groupby(["sex", "age", "year"], as_index=False)[["deaths", "exposure"]].sum()
    nation = whole.assign(location="Xland", deaths=whole["deaths"] * 1.01)
    assert "Xland" not in read_panel(pd.concat([parts, nation])).locations  # Its people add up exactly.
    panel = read_panel(pd.concat([parts, nation]).drop(columns="exposure"))
    assert panel.warnings[0].startswith("Xland is close to the sum")


def test_columns_without_headings_are_named_by_position(tmp_path):
    text = ROWS.to_csv(index=False, header=False)
    with pytest.raises(DataError, match="--deaths-column"):
        read(tmp_path, text)
    assert_same(read(tmp_path, text, columns={name: k for k, name in enumerate(ROWS.columns, 1)}))


@pytest.mark.parametrize(
    ("axis", "odd"),
    [("sex", {"female": "2", "male": "1"}), ("age", {"0": "newborn"}), ("year", {2000: "base year"})],
)
def test_an_unknown_label_is_refused_until_it_is_mapped(run, tmp_path, axis, odd):
    path = save(tmp_path, ROWS.replace({axis: odd}).to_csv(index=False))
    assert f"--label '{axis}:{next(iter(odd.values()))}=...'" in run("tidy", path).stderr
    options = [f"--label={axis}:{label}={meaning}" for meaning, label in odd.items()]
    assert run("tidy", path, *options).stdout.splitlines() == tidy().splitlines()


def test_a_mark_in_place_of_a_count_can_be_mapped(tmp_path):
    panel = read(tmp_path, tidy().replace(",1424,", ",<10,"), labels={"value": {"<10": "Suppressed"}})
    assert panel.suppressed.sum() == 1


def test_rows_are_added_up_on_request():
    rows = pd.concat([ROWS.assign(status="single"), ROWS.assign(status="married", deaths=1, exposure=7)])
    with pytest.raises(DataError, match="--add-up 'status'"):
        read_panel(rows)
    np.testing.assert_array_equal(read_panel(rows, add_up="status").exposure, TRUTH.exposure + 7)


def test_explain_gives_each_column_and_each_row_left_out(run):
    lines = run("tidy", INPUTS / "tabnet.csv", "--explain").stderr.splitlines()
    assert lines[:10] == [
        "tabnet.csv: read as DATASUS TabNet; header: line 4.",
        "tabnet.csv, column 1 (Faixa Etária): age",
        "tabnet.csv, column 2 (2020): numbers, year 2020",
        "tabnet.csv, column 3 (2021): numbers, year 2021",
        "tabnet.csv, column 4 (Total): numbers, year Total",
        "tabnet.csv, lines 1-3: left out (above the header)",
        "tabnet.csv: the numbers are deaths.",
        "tabnet.csv, line 9: left out (a total over ages or years)",
        "tabnet.csv, column 4: left out (a total over ages or years)",
        "tabnet.csv, line 8: left out (unstated age or sex)",
    ]


def test_full_width_digits_are_digits(tmp_path):
    wide = str.maketrans("0123456789", "".join(map(chr, range(0xFF10, 0xFF1A))))
    assert_same(read(tmp_path, tidy().translate(wide)))
    assert_same(read(tmp_path, wonder().translate(wide)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            "Provincias;Edad;Periodo;Total\nA;0 años;2020;2,81\nA;1 y más años;2020;12,5\n",
            "most are not whole",
        ),
        ("measure,location,sex,age,metric,year,val\n1,102,1,5,1,2019,10\n", "GBD's ids"),
        ("measure_id,location_id,sex_id,age_id,metric_id,year,val\n1,102,1,5,1,2019,10\n", "GBD's ids"),
        ("age,2019,2020\n10-14,5000,5000\n70-74,4000,4000\n", "holds no deaths, to judge by its ages"),
    ],
)
def test_numbers_that_may_be_something_else_are_refused(tmp_path, content, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        "KØN;ALDER;TID;INDHOLD\nM Mænd;0 0 år;2020 2020;10\nM Mænd;1- 1 år og derover;2020 2020;1548\n",
        "Age;Sex;Period;Total\nUnder 1 year old;Males;2020;10\n1 year old and over;Males;2020;1,548\n",
        "Deaths, males\nAge,2020\n0,10\n1 and over [note 3],1548\n",
        "Sexo;Idade;Período de referência dos dados;Óbitos\n"
        "Homens;0;2020;10\nHomens;1 e mais anos;2020;1548\n",
    ],
)
def test_labels_in_their_decoration(tmp_path, content):
    panel = read(tmp_path, content)
    assert (panel.sexes, list(panel.years), list(panel.deaths.ravel())) == (("male",), [2020], [10, 1548])


def test_a_total_beside_both_regions_and_their_districts_is_left_out():
    north = {"Aspen": [10, 3, 2, 100], "Birch": [1, 4, 7, 200]}
    south = {"Cedar": [6, 5, 1, 300], "Elm": [7, 3, 5, 400]}
    rows = {"North": np.sum([*north.values()], 0), **north, "South": np.sum([*south.values()], 0), **south}
    table = pd.DataFrame(rows | {"Total": rows["North"] + rows["South"]}, ["0", "1-4", "5-9", "10+"]).T
    panel = read_panel(table.rename_axis("Região/Unidade da Federação"), quantity="deaths", default_year=2020)
    assert panel.locations == ("Aspen", "Birch", "Cedar", "Elm") and "Kept" not in " ".join(panel.notes)


def test_a_country_that_its_regions_do_not_cover_in_every_year_is_kept_with_a_warning(tmp_path):
    rows = ["XA\t30\t30", "XA1\t:\t10", "XA2\t:\t20"]
    text = "unit,sex,age,geo\\time\t2019\t2020\n" + "\n".join(f"NR,T,Y70,{row}" for row in rows)
    panel = read(tmp_path, text, quantity="deaths")
    assert len(panel.locations) == 3 and "may count a death twice: XA." in panel.warnings[0]


def test_a_list_of_populations_may_have_a_title_and_a_row_of_units(run, tmp_path):
    header, rows = "country,life_expectancy,population_share\n", "A,80,0.2\nB,70,0.3\nC,75,0.5\n"
    plain = run("inequality", save(tmp_path, header + rows))
    titled = run("inequality", save(tmp_path, f"Table 1,,\n\n{header},(years),-\n{rows}"))
    assert plain.exit_code == 0 and titled.stdout == plain.stdout


def test_places_that_are_only_numbered_are_no_regions_of_each_other():
    rows = pd.DataFrame({"location": range(1, 121), "age": "0+", "year": 2000, "deaths": 5, "exposure": 900})
    assert len(read_panel(rows).locations) == 120
