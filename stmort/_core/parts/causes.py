"""Causes of death against their total: those without a row, and the deaths that no cause holds."""

from collections.abc import Mapping

import numpy as np

from stmort._core.labels import counted, listed
from stmort._core.parts.bounds import Bounds, Parts
from stmort._core.splits import SAME_EXPOSURE
from stmort._core.words import fold
from stmort.errors import DataError

REMAINDERS = ("other causes", "remaining causes", "the rest of all causes")
"""What all causes hold beyond those named is called the first of these that is free."""
_COMMON = 0.01
"""Rounded counts pass their total, and fall short of it, in more than this share of cells."""
_PRINTED = 1e-7
"""The relative error of a figure that was printed in single precision."""
_CAUSE, _GROUP, _SEX, _LOCATION, _AGE, _YEAR = range(6)


def settle_causes(
    parts: Parts,
    step: float,
    absent: str | None,
    within: Mapping[str, str],
    hidden_range: tuple[int, int] | None,
) -> None:
    """Take out the total of the causes, and keep what it says of them.

    `step` is the last digit of the figures, and `hidden_range` that of a suppressed count, if the publisher
    has any. `absent` and `within` are as in `to_parts`.
    """
    total = parts.pop_total("cause")
    if total:
        _share_exposure(parts, total)
    if np.isnan(parts.cells.least).all() or not (total or len(parts.labels("cause")) > 1):
        return
    slack = _rounding(parts, total, step)
    _fill_absent(parts, total, slack, absent)
    parts.refuse_nested("cause", slack, within)
    if total:
        _add_remainder(parts, total, slack, hidden_range)


def _share_exposure(parts: Parts, total: Bounds) -> None:
    own, whole = np.broadcast_arrays(parts.cells.exposure, total.exposure)
    differ = abs(own - whole) > SAME_EXPOSURE * whole
    if differ.any():
        raise DataError(
            f"The causes of one cell must have one exposure, but {parts.first(differ)} has "
            f"{own[differ][0]:,.10g}, and all causes have {whole[differ][0]:,.10g}."
        )
    parts.cells = parts.cells._replace(exposure=np.where(np.isnan(own), whole, own))


def _rounding(parts: Parts, total: Bounds | None, step: float) -> float:
    """How far rounding may take a sum of causes from its total. Whole counts are exact as a rule."""
    cells = parts.cells
    n_figures = len(cells.least) + 1
    if step < 1:
        return max(step * n_figures / 2, _PRINTED * np.nanmax(cells.least))
    if not total:
        return 0
    n_over = np.sum(cells.least.sum(axis=_CAUSE) > total.most)
    n_under = np.sum(cells.most.sum(axis=_CAUSE) < total.least)
    if min(n_over, n_under) <= max(2, _COMMON * np.count_nonzero(total.most > 0)):
        return 0
    parts.remarks.note("The causes differ from their total both ways, which was put down to rounding.")
    return n_figures / 2 if step == 1 else n_figures * step  # Offices round to 3 or 5 at random.


def _fill_absent(parts: Parts, total: Bounds | None, slack: float, absent: str | None) -> None:
    """A cause without a row has no deaths if the total says so, or if it never has one at that sex and age.

    So too before its first year. Any other gap may be a lost row or a withheld count, and stays missing.
    """
    cells, remarks = parts.cells, parts.remarks
    gaps = ~cells.has_row & (~np.isnan(cells.least)).any(axis=_CAUSE)

    def whose(marked: np.ndarray) -> str:
        causes = np.array(parts.labels("cause"))[marked.reshape(len(marked), -1).any(axis=1)]
        return f"{counted(marked.sum(), 'cell')} of {listed(causes, 4)}, such as {parts.first(marked)}"

    def take_as_zero(marked: np.ndarray | np.bool, reason: str, *, is_guess: bool = False) -> None:
        zeros = marked & gaps
        if zeros.any():
            cells.least[zeros] = cells.most[zeros] = 0
            gaps[zeros] = False
            say = remarks.warn if is_guess else remarks.note
            say(f"Took as no deaths {whose(zeros)}. They have no row{reason}.")

    if absent == "zero":
        take_as_zero(gaps, "")
    if absent is None and total:
        of_others = np.where(cells.has_row, cells.known, 0).sum(axis=_CAUSE)
        take_as_zero(of_others >= total.most - slack, ", and the other causes make up the total")
    if absent is None and not (total and _make_up_the_total(cells, total, slack)):
        ever = cells.has_row.any(axis=(_GROUP, _LOCATION, _YEAR), keepdims=True)
        take_as_zero(~ever, " at that sex and age in any year; --absent missing says otherwise")
        in_year = cells.has_row.any(axis=(_GROUP, _SEX, _LOCATION, _AGE), keepdims=True)
        begun = np.logical_or.accumulate(in_year, axis=_YEAR)
        reason = " until a later year; if they were not recorded, give --absent missing"
        take_as_zero(~begun, reason, is_guess=True)
    if gaps.any():
        remarks.warn(
            f"There is no row for {whose(gaps)}. They are missing, and so is the sum of the causes there. If "
            "the table leaves out only rows without deaths, give --absent zero."
        )


def _make_up_the_total(cells: Bounds, total: Bounds, slack: float) -> bool:
    """Whether the causes do so wherever they all have rows. The rest of any other total is then withheld."""
    rest = (total.least - cells.most.sum(axis=_CAUSE))[cells.has_row.all(axis=_CAUSE)]
    return bool(np.isfinite(rest).any() and not (rest > slack).any())


def _add_remainder(parts: Parts, total: Bounds, slack: float, hidden_range: tuple[int, int] | None) -> None:
    """Make a cause of the deaths that the total holds beyond the others."""
    cells, causes = parts.cells, parts.labels("cause")
    over = np.nansum(cells.least, axis=_CAUSE) > total.most + slack
    if over.any():
        raise DataError(
            f"The causes exceed the total of all causes in {parts.some(over, 'cause')}. Are some of "
            f"{listed(causes)} nested in others?"
        )
    least = total.least - cells.most.sum(axis=_CAUSE)
    most = total.most - cells.least.sum(axis=_CAUSE)
    if not (least > slack).any():
        if not np.isfinite(least).any() and (total.most > 0).any():
            parts.remarks.warn(
                "No cell has every cause, so it is not known whether they make up their total."
            )
        return

    least, most = np.maximum(least, 0), np.maximum(most, 0)
    if hidden_range:
        doubt = (cells.most - cells.least).sum(axis=_CAUSE) + total.most - total.least
        least, most = _hide_small(least, most, doubt, *hidden_range)
    rest = Bounds(least, most, np.fmax.reduce(cells.exposure), least < most, total.has_row)
    parts.cells = Bounds(*(np.concatenate([own, last[None]]) for own, last in zip(cells, rest, strict=True)))

    taken = set(map(fold, causes))
    name = next((name for name in REMAINDERS if name not in taken), REMAINDERS[-1])
    parts.fields["causes"] += (name,)
    hidden = " It is suppressed where it could give a small count away." if rest.suppressed.any() else ""
    parts.remarks.note(f"All causes exceed those that are named, so the rest is the cause {name!r}.{hidden}")


def _hide_small(
    least: np.ndarray, most: np.ndarray, doubt: np.ndarray, low: int, high: int
) -> tuple[np.ndarray, np.ndarray]:
    """Suppress a remainder that may lie from `low` to `high`, as the publisher would have.

    Its range does not depend on the total, and so says nothing of any hidden count. `doubt` is the sum of
    the widths of the ranges that it was worked out from.
    """
    is_printed_zero = (most == 0) & (doubt == 0) & (low > 0)
    is_small = (least <= high) & ~is_printed_zero
    least = np.where(is_small, np.where(doubt > 0, 0, low), least)
    return least, np.where(is_small, high + doubt, most)
