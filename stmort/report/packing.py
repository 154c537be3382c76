"""Arrays as short strings, which the page unpacks when the reader asks for them.

Values become 32-bit whole numbers of steps. These are differenced along the last axis, split into their
bytes, deflated and written in base 64. unpack.js undoes this.
"""

import base64
import math
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stmort.report.sentences import Scale, joined

Packed = dict[str, Any]

MISSING = -(2**31)
ROOM = 18_000_000  # bytes for all arrays, which with a map of counties keeps the file under 20 MB
BYTES_A_VALUE = 2.0  # at most, for a measure that is noisy from year to year
# The step of log rates, and the gap between years shown. The first that fits the room is used.
DETAILS = ((0.001, 1), (0.004, 1), (0.01, 1), *((0.01, gap) for gap in (2, 3, 5, 10, 20, 1000)))
SAMPLED_PLACES = 64
RATIO_STEP = 0.0005  # half of the last digit printed, which is a tenth of a percent


def pack(values: np.ndarray, step: float, *, log: bool = False) -> Packed:
    """Rounding down, and reading back the middle of the step, leaves every printed digit as it was."""
    with np.errstate(divide="ignore"):
        steps = np.floor((np.log(values, dtype=float) if log else values.astype(float)) / step)
    steps = steps.clip(MISSING + 1) if log else steps  # which reads back as zero
    table = np.where(np.abs(steps) < -MISSING, steps, MISSING).astype(np.int32)  # too large is not known
    changes = np.diff(table, axis=-1, prepend=np.int32(0))
    folded = ((changes << 1) ^ (changes >> 31)).astype("<u4")  # 0, -1, 1, -2 ... as 0, 1, 2, 3 ...
    planes = np.ascontiguousarray(folded).view(np.uint8).reshape(-1, 4).T
    text = base64.b64encode(zlib.compress(planes.tobytes())).decode()
    return {"shape": values.shape, "step": step, "text": text} | ({"log": True} if log else {})


def measure_data(scale: Scale, **arrays: np.ndarray) -> dict[str, Any]:
    """How a measure is shown, and some arrays in its units, with one digit more than is printed."""
    step = 0.1 ** (scale.digits + 1)
    return scale._asdict() | {name: pack(values, step) for name, values in arrays.items()}


def every(gap: int, count: int, needed: Iterable[int]) -> np.ndarray:
    """The positions of one year in `gap`, counted back from the last, with those that are `needed`."""
    return np.union1d(np.arange(count - 1, -1, -gap), [0, *needed])


def years_shown(values: int, count: int, needed: Iterable[int], room: int) -> tuple[np.ndarray, list[str]]:
    """Which of `count` years there is room for, if they have so many `values` in all, and a note on that."""
    gap = max(math.ceil(values * BYTES_A_VALUE / room), 1)
    return every(gap, count, needed), _given_up([f"show one year in {gap}"] if gap > 1 else [], "charts")


def pack_rates(
    rates: Sequence[np.ndarray], sums: int, needed: Sequence[int], room: int
) -> tuple[list[list[Packed]], np.ndarray, list[str]]:
    """Each population's rates (part, place, age, year) by place, the years kept, and a note on any loss.

    If even the least detail overflows `room` bytes, only the first places, which are `sums`, have any.
    """
    _, n_places, _, n_years = rates[0].shape

    def packed(step: float, gap: int, places: Iterable[int]) -> list[list[Packed]]:
        kept = every(gap, n_years, needed)
        return [[pack(own[:, i][..., kept], step, log=True) for i in places] for own in rates]

    def size(found: list[list[Packed]]) -> int:
        return sum(len(str(place)) for own in found for place in own)

    sample = range(0, n_places, max(n_places * len(rates) // SAMPLED_PLACES, 1))
    for step, gap in DETAILS:
        if len(sample) < n_places and size(packed(step, gap, sample)) * n_places / len(sample) > room:
            continue
        if size(found := packed(step, gap, range(n_places))) <= room:
            losses = [f"round by up to {step / 2:.1%}"] if step > DETAILS[0][0] else []
            losses += [f"show one year in {gap}" if gap < n_years else "show few years"] if gap > 1 else []
            break
    else:
        (step, gap), losses = DETAILS[0], ["are not given for single locations"]
        found = packed(step, gap, range(max(sums, 1)))
    return found, every(gap, n_years, needed), _given_up(losses, "charts of death rates by age")


def _given_up(losses: Sequence[str], what: str) -> list[str]:
    if not losses:
        return []
    return [f"To keep this file small, its {what} {joined(losses)}. The CSV files lose nothing."]
