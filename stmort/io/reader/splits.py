"""Further columns, such as cause or year of birth, that split a cell into several rows."""

import re

import numpy as np
import pandas as pd

from stmort._core.decoding import NUMBER
from stmort._core.labels import counted, is_total, listed, mentions_all_causes
from stmort._core.words import any_of, plain
from stmort.errors import DataError
from stmort.io.reader.body import Body, where_label
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.numbers import is_marker
from stmort.io.reader.remarks import Remarks
from stmort.io.reader.rows import add_rows, cell_keys, group_numbers, main_quantity
from stmort.io.reader.sheets import Sheet
from stmort.io.reader.vocabulary import breakdown_of


def one_row_a_cell(
    rows: pd.DataFrame,
    margins: pd.DataFrame,
    sheet: Sheet,
    layout: TableLayout,
    body: Body,
    conventions: Conventions,
    hints: Hints,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Keep a further column's totals, add up Lexis triangles and what the user asks for, or refuse.

    Returns the rows, and those of the `margins` that are still their totals.
    """
    remarks, summed = conventions.remarks, _columns_to_add_up(sheet, layout, hints)
    others = [*layout.others, *([] if "measure" in rows else layout.measures)]
    first = sheet.cells(body.rows[:1])[0] + [""] * sheet.width
    worded = [
        j for j in others if not (NUMBER.fullmatch(first[j]) or is_marker(first[j])) or _may_split(layout, j)
    ]
    named = [j for own in layout.splits.values() for j in own]
    columns = {j: body.text(sheet, layout, j) for j in sorted({*worded, *summed, *named})}
    for j, labels in list(columns.items()):
        if len(labels.categories) == 1:
            _note_filter(layout.names[j], labels.categories[0], conventions)
            del columns[j]
    if not columns:
        return rows, margins

    def labels_of(table: pd.DataFrame, column: int) -> pd.Categorical:
        return columns[column][table.index % len(body.rows)]

    for axis, own in layout.splits.items():
        for j in own:
            if j not in columns or any(map(_is_total_of_column, columns[j].categories)):
                continue
            if j not in summed and _splits(_cells(rows), labels_of(rows, j)):
                rows, margins = (table.assign(**{axis: labels_of(table, j)}) for table in (rows, margins))
    cell = _cells(rows)
    for j in columns:
        if not _splits(cell, labels := labels_of(rows, j)):
            continue
        total = where_label(labels, _is_total_of_column)
        if len(pd.unique(cell[total])) == len(pd.unique(cell)) and len(labels[total].unique()) == 1:
            remarks.note(f"Kept only the rows whose {layout.name(j)} is {labels[total][0]!r}.")
            rows, cell = (
                remarks.leave_out(rows, ~total, f"a part of the total over {layout.name(j)}"),
                cell[total],
            )
            margins = margins[where_label(labels_of(margins, j), _is_total_of_column)]

    summed = [j for j in summed if j in columns and _splits(cell, labels_of(rows, j))]
    part = cell
    for j in summed:
        part = pd.factorize(part * len(columns[j].categories) + labels_of(rows, j).codes)[0]
    for j in columns:
        if j not in summed and _splits(part, labels := labels_of(rows, j)):
            name, row = layout.name(j), rows.index[np.argmax(pd.Series(part).duplicated())]
            raise DataError(
                f"{sheet.where(body.rows[row % len(body.rows)])}: a duplicate cell, as rows are split by "
                f"{name!r} ({listed(labels.unique(), 4)}). Choose one with --only '{name}=...', sum them "
                f"with --add-up '{name}', or, if these are places, use --location-column."
            )
    if not summed or len(pd.unique(part)) < len(part):  # The grid refuses true duplicates.
        return rows, margins
    names = [layout.name(j) for j in summed]
    if any(where_label(labels_of(rows, j), _is_total_of_column).any() for j in summed):
        raise DataError(
            f"{sheet.name} has totals among its {listed(names)} for some cells. Choose with --only."
        )
    return _add_up(rows, pd.factorize(cell)[0], names, remarks), margins[:0]


def _cells(rows: pd.DataFrame) -> np.ndarray:
    return group_numbers(rows, [*cell_keys(rows), *rows.columns.intersection(["measure", "day"])])


def _columns_to_add_up(sheet: Sheet, layout: TableLayout, hints: Hints) -> list[int]:
    columns = [j for j in layout.others if breakdown_of(layout.names[j]) == "cohort"]
    for name in hints.add_up:
        if (column := layout.find(name)) is not None:
            columns.append(column)
        elif not (hints.is_exposure or hints.has_exposure_file):
            raise layout.no_column(sheet.name, name)
    return list(dict.fromkeys(columns))


def _may_split(layout: TableLayout, column: int) -> bool:
    return breakdown_of(layout.names[column]) is not None


def _note_filter(name: str, label: str, conventions: Conventions) -> None:
    """A code beside its name says nothing more, and `0` or `294` may well be that of all causes."""
    is_code = re.search(r"[ _](id|code|sortorder|type|typecode)$", plain(name)) or NUMBER.fullmatch(label)
    if (
        breakdown_of(name) in ("cause", "breakdown")
        and label
        and not is_code
        and not _is_total_of_column(label)
    ):
        conventions.note_filter(name, label)


def _splits(cell: np.ndarray, labels: pd.Categorical) -> bool:
    """Whether some rows of one cell differ in these labels."""
    cells = len(pd.unique(cell))
    return cells < len(cell) and len(pd.unique(cell * len(labels.categories) + labels.codes)) > cells


def _is_total_of_column(label: str) -> bool:
    opens_with_total = re.match(rf"{any_of('total')}( -|,)", plain(label))
    return is_total(label) or mentions_all_causes(label) or bool(opens_with_total)


def _add_up(rows: pd.DataFrame, cell: np.ndarray, names: list[str], remarks: Remarks) -> pd.DataFrame:
    if main_quantity(rows) == "rate":
        raise DataError(f"Rates cannot be added up over {listed(names)}. Give deaths and exposures.")
    are_triangles = all(breakdown_of(name) == "cohort" for name in names)
    remarks.note(
        "Lexis triangles were added up." if are_triangles else f"Rows were added up over {listed(names)}."
    )
    summed, parts = add_rows(rows, cell, remarks), np.bincount(cell)
    if "deaths" in rows and "exposure" in rows and (rows["exposure"].groupby(cell).nunique() <= 1).all():
        remarks.note("The rows of each cell share one population, which was counted once.")
        summed["exposure"] = rows["exposure"].groupby(cell).first().to_numpy()
    halves = (parts == 1) & (summed["age_end"] - summed["age_start"] == 1)
    if are_triangles and halves.any():
        remarks.warn(
            f"Only one Lexis triangle is given for {counted(halves.sum(), 'cell')}, taken as missing."
        )
        summed.loc[halves, summed.columns.intersection(["deaths", "exposure"])] = np.nan
    return summed
