"""Giving a missing axis to a column whose heading says nothing, by its cells and by the table's title."""

import re

from stmort._core.labels import fold, is_total, listed, mentions_all_causes
from stmort._core.remarks import Remarks
from stmort._core.words import any_of, mentions, plain
from stmort.errors import DataError
from stmort.io.reader.columns import Columns
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import AXES, PARSERS, QUANTITIES, breakdown_of, read_heading, role_of

_GROUPS = ("group", "subgroup", "population group")
"""Such a column may hold ages or sexes. If it does not, its groups stand in for locations."""
_REFERENCE_YEAR = re.compile(r"\w+ (of|de|di) (refer|rifer|regist|occur|ocurr|ocorr|defun|deces|decesso)")
"""As in `Período de referência dos dados`."""


def guess_labels(
    sheet: Sheet,
    layout: TableLayout,
    unnamed: list[int],
    columns: Columns,
    variables: list[str],
    remarks: Remarks,
) -> None:
    """`unnamed` are the columns without a role, left of the numbers. `variables` are those of the title."""
    if all(map(layout.has, AXES)):
        return
    unnamed = [j for j in unnamed if columns.distinct(j) and not breakdown_of(layout.names[j])]
    codes = _codes_beside_names(unnamed, columns)
    unnamed = [j for j in unnamed if j not in codes.values()]
    layout.others = [j for j in layout.others if j not in codes.values()]
    _assign_by_cells(layout, unnamed, columns)

    left = [j for j in unnamed if j in layout.others and not columns.axis(j)]
    nameless = [j for j in left if not layout.names[j] and not columns.is_numeric(j)]
    variables = _not_yet_placed(variables, layout)
    _name_after_title(layout, nameless, columns, variables)
    if layout.has("location"):
        return

    place = _headed_as_places(layout, left, columns)
    if place is None:
        place = _likeliest_places(layout, nameless, columns, variables)
        if place is None:
            return
        _check_guess(sheet, layout, place, columns, remarks)
    layout.assign("location", place)
    if place in codes:
        layout.labels["location_code"] = codes[place]


def _codes_beside_names(unnamed: list[int], columns: Columns) -> dict[int, int]:
    """Where a code stands before its name: the column to read, and the one that only repeats it."""
    pairs = {}
    for code in unnamed:
        name = code + 1
        if name in unnamed and columns.is_code_of(code, name):
            pairs[name] = code
    for name, code in list(pairs.items()):
        # The names may be in a language that we lack, and the codes serve.
        if columns.axis(code) and not columns.axis(name) and not columns.is_numeric(code):
            del pairs[name]
            pairs[code] = name
    return pairs


def _assign_by_cells(layout: TableLayout, unnamed: list[int], columns: Columns) -> None:
    """Sexes, ages and years are known by their labels, and worded ones are surer than bare numbers."""
    for column in sorted(unnamed, key=columns.share_numeric):
        axis, heading = columns.axis(column), layout.names[column]
        if axis == "age" and columns.is_numeric(column) and (heading or not layout.is_wide):
            continue  # Perhaps the row numbers that R and pandas write.
        if axis == "year" and heading and not _REFERENCE_YEAR.match(plain(heading)):
            continue  # Perhaps a year of birth.
        if axis and not layout.has(axis):
            layout.assign(axis, column)
        elif not heading and any(role_of(cell) in QUANTITIES for cell in columns.distinct(column)):
            layout.measures.append(column)
            layout.others.remove(column)


def _not_yet_placed(variables: list[str], layout: TableLayout) -> list[str]:
    """The title's variables that are neither known by their labels nor named in the header."""
    in_header = {plain(cell) for cells in layout.header_cells for cell in cells}
    known = (*PARSERS, "measure")
    return [name for name in variables if role_of(name) not in known and plain(name) not in in_header]


def _name_after_title(
    layout: TableLayout, nameless: list[int], columns: Columns, variables: list[str]
) -> None:
    """A column is named by its own total, or else by its place among the title's variables."""
    for column in nameless:
        layout.names[column] = _variable_of_total(columns.distinct(column), variables)
    if len(variables) == len(nameless) and not _has_unnamed_variable_across(layout):
        for column, variable in zip(nameless, variables, strict=True):
            if not layout.names[column] and (breakdown_of(variable) or role_of(variable)):
                layout.names[column] = variable


def _variable_of_total(labels: list[str], variables: list[str]) -> str:
    """The variable that a column's total names, as `Citizenship - total` and `All causes` do, if any."""
    total = any_of("total")
    for label in map(plain, labels):
        name = re.sub(rf"[ ,:-]+{total}$|^{total}[ ,:-]+", "", label)
        if is_total(label) and breakdown_of(label):
            return name
        if name != label and name in variables and not mentions(name, "place"):
            return name
    return "cause" if any(map(mentions_all_causes, labels)) else ""


def _has_unnamed_variable_across(layout: TableLayout) -> bool:
    """Whether a header row has a total beside words that we do not know, as `Total` beside `Citizens`."""
    first = min(layout.number_columns, default=0)
    for cells in layout.header_cells[:-1]:
        headings = [read_heading(cell) for cell in cells[first:] if cell]
        has_total = any("total" in heading.labels for heading in headings)
        if has_total and any(heading.rest and not heading.labels for heading in headings):
            return True
    return False


def _headed_as_places(layout: TableLayout, left: list[int], columns: Columns) -> int | None:
    """A column named for places or groups, or else one like `Provincia de defunción` over several labels."""
    for column in left:
        if role_of(layout.names[column]) == "location" or fold(layout.names[column]) in _GROUPS:
            return column
    for column in left:
        name = layout.names[column]
        is_of_birth = mentions(name, "births", "cohort") or "birth" in fold(name)
        has_several = len(columns.parts(column)) > 2 and not columns.is_numeric(column)
        if mentions(name, "place") and not is_of_birth and has_several:
            return column
    return None


def _likeliest_places(
    layout: TableLayout, nameless: list[int], columns: Columns, variables: list[str]
) -> int | None:
    """The first column of words that still has no name. One with several labels comes before the others."""
    candidates = [j for j in nameless if not layout.names[j]]
    if variables and not mentions(" ".join([*layout.titles, *variables]), "place"):
        candidates = [j for j in candidates if columns.parts(j)]  # A lone total is that of another variable.
    return min(candidates, key=lambda j: len(columns.parts(j)) < 2, default=None)


def _check_guess(sheet: Sheet, layout: TableLayout, column: int, columns: Columns, remarks: Remarks) -> None:
    """A column of words without a heading is taken for the locations, unless the title speaks against it."""
    held = listed(columns.distinct(column), 3)
    title = " ".join(layout.titles)
    if len(columns.parts(column)) == 2 and mentions(title, "sex") and not layout.has("sex"):
        raise DataError(
            f"{sheet.where(layout.header.stop, column)}: the title speaks of sex, but {held} cannot be read "
            f"as sexes. Map them with --label 'sex:...=female', or give --location-column {column + 1}."
        )
    if not mentions(title, "place"):
        remarks.note(f"Column {column + 1} has no heading, and was read as locations: {held}.")
