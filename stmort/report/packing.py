"""Each place's numbers as one short string, which the page unpacks when the reader picks that place.

A place is a table of 16-bit whole numbers, with a column for each year shown. Its rows are log rates, and
then life expectancies, each ordered by the parts of an `Outlook` and by age. Rows are differenced, split
into their high and low bytes, deflated and written in base 64. `unpack` in forecast.js undoes this.
"""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from stmort.report.outlook import Outlook

MISSING, ZERO = -32768, -32767
YEAR_STEP = 0.01  # of life expectancy
# The step of log rates, and the gap between years shown. The first that fits the room is used.
DETAILS = ((0.001, 1), (0.004, 1), (0.01, 1), *((0.01, gap) for gap in (2, 3, 5, 10, 20, 50, 1000)))
SAMPLED_PLACES = 64


def pack(outlooks: Sequence[Outlook], room: int) -> tuple[list[dict[str, Any]], list[str]]:
    """Each sex's places, in as much detail as `room` bytes hold, and a note on any detail given up."""
    for step, gap in DETAILS:
        if (step, gap) != DETAILS[-1] and _expected_size(outlooks, step, gap) > room:
            continue
        packed = [_packed(outlook, step, gap, slice(None)) for outlook in outlooks]
        if sum(len(place) + 3 for sex in packed for place in sex["places"]) <= room:
            break
    losses = []
    if step > DETAILS[0][0]:
        losses.append(f"round death rates by up to {step / 2:.1%}")
    if gap > 1:
        losses.append(f"show one year in {gap}")
    note = f"To keep this file small, its charts {' and '.join(losses)}. The forecast's tables are exact."
    return packed, [note] if losses else []


def _expected_size(outlooks: Sequence[Outlook], step: float, gap: int) -> float:
    count = outlooks[0].rates.shape[1]
    sample = slice(None, None, max(count // SAMPLED_PLACES, 1))
    return count * sum(np.mean(list(map(len, _packed(o, step, gap, sample)["places"]))) for o in outlooks)


def _packed(outlook: Outlook, step: float, gap: int, places: slice) -> dict[str, Any]:
    last = len(outlook.years) - 1
    kept = np.union1d(
        np.arange(outlook.ends[0] % gap, last, gap), [0, len(outlook.panel.years) - 1, *outlook.ends]
    )
    strings = []
    for place in range(outlook.rates.shape[1])[places]:
        rates, expectancy = (
            a[:, place][..., kept].reshape(-1, len(kept)) for a in (outlook.rates, outlook.expectancy)
        )
        with np.errstate(divide="ignore"):
            # Rounding down, and reading back the middle of the step, leaves every printed tenth as it was.
            steps = np.floor(np.concatenate([np.log(rates) / step, expectancy / YEAR_STEP]))
        strings.append(_deflated(np.nan_to_num(steps.clip(ZERO, -ZERO), nan=MISSING).astype(np.int16)))
    return {
        "years": outlook.years[kept],
        "steps": [step, YEAR_STEP],
        "parts": len(outlook.rates),
        "places": strings,
    }


def _deflated(table: np.ndarray) -> str:
    changes = np.diff(table, axis=1, prepend=np.int16(0))
    folded = ((changes << 1) ^ (changes >> 15)).astype("<u2")  # 0, -1, 1, -2 ... as 0, 1, 2, 3 ...
    planes = np.ascontiguousarray(folded).view(np.uint8).reshape(-1, 2).T
    return base64.b64encode(zlib.compress(planes.tobytes())).decode()
