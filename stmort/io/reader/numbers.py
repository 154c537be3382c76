"""Columns of text as numbers, under the one convention for decimals and thousands that fits them all."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stmort._core.labels import SUPPRESSED, fold
from stmort.errors import DataError
from stmort.io.reader.hints import Hints

CONFIDENTIAL = ": c"
"""Eurostat's mark for a count that is withheld, by a rule that the file does not give."""

_MISSING = (
    *("", ".", "..", "...", "\u2026", ":", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"),
    *("missing", "not applicable", "not available", "unreliable", CONFIDENTIAL),
)
DASHES = ("-", "--", "\u2013", "\u2014", "\u2212")
_MARKERS = (*_MISSING, *DASHES, SUPPRESSED.lower())
_USUAL_MARKERS = ("", ".", "NA", "Not Applicable", SUPPRESSED)
_BLANKS = " \t\r\n\xa0\u202f\u2009\ufeff\x1a"
_FLAG = r"(?i)^([^a-z]+?) *(?: [bcdeprsuz]{1,3}|\((?:unreliable|[bepr])\)|\*+)$"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: ord(" ")}
_GROUPED = r"[1-9]\d{0,2}(?:%s\d{3})+"
_SPACE = "[ '\u2019\xa0\u202f\u2009]"


def is_marker(cell: str) -> bool:
    """Whether a cell stands in for a number: `Suppressed`, `..`, `NA`."""
    return fold(cell) in _MARKERS


def is_confidential(flag: str) -> bool:
    """Whether a cell's flags, such as `c`, `cp`, `|C` or `C: Confidential`, say that it is withheld."""
    return re.fullmatch(r"[a-z]{0,2}[|@]?c[a-z]?|(\w ?: ?)?confidential.*", fold(flag)) is not None


def count_confidential(text: pa.ChunkedArray, hints: Hints) -> dict[str, int]:
    """The number of cells with each mark of confidence that the user has given no other reading."""
    readings = {CONFIDENTIAL: CONFIDENTIAL} | hints.mapping("value")
    marks = [mark for mark, reading in readings.items() if reading == CONFIDENTIAL]
    if marks == [CONFIDENTIAL] and not pc.any(pc.match_substring(text, ":")).as_py():
        return {}
    text = pc.utf8_lower(pc.utf8_trim_whitespace(text))
    return {mark: count for mark in marks if (count := pc.sum(pc.equal(text, mark)).as_py())}


def parse_numbers(
    text: pa.ChunkedArray,
    where: Callable[[int], str],
    hints: Hints,
    *,
    delimiter: str | None,
    whole: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, NaN for none, and which cells say `Suppressed`. `whole` promises no decimals."""
    dots_are_decimal = hints.decimal == "." or (
        hints.decimal is None and not whole and delimiter in (None, ",", " ")
    )
    if given := hints.mapping("value"):
        text = _rewrite(text, lambda cell: given.get(fold(cell), cell))
    if dots_are_decimal or not pc.any(pc.match_substring(text, ".")).as_py():
        with suppress(pa.ArrowInvalid):
            return text.cast(pa.float64()).to_numpy(), np.zeros(len(text), bool)
        with suppress(pa.ArrowInvalid):
            plain = pc.if_else(pc.is_in(text, pa.array(_USUAL_MARKERS)), None, text)
            return plain.cast(pa.float64()).to_numpy(), _mask(pc.equal(text, SUPPRESSED))

    if pc.any(pc.match_substring_regex(text, "[\uff01-\uff5e\u3000]")).as_py():
        text = _rewrite(text, lambda cell: cell.translate(_FULL_WIDTH))
    text = pc.utf8_trim(pc.utf8_trim(text, _BLANKS + '"'), _BLANKS)
    text = pc.replace_substring(pc.replace_substring_regex(text, _FLAG, r"\1"), "\u2212", "-")
    lower = pc.replace_substring(pc.utf8_lower(text), "\xa0", " ")
    suppressed, dashes = _mask(pc.equal(lower, SUPPRESSED.lower())), _mask(pc.is_in(lower, pa.array(DASHES)))
    if dashes.any() and hints.dash is None:
        raise DataError(
            f"{where(int(dashes.argmax()))}: a dash means zero to some publishers and missing to others. "
            "Say which, with --dash zero or --dash missing."
        )
    text = pc.if_else(pc.is_in(lower, pa.array(_MARKERS)), None, text)
    decimal = _decimal_mark(text, where, hints.decimal, delimiter, whole)
    text = pc.replace_substring_regex(text, f"{_SPACE}|[{',' if decimal == '.' else '.'}]", "")
    values = pc.replace_substring(text, ",", ".").cast(pa.float64()).to_numpy()
    return np.where(dashes & (hints.dash == "zero"), 0.0, values), suppressed


def _rewrite(text: pa.ChunkedArray, rewrite: Callable[[str], str]) -> pa.ChunkedArray:
    """Rewrite each distinct cell once."""
    distinct = pc.unique(text)
    new = pa.array([rewrite(cell) for cell in distinct.to_pylist()], pa.string())
    return pa.chunked_array([new]).take(pc.index_in(text, distinct))


def _decimal_mark(
    text: pa.ChunkedArray, where: Callable[[int], str], given: str | None, delimiter: str | None, whole: bool
) -> str:
    misfits = {}
    for decimal, thousands in (".,", ",."):
        digits = "|".join([r"\d+", _GROUPED % f"[{thousands}]", _GROUPED % _SPACE])
        number = rf"^[+-]?(?:(?:{digits})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?$"
        misfits[decimal] = _mask(pc.invert(pc.match_substring_regex(text, number)))

    def cell(mask: np.ndarray) -> str:
        return f"{where(int(mask.argmax()))}: {text[int(mask.argmax())].as_py()[:60]!r}"

    if (neither := misfits["."] & misfits[","]).any():
        marker = text[int(neither.argmax())].as_py()[:60]
        raise DataError(
            f"{cell(neither)} is not a number. Leave a missing value empty, or say what it stands for, as in "
            f"--label 'value:{marker}=missing' or 'value:{marker}=Suppressed'."
        )
    if given and misfits[given].any():
        raise DataError(f"{cell(misfits[given])} is not a number with the decimal mark {given!r}.")
    fitting = [given] if given else [decimal for decimal, misfit in misfits.items() if not misfit.any()]
    if not fitting:
        rare, usual = sorted(misfits.values(), key=np.count_nonzero)
        raise DataError(f"{cell(rare)} does not have the same decimal mark as {cell(usual)}.")
    if len(fitting) == 1:
        return fitting[0]

    # Every mark is followed by three digits, so it could be either kind.
    commas, dots = (_mask(pc.match_substring(text, mark)) for mark in ",.")
    if not (commas | dots).any():
        return "."
    if commas.any() and dots.any() and delimiter not in (None, ","):
        raise DataError(f"{cell(commas)} and {cell(dots)} leave the decimal mark unclear. Give --decimal.")
    if whole:
        return "." if commas.any() else ","
    if delimiter in (None, ",") or (delimiter == " " and dots.any()):
        return "."
    if pc.any(pc.match_substring_regex(text, r"^\d{4,}$")).as_py() and not commas.any():
        return "."  # Thousands are not grouped elsewhere.
    raise DataError(
        f"{cell(commas | dots)} could have a decimal mark or a thousands separator. "
        "Say which mark is the decimal one, with --decimal . or --decimal ,"
    )


def _mask(flags: pa.ChunkedArray) -> np.ndarray:
    return flags.fill_null(False).to_numpy()
