"""A grid by group and cause, without its totals, and with what they say of the deaths that no part holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.grid import Where, to_grid
from stmort._core.labels import counted, listed
from stmort._core.parts.nested import refuse_nested
from stmort._core.splits import ALL, SAME_EXPOSURE
from stmort._core.words import fold
from stmort.errors import DataError

ABSENT = ("zero", "missing")
REMAINDERS = ("other causes", "remaining causes", "the rest of all causes")
"""What all causes hold beyond those named is called the first of these that is free."""
_AXES = ("cause", "group")
_UNSTATED = 0.01
"""The share by which groups may differ from their total, as it takes in deaths of no stated group."""
_COMMON = 0.01
"""Rounded counts pass their total, and fall short of it, in more than this share of cells."""


@dataclass
class _Grid:
    """A panel's fields, with its arrays over (cause, group, sex, location, age, year).

    `least` and `most` bound the deaths, or the rates where there are no deaths. `has_row` is false where the
    table has no row.
    """

    fields: dict[str, Any]
    arrays: dict[str, np.ndarray]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def labels(self, axis: str) -> tuple[str, ...]:
        return tuple(self.fields.get(f"{axis}s", ()))

    def warn(self, text: str) -> None:
        self.notes.append(text)
        self.warnings.append(text)

    def first(self, cells: np.ndarray, but: str = "") -> str:
        """The first of these cells in words. They may lack the axis `but`."""
        own = self.fields
        axes = [self.labels(axis) for axis in _AXES if axis != but]
        axes += [own["sexes"], own["locations"], own["ages"].labels, own["years"].tolist()]
        index = np.unravel_index(cells.argmax(), cells.shape)
        *splits, location, age, year = (labels[i] for labels, i in zip(axes, index, strict=True) if labels)
        return ", ".join([location, *reversed(splits), f"age {age}", str(year)])

    def pop_total(self, axis: str) -> dict[str, np.ndarray] | None:
        """The arrays of the total over an axis, which leave the grid."""
        labels, position = self.labels(axis), _AXES.index(axis)
        if ALL not in labels:
            return None
        self.fields[f"{axis}s"] = tuple(label for label in labels if label != ALL)
        if len(labels) == 1:
            return None
        index = labels.index(ALL)
        total = {name: values.take(index, position) for name, values in self.arrays.items()}
        self.arrays = {name: np.delete(values, index, position) for name, values in self.arrays.items()}
        self.notes.append(f"Left out the total over {axis}s.")
        if (alone := (total["most"] > 0) & ~self.arrays["has_row"].any(axis=position)).any():
            self.warn(
                f"Only the total over {axis}s is given for {counted(alone.sum(), 'cell')}, such as "
                f"{self.first(alone, axis)}, so its parts are missing there."
            )
        return total


def to_parts(
    rows: pd.DataFrame,
    where: Where,
    limits: tuple[int, int],
    *,
    absent: str | None = None,
    within: Mapping[str, str] | None = None,
    hides_small_counts: bool = False,
) -> dict[str, Any]:
    """As `to_grid`, for rows that may have a `group` and a `cause`, whose totals are labelled `ALL`.

    Parameters
    ----------
    rows, where
        As for `to_grid`.
    limits
        The range of a suppressed count.
    absent
        Whether a cause without a row, in a cell where another has one, is `zero` or `missing`.
    within
        The parent of each cause in its publisher's hierarchy.
    hides_small_counts
        Whether the publisher suppresses small counts, though these rows may show none.

    Returns
    -------
    dict
        The fields of a `Panel`, with `notes` and `warnings`.
    """
    if absent not in (None, *ABSENT):
        raise DataError(f"A cause without a row is 'zero' or 'missing', not {absent!r}.")
    fields: dict[str, Any] = to_grid(rows, where) | {"notes": (), "warnings": ()}
    if not any(axis in rows for axis in _AXES):
        return fields
    cells = fields["deaths"].shape[-4:]
    shape = (*(len(fields.get(f"{axis}s", [ALL])) for axis in _AXES), *cells)
    quantity = "deaths" if fields["suppressed"].any() or not np.isnan(fields["deaths"]).all() else "rates"
    own = fields.get("suppressed_bounds", np.full((2, *[1] * len(cells)), np.nan))
    arrays = {
        name: np.where(fields["suppressed"], np.where(np.isnan(end), usual, end), fields[quantity])
        for name, end, usual in zip(("least", "most"), own, limits, strict=True)
    }
    arrays["exposure"], arrays["suppressed"] = fields["exposure"], fields["suppressed"]
    arrays["has_row"] = to_grid(rows.assign(suppressed=True), where)["suppressed"]
    grid = _Grid(fields, {name: np.array(values).reshape(shape) for name, values in arrays.items()})
    step = _last_digit(grid.arrays["least"][~grid.arrays["suppressed"]])
    hides_small_counts = hides_small_counts or bool(fields["suppressed"].any())

    if (total := grid.pop_total("group")) and quantity == "deaths":
        _check_groups(grid, total, step)
    total = grid.pop_total("cause")
    if total:
        _share_exposure(grid, total)
    has_deaths = not np.isnan(grid.arrays["least"]).all()
    if has_deaths and (total or len(grid.labels("cause")) > 1):
        slack = _slack(grid, total, step)
        _fill_absent(grid, total, slack, absent)
        _refuse_nested(grid, "cause", slack, within or {})
        if total:
            _add_remainder(grid, total, slack, limits if hides_small_counts else None)
    if quantity == "deaths":
        _refuse_nested(grid, "group", step * (step < 1) * shape[1] / 2, {})

    shape = (*(size for size in grid.arrays["least"].shape[:2] if size > 1), *cells)
    least, most, hidden = (grid.arrays[name].reshape(shape) for name in ("least", "most", "suppressed"))
    fields |= dict.fromkeys(("deaths", "rates"), np.broadcast_to(np.nan, shape)) | {quantity: least}
    has_own_ranges = (hidden & ((least != limits[0]) | (most != limits[1]))).any()
    return fields | {
        "exposure": grid.arrays["exposure"].reshape(shape),
        "suppressed": hidden,
        "suppressed_bounds": np.stack([least, most]) if has_own_ranges else None,
        "notes": tuple(grid.notes),
        "warnings": tuple(grid.warnings),
    }


def _last_digit(values: np.ndarray) -> float:
    """The step that all values are multiples of. A few may be round by chance, which says nothing."""
    distinct = np.unique(values[values > 0])
    steps = [*((100, 10, 5, 3) if len(distinct) >= 12 else ()), *10.0 ** -np.arange(9)]
    multiples = (s for s in steps if np.allclose(distinct / s, np.round(distinct / s), rtol=0, atol=1e-5))
    return float(next(multiples, 0))


def _slack(grid: _Grid, total: dict[str, np.ndarray] | None, step: float) -> float:
    """How far rounding may take a sum of causes from its total. Whole counts are exact as a rule."""
    least = grid.arrays["least"]
    if step < 1:
        return max(step * (len(least) + 1) / 2, 1e-7 * np.nanmax(least))
    if total:
        over, under = least.sum(axis=0) > total["most"], grid.arrays["most"].sum(axis=0) < total["least"]
        if min(over.sum(), under.sum()) > max(2, _COMMON * np.count_nonzero(total["most"] > 0)):
            grid.notes.append("The causes differ from their total both ways, which was put down to rounding.")
            return step * (len(least) + 1) / (2 if step == 1 else 1)  # Offices round to 3 or 5 at random.
    return 0


def _refuse_nested(grid: _Grid, axis: str, slack: float, within: Mapping[str, str]) -> None:
    if len(labels := grid.labels(axis)) > 1:
        known = np.where(grid.arrays["suppressed"], np.nan, grid.arrays["least"])
        values = np.moveaxis(known, _AXES.index(axis), 0).reshape(len(labels), -1)
        refuse_nested(axis, labels, values, slack, within)


def _check_groups(grid: _Grid, total: dict[str, np.ndarray], step: float) -> None:
    """No message gives a figure, since the difference may be a suppressed count."""
    least, most = grid.arrays["least"], grid.arrays["most"]
    slack = _UNSTATED * total["most"] + step * (least.shape[1] + 1) / 2
    if (over := np.nansum(least, axis=1) > total["most"] + slack).any():
        _refuse_nested(grid, "group", 0, {})
        raise DataError(
            f"The groups have more deaths than their total for {grid.first(over, 'group')}. Do some of "
            f"{listed(grid.labels('group'))} overlap?"
        )
    if (under := most.sum(axis=1) < total["least"] - slack).any():
        grid.warn(
            f"The groups have fewer deaths than their total in {counted(under.sum(), 'cell')}, such as "
            f"{grid.first(under, 'group')}. The group {ALL!r} is their sum, and not that total."
        )


def _share_exposure(grid: _Grid, total: dict[str, np.ndarray]) -> None:
    own, whole = np.broadcast_arrays(grid.arrays["exposure"], total["exposure"])
    if (differ := abs(own - whole) > SAME_EXPOSURE * whole).any():
        raise DataError(
            f"The causes of one cell must have one exposure, but {grid.first(differ)} has "
            f"{own[differ][0]:,.10g}, and all causes have {whole[differ][0]:,.10g}."
        )
    grid.arrays["exposure"] = np.where(np.isnan(own), whole, own)


def _fill_absent(grid: _Grid, total: dict[str, np.ndarray] | None, slack: float, absent: str | None) -> None:
    """A cause without a row has no deaths if the total says so, or if it never has one at that sex and age.

    So too before its first year. Any other gap may be a lost row or a withheld count, and stays missing.
    """
    has_row, least, most = (grid.arrays[name] for name in ("has_row", "least", "most"))
    gaps = ~has_row & (~np.isnan(least)).any(axis=0)

    def whose(cells: np.ndarray) -> str:
        causes = listed(np.array(grid.labels("cause"))[cells.reshape(len(cells), -1).any(axis=1)], 4)
        return f"{counted(cells.sum(), 'cell')} of {causes}, such as {grid.first(cells)}"

    def fill(cells: Any, reason: str, is_guess: bool = False) -> None:
        if (cells := cells & gaps).any():
            least[cells] = most[cells] = 0
            gaps[cells] = False
            say = grid.warn if is_guess else grid.notes.append
            say(f"Took as no deaths {whose(cells)}. They have no row{reason}.")

    if absent == "zero":
        fill(gaps, "")
    if total and absent is None:
        known = np.where(grid.arrays["suppressed"], np.nan, np.where(has_row, least, 0)).sum(axis=0)
        fill(known >= total["most"] - slack, ", and the other causes make up the total")
    # If the causes make up every total that they all have rows for, the rest of any other is a hidden count.
    rest = np.where(has_row.all(axis=0), total["least"] - most.sum(axis=0), np.nan) if total else np.nan
    is_exhaustive = np.isfinite(rest).any() and not np.any(rest > slack)
    if absent is None and not is_exhaustive:
        never = ~has_row.any(axis=(1, 3, 5), keepdims=True)
        fill(never, " at that sex and age in any year; --absent missing says otherwise")
        begun = np.logical_or.accumulate(has_row.any(axis=(1, 2, 3, 4), keepdims=True), axis=-1)
        fill(~begun, " until a later year; if they were not recorded, give --absent missing", is_guess=True)
    if gaps.any():
        grid.warn(
            f"There is no row for {whose(gaps)}. They are missing, and so is the sum of the causes there. If "
            "the table leaves out only rows without deaths, give --absent zero."
        )


def _add_remainder(
    grid: _Grid, total: dict[str, np.ndarray], slack: float, limits: tuple[int, int] | None
) -> None:
    """Make a cause of the deaths that the total holds beyond the others.

    `limits` is the range of a suppressed count, if the publisher has any. A remainder that may be so small is
    suppressed too, in a range that does not depend on the total, and so says nothing of any hidden count.
    """
    low, high = grid.arrays["least"], grid.arrays["most"]
    if (over := np.nansum(low, axis=0) > total["most"] + slack).any():
        raise DataError(
            f"The causes exceed the total of all causes in {counted(over.sum(), 'cell')}, such as "
            f"{grid.first(over, 'cause')}. Are some of {listed(grid.labels('cause'))} nested in others?"
        )
    least, most = total["least"] - high.sum(axis=0), total["most"] - low.sum(axis=0)
    if not (least > slack).any():
        if not np.isfinite(least).any() and (total["most"] > 0).any():
            grid.warn("No cell has every cause, so it is not known whether they make up their total.")
        return
    least, most = np.maximum(least, 0), np.maximum(most, 0)
    if limits:
        width = (high - low).sum(axis=0) + total["most"] - total["least"]
        is_small = (least <= limits[1]) & ((most > 0) | (width > 0) | (limits[0] == 0))
        least = np.where(is_small, np.where(width > 0, 0, limits[0]), least)
        most = np.where(is_small, limits[1] + width, most)
    rest = {"least": least, "most": most, "suppressed": least < most}
    rest |= {"exposure": np.fmax.reduce(grid.arrays["exposure"]), "has_row": total["has_row"]}
    grid.arrays = {name: np.concatenate([values, rest[name][None]]) for name, values in grid.arrays.items()}
    taken = set(map(fold, grid.labels("cause")))
    name = next((name for name in REMAINDERS if name not in taken), REMAINDERS[-1])
    grid.fields["causes"] += (name,)
    hidden = " It is suppressed where it could give a small count away." if rest["suppressed"].any() else ""
    grid.notes.append(f"All causes exceed those that are named, so the rest is the cause {name!r}.{hidden}")
