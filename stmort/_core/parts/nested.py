"""Finding a cause, or a group, that lies within another and so would be counted twice."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from stmort._core.labels import listed
from stmort._core.words import fold
from stmort.errors import DataError

OMIT = "omit"
"""A group or cause that is given this label is left out."""

_CODE = r"\*?([a-z])(\d\d)(?:\.(\d))?"
_RANGE = re.compile(rf"{_CODE}(?: ?- ?\*?([a-z])?(\d\d)(?:\.(\d))?)?(?!\w)")
_LIST = rf"(?:{_RANGE.pattern}[,; ]*)+"
_CODES = re.compile(rf"^{_LIST}|(?<=[(\[]){_LIST}|(?<= ){_LIST}$")
"""Codes of ICD-10 open a label, close it or stand in brackets, as `vitamin B12 deficiency` does not."""
_EXCLUDES = re.compile(r"\b(except|excl\w*|without|minus|less|not|rest|remainder|remaining|residual)\b")
_FEWEST_CELLS, _MOST_CELLS = 12, 4000
"""Cells, beyond one for each label, that a sum must hold in to be no accident; and enough to look at."""
_DISTINCT = 0.01
"""Counts in fixed proportions may add up by chance. Parts must differ in shape by this share to tell."""


def refuse_nested(
    axis: str, labels: Sequence[str], values: np.ndarray, slack: float, within: Mapping[str, str]
) -> None:
    """Refuse labels that overlap: by their codes, by a publisher's hierarchy, or as one is a sum of others.

    `values` are over (label, cell), and their sums may be off by `slack`. `within` has each folded label's
    parent.
    """
    pairs = [*_by_hierarchy(labels, within), *(_by_codes(labels) if axis == "cause" else ())]
    parts: dict[str, list[str]] = {}
    for whole, part in dict.fromkeys(pairs or _by_sums(labels, values, slack)):
        parts.setdefault(whole, []).append(repr(part))
    if parts:
        named = listed((f"{whole!r} overlaps {listed(own, 3)}" for whole, own in parts.items()), 4)
        raise DataError(
            f"The {axis}s are nested, so some deaths would count twice: {named}. Keep {axis}s of one level, "
            f"leave one out with --label '{axis}:{next(iter(parts))}={OMIT}', or choose one with --only."
        )


def covers_every_code(label: str) -> bool:
    """Whether a label is like `A00-Y89`."""
    ranges = _ranges(label)
    return bool(ranges) and ranges[0][0] == "a000" and max(last for _, last in ranges) >= "y890"


def _ranges(label: str) -> list[tuple[str, str]]:
    """The first and last code of each range in a label's last list of them, as text that sorts."""
    lists = [found[0] for found in _CODES.finditer(fold(label))]
    if not lists or _EXCLUDES.search(fold(label)):
        return []
    ranges = []
    for letter, number, digit, last_letter, last_number, last_digit in _RANGE.findall(lists[-1]):
        last = (last_letter or letter, last_number, last_digit) if last_number else (letter, number, digit)
        ranges.append((letter + number + (digit or "0"), last[0] + last[1] + (last[2] or "9")))
    return ranges


def _by_codes(labels: Sequence[str]) -> Iterator[tuple[str, str]]:
    ranges = sorted((first, last, label) for label in labels for first, last in _ranges(label))
    for i, (first, last, label) in enumerate(ranges):
        for other_first, other_last, other in ranges[i + 1 :]:
            if other_first > last:
                break
            if other != label:
                yield (other, label) if other_first == first and other_last > last else (label, other)


def _by_hierarchy(labels: Sequence[str], within: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    spelt = {fold(label): label for label in labels}
    for key, label in spelt.items():
        while key := within.get(key, ""):
            if key in spelt:
                yield spelt[key], label


def _by_sums(labels: Sequence[str], values: np.ndarray, slack: float) -> Iterator[tuple[str, str]]:
    """In order of size, a sum of earlier columns has next to nothing on the diagonal of R in A = QR."""
    values = values[:, ~np.isnan(values).any(axis=0)]
    values = values[:, np.argsort(-values.sum(axis=0))[:_MOST_CELLS]]
    order = [i for i in np.argsort(values.sum(axis=1)) if values[i].any()]
    if len(order) < 3 or np.count_nonzero(values.any(axis=0)) < len(order) + _FEWEST_CELLS:
        return
    table = values[order].T
    unexplained = np.abs(np.diagonal(np.linalg.qr(table, mode="r")))
    is_distinct = unexplained > _DISTINCT * np.linalg.norm(table, axis=0)
    for whole in np.flatnonzero(~is_distinct):
        smaller = np.flatnonzero(is_distinct[:whole])
        weights = np.linalg.lstsq(table[:, smaller], table[:, whole])[0]
        parts = smaller[weights.round() == 1]
        if len(parts) > 1 and (abs(table[:, parts].sum(axis=1) - table[:, whole]) <= slack).all():
            yield from ((labels[order[whole]], labels[order[part]]) for part in parts)
