"""Tables that are split by group and by cause. Every count is invented."""

import io

import numpy as np
import pandas as pd
import pytest

from stmort import DataError, Panel, life_table, read_panel
from stmort.io.reader.publishers import gbd
from tests.io.samples import ROWS, TRUTH, WONDER_FOOTER, assert_same, read, save

CELL = ["location", "sex", "age", "year"]
BY_CAUSE = {"columns": {"cause": "cause"}}
FIRST = "Alabama, female, age 0, 2000"


def split(axis, labels, rows=ROWS, seed=0):
    """The rows once for each label, with deaths of its own, and people too if it is a group."""
    random = np.random.default_rng(seed)
    parts = [rows.assign(**{axis: label}, deaths=random.integers(10, 900, len(rows))) for label in labels]
    table = pd.concat(parts, ignore_index=True)
    return table.assign(exposure=random.integers(10**4, 10**6, len(table))) if axis == "group" else table


def total(rows, axis, label):
    keys = [key for key in (*CELL, "group", "cause") if key in rows and key != axis]
    how = {"deaths": "sum", "exposure": "first" if axis == "cause" else "sum"}
    return rows.groupby(keys, sort=False).agg(how).reset_index().assign(**{axis: label})


def assert_holds(panel, rows, quantities=("deaths", "exposure")):
    """Each row is in the cell of its labels, and the panel has no other deaths."""
    for quantity in quantities:
        index = [pd.Index(labels).get_indexer(rows[axis]) for axis, labels in panel.axes.items()]
        assert np.min(index) >= 0
        np.testing.assert_allclose(getattr(panel, quantity)[*index], rows[quantity].astype(float))
    assert np.nansum(panel.deaths) == pytest.approx(rows["deaths"].sum())


def said(panel, text):
    return any(text in note for note in panel.notes)


CAUSES = split("cause", ["Stroke", "Falls", "Cancer"])
GROUPS = split("group", ["North", "South", "West"])
WHOLE = total(CAUSES, "cause", "All causes")


@pytest.mark.parametrize("seed", range(6))
def test_any_split_table_is_read_and_reads_back(tmp_path, run, seed):
    """In any order, with or without totals, a remainder, a population file or a group that a place lacks."""
    random = np.random.default_rng(seed)
    rows = split("group", ["1", "=2", "three"][: 2 + seed % 2], seed=seed)
    rows = split("cause", ["a", "b, c", "other causes"], rows, seed + 100)
    rows = rows.query("group != '1' or location != 'Alabama'") if seed % 3 else rows
    table, options = rows, {}
    if seed >= 2:
        table = pd.concat([rows, total(rows, "cause", "Total")])
        table = pd.concat([table, total(table, "group", "all")])
        table = table.query("cause != 'other causes'") if seed >= 4 else table
        options = {"columns": {"cause": "cause", "group": "group"}}
    table = table.sample(frac=1, random_state=seed)[random.permutation(table.columns)]
    people = table.drop(columns=["cause", "deaths"]).drop_duplicates().to_csv(index=False)
    if seed % 2:
        panel = read(tmp_path, table.drop(columns="exposure").to_csv(index=False), people, **options)
    else:
        panel = read(tmp_path, table.to_csv(index=False), **options)
        assert_holds(Panel.from_frame(table), rows)
    assert_holds(panel, rows)
    assert not panel.warnings

    printed = run("tidy", save(tmp_path, panel.to_frame().drop(columns="rate").to_csv(index=False))).stdout
    again = read(tmp_path, printed)
    assert again.axes == panel.axes
    np.testing.assert_array_equal([again.deaths, again.exposure], [panel.deaths, panel.exposure])


def test_what_was_read_as_one_population_still_is():
    both = pd.concat([CAUSES, WHOLE])
    panel = read_panel(both)
    assert_holds(panel, WHOLE)
    assert not panel.causes and said(panel, "--cause-column 'cause'")
    assert_holds(read_panel(CAUSES, add_up="cause"), WHOLE)
    lone = GROUPS.query("location == 'Alabama'")[["group", *ROWS.columns[1:]]]
    assert read_panel(lone).locations == ("North", "South", "West")
    assert read_panel(lone, columns={"group": "group"}).groups == ("North", "South", "West")
    assert not read_panel(ROWS.assign(group=ROWS["location"].str[0])).groups


def test_one_cause_keeps_its_label_and_has_no_life_expectancy(run, tmp_path):
    for panel in (read_panel(CAUSES, only={"cause": "falls"}), Panel.from_frame(ROWS.assign(cause="Falls"))):
        assert panel.causes == ("Falls",) and list(panel.to_frame()) == list(TRUTH.to_frame())
    with pytest.raises(DataError, match="from Falls alone"):
        life_table(panel).life_expectancy()
    assert not read_panel(ROWS.assign(cause="Falls"), labels={"cause": {"Falls": "all"}}).causes
    for label in ("All causes", "all-cause", "All deaths", "A00-Y89"):
        assert not read_panel(ROWS.assign(cause=label)).causes
    assert not read_panel(ROWS.assign(icd="ICD-10")).causes


def test_columns_are_crossed_and_subtotals_left_out(run, tmp_path):
    rows = split("group", ["a / x", "a / y", "b / x", "All / z"])
    table = pd.concat([rows, total(rows[rows["group"].str[0] == "a"], "group", "a / Total")])
    table[["race", "origin"]] = table.pop("group").str.split(" / ", expand=True).to_numpy()
    assert_holds(Panel.from_frame(table.query("origin != 'z'"), group=["race", "origin"]), rows[:-48])
    file = save(tmp_path, table.to_csv(index=False))
    result = run("tidy", file, "--group-column", "race", "--group-column", "origin", "--explain")
    assert "the groups, from race and origin, are a / x, a / y, b / x, All / z" in result.stderr
    assert "lines 194-241: left out (a row of totals over groups)" in result.stderr
    assert_holds(read_panel(pd.read_csv(io.StringIO(result.stdout))), rows)
    with pytest.raises(DataError, match=r"split by 'race'.*--group-column"):
        read_panel(table.query("race != 'All' and origin != 'Total'"))
    with pytest.raises(DataError, match="'All / z' and 'a / Total' overlap"):
        read_panel(table.query("origin in ['z', 'Total']"), columns={"group": ["race", "origin"]})


def changed(rows, row=0, **values):
    rows = rows.reset_index(drop=True).astype(dict.fromkeys(values, object))
    rows.loc[row, list(values)] = list(values.values())
    return rows


def renamed(*names):
    return CAUSES.replace(dict(zip(["Stroke", "Falls", "Cancer"], names, strict=False)))


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (changed(CAUSES, exposure=5), {}, f"one exposure, but {FIRST} has 5 for 'Stroke'"),
        (pd.concat([CAUSES, changed(WHOLE, exposure=5)]), BY_CAUSE, "one exposure.*age 0, 2000.*have 5"),
        (pd.concat([CAUSES, changed(WHOLE, deaths=WHOLE["deaths"][0] - 1)]), BY_CAUSE, f"exceed.*{FIRST}"),
        (changed(CAUSES, 60, cause=""), {}, "row 60.*the cause is empty"),
        (renamed("Heart (I00-I09,I11,I20-I51)", "Infarction (I21-I22)"), {}, "'Heart.* overlaps 'Infarction"),
        (renamed("C33-C34 Lung", "C00-97 Malignant"), {}, "'C00-97 Malignant' overlaps 'C33-C34 Lung'"),
        (pd.concat([CAUSES, total(CAUSES[:96], "cause", "X")]), {}, "'X' overlaps '(Stroke|Falls)', '"),
        (pd.concat([GROUPS, total(GROUPS, "group", "Land")]), {}, "groups are nested.*'Land' overlaps"),
        (
            pd.concat([GROUPS, total(GROUPS[:96], "group", "Total")]),
            {"columns": {"group": "group"}},
            f"more deaths than their total for {FIRST}",
        ),
        (GROUPS[:96], {"exposure": GROUPS}, f"'West' is only in the population file, as for {FIRST}"),
        (GROUPS, {"exposure": GROUPS[:96]}, f"'West' has deaths, as for {FIRST}, but no population"),
        (GROUPS, {"exposure": ROWS}, "by group .* and the exposures are not"),
        (ROWS, {"exposure": GROUPS}, "--add-up 'group'"),
        (GROUPS, {"columns": {"group": "race"}}, "no column 'race'"),
        (GROUPS, {"columns": {"group": "group", "cause": "group"}}, "cannot hold the group and"),
        (CAUSES, {"absent": "none"}, "'zero' or 'missing'"),
        ([CAUSES, ROWS], {}, "only the first has the cause"),
        ([CAUSES, renamed("Apoplexy")], {}, "only the first has the cause Stroke"),
    ],
)
def test_refusals(rows, options, message):
    with pytest.raises(DataError, match=message):
        read_panel(rows, **options)


@pytest.mark.parametrize(
    "names",
    [("Lung (C33-C34)", "Cancer (C00-C97 except C33-C34)"), ("Vitamin B12 deficiency", "A00-B99", "U07.1")],
)
def test_causes_that_only_look_nested(names):
    assert_holds(read_panel(renamed(*names)), renamed(*names))


def test_fixed_shares_that_add_up_by_chance_are_not_nested():
    rows = pd.concat([ROWS.assign(cause=f"c{k}", deaths=ROWS["deaths"] * k / 10) for k in (2, 3, 5)])
    assert_holds(read_panel(rows), rows)


def test_rounded_causes_leave_no_remainder():
    exact = CAUSES.assign(deaths=CAUSES["deaths"] / 7)
    for digits in (0, 2):
        panel = read_panel(pd.concat([exact, total(exact, "cause", "all")]).round(digits), **BY_CAUSE)
        assert_holds(panel, exact.round(digits))


def test_a_remainder_says_nothing_of_a_suppressed_count(run, tmp_path):
    """Whatever is hidden, the output is the same, and its range holds the truth."""
    printed = set()
    for hidden, rest in [(1, 0), (9, 0), (4, 3), (2, 9)]:
        rows = changed(changed(changed(CAUSES, deaths=hidden), 96, deaths=rest), 97, deaths=1 + rest % 9)
        table = pd.concat([changed(rows[:96], deaths="Suppressed"), total(rows, "cause", "All causes")])
        file = save(tmp_path, table.to_csv(index=False))
        result = run("tidy", file, "--cause-column", "cause", "--suppressed-range", "1:9")
        printed.add(result.stdout + result.stderr)
    assert len(printed) == 1
    panel = read(tmp_path, result.stdout)
    assert panel.causes == ("Stroke", "Falls", "other causes")
    np.testing.assert_array_equal(
        panel.bounds()[:, 2, 0, 0, 0].T, [[0, 17], [1, 9], [rows["deaths"][98]] * 2]
    )
    alone = pd.concat(
        [changed(CAUSES, deaths="Suppressed"), total(changed(CAUSES, deaths=4), "cause", "all")]
    )
    assert len(read_panel(alone, **BY_CAUSE).causes) == 3


@pytest.mark.parametrize(
    ("gap", "options", "is_zero", "is_warning"),
    [
        ("sex == 'male'", {}, True, False),
        ("age == '85+'", {}, True, False),
        ("year < 2002", {}, True, True),
        ("year == 2002", {}, False, True),
        ("location == 'Alabama' and year == 2001", {}, False, True),
        ("location == 'Alabama' and year == 2001", {"absent": "zero"}, True, False),
        ("sex == 'male'", {"absent": "missing"}, False, True),
    ],
)
def test_a_cause_without_rows(gap, options, is_zero, is_warning):
    lacks = CAUSES.eval(f"cause == 'Falls' and {gap}")
    expected = CAUSES.assign(deaths=CAUSES["deaths"].mask(lacks, 0 if is_zero else np.nan))
    for panel in (read_panel(CAUSES[~lacks], **options), Panel.from_frame(CAUSES[~lacks], **options)):
        assert_holds(panel, expected)
        assert said(panel, f"{lacks.sum()} cells of Falls") and bool(panel.warnings) == is_warning


def test_the_total_tells_whether_a_cause_without_a_row_has_deaths():
    rows = CAUSES.drop([49, 50])
    whole = total(CAUSES.drop(49), "cause", "All causes")
    falls = read_panel(pd.concat([rows, whole]), **BY_CAUSE).select(cause="Falls")
    np.testing.assert_array_equal(falls.deaths[0, 0, 0, 1:], [0, np.nan])
    withheld = read_panel(pd.concat([CAUSES.query("cause != 'Falls' or age != '0'"), WHOLE]), **BY_CAUSE)
    assert len(withheld.causes) == 3 and np.isnan(withheld.select(cause="Falls", ages=0).deaths).all()


def test_a_cause_that_stops_early_does_not_open_an_age_group():
    rows = pd.MultiIndex.from_product([["a", "b"], [0, 1, *range(5, 90, 5)]], names=["cause", "age"])
    rows = rows.to_frame(index=False).assign(year=2000, deaths=7, exposure=900)[:-3]
    panel = read_panel(rows)
    assert panel.ages.labels[-1] == "85+" and panel.deaths[:, 0, 0, -1, 0].tolist() == [7, 0]


def test_files_are_joined_by_label():
    assert_holds(read_panel([CAUSES.query("year < 2002"), CAUSES.query("year > 2000")[::-1]]), CAUSES)
    files = [rows for _, rows in CAUSES.groupby("cause")]
    assert_holds(read_panel(files, **BY_CAUSE), CAUSES)
    assert said(read_panel(files), "were read as one")
    late = CAUSES.query("cause != 'Falls' or year == 2002")
    files = [late.query("year < 2002"), late.query("year == 2002")]
    assert "32 cells of Falls" in read_panel(files).warnings[0]
    assert not np.isnan(read_panel(files, absent="zero").deaths).any()
    rows = GROUPS.query("group != 'West' or location == 'Alabama'")
    assert_holds(read_panel([own for _, own in rows.groupby("location")]), rows)
    assert "West in New Mexico" in read_panel(rows, exposure=GROUPS).warnings[0]


def test_a_population_file_may_have_only_a_column_of_groups():
    rows = GROUPS.query("location == 'Alabama'")
    people = pd.concat([rows, total(rows, "group", "Total")]).drop(columns=["location", "deaths"])
    people = people[["group", "sex", "age", "year", "exposure"]]
    assert_holds(read_panel(rows.drop(columns="exposure"), exposure=people), rows)


def wonder(rows, **headings):
    """Each label beside its code. A total says so under Notes, and leaves its label empty."""
    headings = {"location": "State", **headings, "age": "Ten-Year Age Groups", "year": "Year", "sex": "Sex"}
    table = pd.DataFrame({"Notes": np.where(rows[list(headings)].isna().any(axis=1), "Total", "")})
    for column, heading in headings.items():
        table[heading] = table[f"{heading} Code"] = rows[column].to_numpy()
    table[["Deaths", "Population"]] = rows[["deaths", "exposure"]].to_numpy()
    return table.to_csv(index=False, sep="\t") + WONDER_FOOTER


def test_wonders_race_origin_and_cause(tmp_path):
    rows = split(
        "group", ["White / Hispanic", "White / Not Hispanic", "Asian / Hispanic", "Asian / Not Stated"]
    )
    rows = split("cause", ["Neoplasms", "External causes"], rows)
    table = pd.concat([rows, total(rows, "cause", None)], ignore_index=True).astype({"exposure": object})
    table[["race", "origin"]] = table["group"].str.split(" / ", expand=True)
    table.loc[table["origin"] == "Not Stated", "exposure"] = "Not Applicable"
    panel = read(tmp_path, wonder(table, race="Single Race 6", origin="Hispanic Origin", cause="ICD Chapter"))
    stated = rows["group"] != "Asian / Not Stated"
    assert_holds(panel, rows[stated])
    assert said(panel, f"Not Stated, with {rows['deaths'][~stated].sum():,} known deaths")
    nested = renamed("#Malignant neoplasms (C00-C97)", "Leukemia (C91-C95)", "#Assault (*U01-*U02,X85-Y09)")
    with pytest.raises(DataError, match=r"Malignant neoplasms \(C00-C97\)' overlaps 'Leukemia"):
        read(tmp_path, wonder(nested, cause="UCD - ICD-10 113 Cause List"))
    with pytest.raises(DataError, match="a duplicate cell"):  # One death has several of these.
        read(tmp_path, wonder(CAUSES, cause="MCD - ICD Chapter"))


def as_gbd(rows):
    rows = rows.rename(columns={"cause": "cause_name"}).assign(measure_name="Deaths")
    rows = rows.assign(cause_id=rows["cause_name"].factorize()[0] + 400)
    values = {"Number": rows["deaths"], "Rate": 1e5 * rows["deaths"] / rows["exposure"]}
    rows = rows.drop(columns=["deaths", "exposure"])
    return pd.concat([rows.assign(metric_name=metric, val=own) for metric, own in values.items()])


def test_gbds_causes():
    rows = renamed("Stroke", "Falls", "Neoplasms")
    panel = read_panel(as_gbd(rows))
    assert_holds(panel, rows)
    assert "taken for all causes" in panel.warnings[0]
    panel = read_panel(as_gbd(pd.concat([rows[:96], WHOLE])), columns={"cause": "cause_name"})
    assert_holds(panel, rows.replace("Neoplasms", "other causes"))
    for whole in ("Cardiovascular diseases", "Non-communicable diseases"):
        with pytest.raises(DataError, match=f"'{whole}' overlaps 'Stroke'"):
            read_panel(as_gbd(renamed("Stroke", "Falls", whole)))
    nested = as_gbd(renamed("Stroke", "Falls", "Injuries"))
    assert read_panel(nested, labels={"cause": {"Injuries": "omit"}}).causes == ("Stroke", "Falls")


def test_gbds_hierarchy_leads_from_each_cause_to_one_of_three():
    parents = gbd.parents([])
    for name in parents:
        for _ in range(4):
            name = parents[name] or name
        assert name.startswith(("communicable", "non-communicable", "injuries"))


@pytest.mark.parametrize("form", ["{}-{}", "{}{}"])
def test_headings_that_are_run_together(form):
    wide = ROWS.set_index(CELL).unstack("sex")
    wide.columns = [form.format(quantity, sex.title()) for quantity, sex in wide.columns]
    assert_same(read_panel(wide.reset_index()))
