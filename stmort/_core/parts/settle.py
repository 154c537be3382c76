"""A grid by group and cause, without its totals, and with what they say of the deaths that no part holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.grid import Where, to_grid
from stmort._core.labels import listed
from stmort._core.parts.bounds import Bounds, Parts
from stmort._core.parts.causes import settle_causes
from stmort._core.rounding import last_digit
from stmort._core.splits import ALL, FURTHER
from stmort.errors import DataError

ABSENT = ("zero", "missing")
_UNSTATED = 0.01
"""The share by which groups may differ from their total, as it takes in deaths of no stated group."""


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
    if not any(axis in rows for axis in FURTHER):
        return fields
    has_hidden = bool(fields["suppressed"].any())
    quantity = "deaths" if has_hidden or not np.isnan(fields["deaths"]).all() else "rates"
    has_row = to_grid(rows.assign(suppressed=True), where)["suppressed"]
    parts = Parts(fields, _bounds(fields, quantity, has_row, limits))
    n_groups, step = parts.cells.least.shape[1], last_digit(parts.cells.known)

    total = parts.pop_total("group")
    if total and quantity == "deaths":
        _check_groups(parts, total, step)
    settle_causes(parts, step, absent, within or {}, limits if hides_small_counts or has_hidden else None)
    if quantity == "deaths":
        parts.refuse_nested("group", step * n_groups / 2 if step < 1 else 0, {})
    return fields | _arrays(parts.cells, quantity, limits) | parts.remarks.fields()


def _bounds(fields: dict[str, Any], quantity: str, has_row: np.ndarray, limits: tuple[int, int]) -> Bounds:
    """From the arrays of a panel, which have no axis for a lone cause or group."""
    own_ends = fields.get("suppressed_bounds", (np.nan, np.nan))
    least, most = (
        np.where(fields["suppressed"], np.where(np.isnan(own), usual, own), fields[quantity])
        for own, usual in zip(own_ends, limits, strict=True)
    )
    shape = (*(len(fields.get(f"{axis}s", [ALL])) for axis in FURTHER), *least.shape[-4:])
    arrays = (least, most, fields["exposure"], fields["suppressed"], has_row)
    return Bounds(*(np.array(values).reshape(shape) for values in arrays))


def _arrays(cells: Bounds, quantity: str, limits: tuple[int, int]) -> dict[str, Any]:
    """And back to those of a panel."""
    lone = tuple(axis for axis in range(len(FURTHER)) if cells.least.shape[axis] == 1)
    least, most, exposure, suppressed, _ = (values.squeeze(lone) for values in cells)
    unknown = np.broadcast_to(np.nan, least.shape)
    has_own_ranges = (suppressed & ((least != limits[0]) | (most != limits[1]))).any()
    return {
        "deaths": least if quantity == "deaths" else unknown,
        "rates": least if quantity == "rates" else unknown,
        "exposure": exposure,
        "suppressed": suppressed,
        "suppressed_bounds": np.stack([least, most]) if has_own_ranges else None,
    }


def _check_groups(parts: Parts, total: Bounds, step: float) -> None:
    """No message gives a figure, since the difference may be a suppressed count."""
    groups, cells = parts.labels("group"), parts.cells
    slack = _UNSTATED * total.most + step * (len(groups) + 1) / 2
    over = np.nansum(cells.least, axis=1) > total.most + slack
    if over.any():
        parts.refuse_nested("group", 0, {})
        raise DataError(
            f"The groups have more deaths than their total for {parts.first(over, 'group')}. Do some of "
            f"{listed(groups)} overlap?"
        )
    under = cells.most.sum(axis=1) < total.least - slack
    if under.any():
        parts.remarks.warn(
            f"The groups have fewer deaths than their total in {parts.some(under, 'group')}. The group "
            f"{ALL!r} is their sum, and not that total."
        )
