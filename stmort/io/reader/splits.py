"""Further columns, such as cause or year of birth, that split a cell into several rows."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from stmort._core.decoding import NUMBER
from stmort._core.labels import counted, listed
from stmort._core.parts.labels import is_total_of_column, names_a_part
from stmort._core.remarks import Remarks
from stmort._core.words import plain
from stmort.errors import DataError
from stmort.io.reader.body import Body
from stmort.io.reader.categories import where_label
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.layout import TableLayout
from stmort.io.reader.numbers import is_marker
from stmort.io.reader.parts import label_rows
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
    """Label groups and causes, keep a further column's totals, add up what is to be added, or refuse.

    Unless an option names them, groups and causes are kept apart only if totals cannot stand in for them.
    Returns the rows, and those of the `margins` that are still their totals.
    """
    remarks, summed = conventions.remarks, _columns_to_add_up(sheet, layout, hints)
    others = [*layout.others, *([] if "measure" in rows else layout.measures)]
    first = sheet.cells(body.rows[:1])[0] + [""] * sheet.width
    worded = [
        j for j in others if not (NUMBER.fullmatch(first[j]) or is_marker(first[j])) or _may_split(layout, j)
    ]
    columns = {
        j: body.text(sheet, layout, j) for j in sorted({*worded, *summed, *chain(*layout.splits.values())})
    }
    asked = [j for axis in hints.split_columns for j in layout.splits[axis]]
    for j, labels in list(columns.items()):
        if len(labels.categories) == 1 and j not in asked:
            _note_filter(layout.names[j], labels.categories[0], conventions)
            del columns[j]
    if not columns:
        return rows, margins

    def labels_of(table: pd.DataFrame, column: int) -> pd.Categorical:
        return columns[column][table.index % len(body.rows)]

    known = {
        axis: [j for j in own if j in columns and j not in summed] for axis, own in layout.splits.items()
    }
    if any(known.values()):
        apart = _to_keep_apart(_cells(rows), {j: labels_of(rows, j) for j in columns}, known, summed, hints)
        for axis, own in apart.items():
            rows, margins = label_rows(axis, own, (rows, margins), sheet, layout, body, conventions, hints)
            columns = {j: labels for j, labels in columns.items() if j not in own}

    cell = _cells(rows)
    for j, total in _whole_totals(cell, {j: labels_of(rows, j) for j in columns}):
        name = layout.name(j)
        remarks.note(f"Kept only the rows whose {name} is {labels_of(rows, j)[total][0]!r}.")
        for axis, own in known.items():
            if j in own and not hints.is_exposure:
                remarks.note(f"--{axis}-column '{name}' reads its parts instead.")
        rows, cell = remarks.leave_out(rows, ~total, f"a part of the total over {name}"), cell[total]
        margins = margins[where_label(labels_of(margins, j), is_total_of_column)]
    for j in () if "cause" in rows or hints.is_exposure else known["cause"]:
        if all(map(names_a_part, causes := labels_of(rows, j).unique())):  # As where a cause is renamed.
            conventions.note_filter(layout.names[j], listed(causes, 4))

    summed = [j for j in summed if j in columns and _splits(cell, labels_of(rows, j))]
    part = _within(cell, [labels_of(rows, j) for j in summed])
    for j in columns:
        if j not in summed and _splits(part, labels := labels_of(rows, j)):
            name, row = layout.name(j), rows.index[np.argmax(pd.Series(part).duplicated())]
            raise DataError(
                f"{sheet.where(body.rows[row % len(body.rows)])}: a duplicate cell, as rows are split by "
                f"{name!r} ({listed(labels.unique(), 4)}). Choose one with --only '{name}=...', sum them "
                f"with --add-up '{name}', or keep them apart with --group-column, --cause-column or "
                "--location-column."
            )
    if not summed or len(pd.unique(part)) < len(part):  # The grid refuses true duplicates.
        return rows, margins
    names = [layout.name(j) for j in summed]
    if any(where_label(labels_of(rows, j), is_total_of_column).any() for j in summed):
        raise DataError(
            f"{sheet.name} has totals among its {listed(names)} for some cells. Choose with --only."
        )
    return _add_up(rows, pd.factorize(cell)[0], names, remarks), margins[:0]


def _cells(rows: pd.DataFrame) -> np.ndarray:
    return group_numbers(rows, [*cell_keys(rows), *rows.columns.intersection(["measure", "day"])])


def _to_keep_apart(
    cell: np.ndarray,
    columns: dict[int, pd.Categorical],
    known: dict[str, list[int]],
    summed: list[int],
    hints: Hints,
) -> dict[str, list[int]]:
    """Those of the `known` columns that become the cause and the group. A population follows its deaths."""
    rest = np.arange(len(cell))
    for _, total in _whole_totals(cell, columns):
        rest = rest[total]
    part = _within(cell, [columns[j] for j in summed if j in columns])
    lacks_totals = any(_splits(part[rest], columns[j][rest]) for own in known.values() for j in own)
    apart: dict[str, list[int]] = {}
    for axis, own in known.items():
        is_wanted = axis in hints.deaths_splits if hints.is_exposure else lacks_totals
        for j in own:
            if axis in hints.split_columns or (is_wanted and _splits(part, columns[j])):
                apart.setdefault(axis, []).append(j)
                part = _within(part, [columns[j]])
    return apart


def _within(cell: np.ndarray, columns: list[pd.Categorical]) -> np.ndarray:
    """A number for each cell and set of labels."""
    for labels in columns:
        cell = pd.factorize(cell * len(labels.categories) + labels.codes)[0]
    return cell


def _whole_totals(cell: np.ndarray, columns: dict[int, pd.Categorical]) -> Iterator[tuple[int, np.ndarray]]:
    """Each column that has a total in every cell, and its rows among the totals of those before it."""
    kept = np.arange(len(cell))
    for j, column in columns.items():
        own, labels = cell[kept], column[kept]
        if not _splits(own, labels):
            continue
        total = where_label(labels, is_total_of_column)
        if len(pd.unique(own[total])) == len(pd.unique(own)) and len(labels[total].unique()) == 1:
            yield j, total
            kept = kept[total]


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
        and not is_total_of_column(label)
    ):
        conventions.note_filter(name, label)


def _splits(cell: np.ndarray, labels: pd.Categorical) -> bool:
    """Whether some rows of one cell differ in these labels."""
    cells = len(pd.unique(cell))
    return cells < len(cell) and len(pd.unique(cell * len(labels.categories) + labels.codes)) > cells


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
