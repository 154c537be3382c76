"""Published life tables, whose deaths and person-years are those of an imagined cohort, and no counts."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stmort._core.remarks import Remarks
from stmort.io.reader.hints import Hints
from stmort.io.reader.rows import schedule_keys
from stmort.io.reader.vocabulary import read_heading, role_of, without_argument

_SYMBOL = re.compile(r"(?<![^\W\d_])n?_?([dDeElLmMpqQT])_?x(?![^\W_])")
_BARE = {"dx": "d", "ndx": "d", "ex": "e", "e": "e", "mx": "m", "nmx": "m"}
_WORDED = {"probability": "q", "life_table": "l"}
_RADIXES = (1e4, 1e5, 1e6)
"""The sizes of the imagined cohort in published tables."""


def life_table_letters(headings: Mapping[int, Sequence[str]]) -> dict[int, str]:
    """The letter of each column that is a life table's own, such as `d` for dx. Other tables have none.

    A life table may also hold the counts that it was made from, as `Deaths` or `Exposure (Ex)`.
    """
    letters = {j: letter for j, cells in headings.items() if (letter := _letter(cells))}
    has_survivors = bool(set(letters.values()) & set("lLT")) or any("e(x)" in h for h in headings.values())
    if has_survivors:
        return {j: letter for j, letter in letters.items() if letter not in "DE"}
    if "q" not in letters.values():
        return {}
    return {j: x for j, x in letters.items() if x in "qm" or headings[j][-1].lower() in _BARE}


def _letter(cells: Sequence[str]) -> str | None:
    for cell in map(without_argument, reversed(cells)):
        if cell.lower() in _BARE:
            return _BARE[cell.lower()]
        if symbol := _SYMBOL.search(cell):
            return symbol[1].lower() if symbol[1] in "MQ" else symbol[1]
        if (role := role_of(cell)) in _WORDED:
            return _WORDED[role]
    return None


def columns_to_read(
    letters: dict[int, str], headings: Mapping[int, Sequence[str]], hints: Hints
) -> dict[str, list[int]]:
    """The columns of qx if they are asked for, or else those of mx, or else dx and Lx, whose ratio it is.

    None of them is read if an option names others, or if real deaths or rates stand beside them.
    """
    beside = (read_heading(cell) for j, cells in headings.items() if j not in letters for cell in cells)
    held = set() if hints.probabilities else {heading.quantity.role for heading in beside if heading.quantity}
    if hints.is_exposure or hints.columns.keys() & {"deaths", "rate"} or "rate" in held:
        return {}

    def columns(letter: str) -> list[int]:
        """Those that are headed as the first is, and so not its confidence limits."""
        words = {j: read_heading(headings[j][-1]).rest for j in letters if letters[j] == letter}
        return [j for j in words if words[j] == words[min(words)]]

    if held >= {"deaths", "exposure"}:
        return {}
    if rates := columns("q" if hints.probabilities else "m"):
        return {"rate": rates}
    # Where every heading starts with a capital, Lx may be the survivors.
    has_small_d = any(re.search("d_?x", without_argument(" ".join(headings[j]))) for j in columns("d"))
    if not hints.probabilities and "deaths" not in held and has_small_d and columns("L"):
        return {"deaths": columns("d"), "exposure": columns("L")}
    return {}


def rates_alone(rows: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """The rates that a life table's dx and Lx stand for."""
    remarks.note("This is a life table, so it has no counts. Its rates were worked out as dx over Lx.")
    rates = rows["deaths"] / rows["exposure"].where(rows["exposure"] > 0)
    return rows.drop(columns=["deaths", "exposure"]).assign(rate=rates)


def warn_of_radix(rows: pd.DataFrame, remarks: Remarks) -> None:
    """Whatever its headings say, a life table's deaths add up to the round number that it starts with."""
    if "deaths" not in rows or rows["deaths"].isna().any():
        return
    deaths = rows.groupby(schedule_keys(rows), observed=True)["deaths"].agg(["sum", "size"])
    for radix in _RADIXES:
        if deaths["size"].min() > 3 and (abs(deaths["sum"] - radix) <= np.sqrt(deaths["size"])).all():
            remarks.warn(
                f"The deaths add up to {radix:,.0f} in every place and year, as those of a life table do. "
                "If this is one, they are no counts, and intervals from them mean nothing."
            )
