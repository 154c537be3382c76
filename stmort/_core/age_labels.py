"""How people write ages: `<1`, `1-4 years`, `85 and over`, `0-6 days`, `Y_GE85`, or a bare number."""

import re
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from math import inf, isnan, nan
from typing import Literal, NamedTuple

import numpy as np

from stmort._core.labels import LabelError, is_total, is_unknown, undecorated
from stmort._core.words import any_of, words
from stmort.ages import DAYS_A_YEAR, OLDEST_AGE, Ages


class Age(NamedTuple):
    """What one label says by itself. NaN stands for a bound that depends on the other labels."""

    start: float
    end: float
    kind: Literal["group", "range", "bare", "above", "total", "summary", "unknown"] = "group"


BARE_AGE = r"\d+([.,]\d+)?(e[+-]?\d+)?"
_N = r"(\d{1,3}(?:[.,]\d+)?)"
_UNIT = r"(?: ?(year|month|week|day|hour))?"
_ENGLISH = {
    "years": "year",
    "months": "month",
    "weeks": "week",
    "days": "day",
    "hours": "hour",
    "one": "1",
    "from": "",
    "age": "",
    "to": "-",
    "to_under": "- <",
    "under": "<",
    "up_to": "<=",
    "over": ">",
    "and_over": "+",
}
"""What stands for each meaning in the table of words, in the one grammar that all languages are read by."""
_HOURS = {"w": 7 * 24, "d": 24, "h": 1}
_WEEK, _MONTH = 7 / DAYS_A_YEAR, 28 / DAYS_A_YEAR
_NAMED = {
    "early neonatal": Age(0, _WEEK),
    "late neonatal": Age(_WEEK, _MONTH),
    "neonatal": Age(0, _MONTH),
    "post neonatal": Age(_MONTH, 1),
    "postneonatal": Age(_MONTH, 1),
    "infant": Age(0, 1),
    "infants": Age(0, 1),
    "open ended age class": Age(nan, inf, "above"),
    "open": Age(nan, inf, "above"),
    "y open": Age(nan, inf, "above"),
    "offene altersklasse": Age(nan, inf, "above"),
    "classe d'age ouverte": Age(nan, inf, "above"),
}
_SPACED = (
    "Ages were read as single years, with gaps between them. If they are the starts or the middles of "
    "groups, write them as ranges."
)
MONTH_NAME = r"(jan|feb|m[aä]r|mrz|apr|ma[iyj]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"\d{{1,2}}[-./ ]+{MONTH_NAME}([-./ ]+\d+)?|{MONTH_NAME}[-./ ]+\d+(,? \d+)?|"
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ t][\d:.]+)?|\d{1,2}/\d{1,4}|[1-5]\d{4}(\.0)?"
)


@lru_cache(4096)
def parse_age(label: str) -> Age:
    """Read one label. A range includes its last year, so `1-4` ends at 5."""
    text = undecorated(label)
    if is_total(label):
        return Age(0, inf, "total")
    if re.sub(r" ?\(.*\)", "", text).replace("-", " ") in words("summary"):
        return Age(0, inf, "summary")
    if is_unknown(label):
        return Age(nan, nan, "unknown")
    if _DATE.fullmatch(text):
        raise LabelError(
            f"the age {label!r} looks like a date. A spreadsheet turns ages such as 1-4 into dates: "
            "use the file as it was downloaded, or import that column as text."
        )
    if re.fullmatch(BARE_AGE, text):
        age: Age | None = Age(_years(text), nan, "bare")
    else:
        named = _NAMED.get(re.sub("[-_]", " ", text))
        age = named or _parse_numbers(text if text[:1] == "[" else _translate(_spell_out_code(text)))
    if age is None:
        raise LabelError(f"{label!r} is not an age. Ages are written like 0, <1, 1-4, 85+ or 0-6 days.")
    if age.start > OLDEST_AGE or age.end <= age.start:
        raise LabelError(f"{label!r} is not an age group that starts from 0 to {OLDEST_AGE} and ends later.")
    return age


def _spell_out_code(text: str) -> str:
    """SDMX's `Y1T4`, `Y_GE85` and `D1-6`, and the label after a code, as in `001 1 år`."""
    if found := re.fullmatch(r"([ymwd])_?(?:(lt|le|gt|ge)_?)?(\d+)(?:[t-](\d+))?", text):
        unit, bound, first, last = found.groups()
        if unit in "yd" or bound or last:  # `M1` and `W1` may be a calendar's months and weeks.
            units = {"y": "", "m": "months", "w": "weeks", "d": "days"}[unit]
            return f"{bound or ''} {first}{f'-{last}' if last else ''} {units}".strip()
    return re.sub(r"^(?:0\d\d|1\d\d)\+? (?=\d+ ?[a-z])", "", text)


def _translate(text: str) -> str:
    """`de 1 a 4 años` as `1 - 4 year`."""
    text = re.sub(r"[ -]old\b| of age\b|(?<=[a-z])\.$|[()](?=[a-z])|(?<=[a-z])\)", "", text)
    text = re.sub(r"(?<=\d)_over$", "+", re.sub(r"^(aged?s?)[_:]+", "", text)).replace("_", "-")
    text = re.sub(rf"(?<![a-z])(?:{any_of('and')}|o[ur]?|u\.|&) ?\+", "+", text)
    pattern, english = _dictionary()
    text = re.sub(
        r"(?<=\d)-(?=jae?hrige|jarigen|arig|aring|vuotia|year)", " ", text
    )  # The hyphen of `1-Jährige`.
    return " ".join(pattern.sub(lambda found: f" {english[found[0]]} ", text).split())


@cache
def _dictionary() -> tuple[re.Pattern[str], dict[str, str]]:
    english = {word: sign for meaning, sign in _ENGLISH.items() for word in words(meaning)}
    return re.compile(rf"(?<![a-z]){any_of(*_ENGLISH)}(?:(?<=')|(?![a-z]))"), english


def _parse_numbers(text: str) -> Age | None:
    if found := re.fullmatch(_N, text):
        return Age(_years(found[1]), nan, "bare")
    if found := re.fullmatch(_N + _UNIT, text):
        return Age(_years(found[1], found[2]), _years(found[1], found[2], plus=1))
    if found := re.fullmatch(rf"(<=|≤|<) ?{_N}{_UNIT}", text):
        return Age(0, _years(found[2], found[3], plus=found[1] != "<"))
    if found := re.fullmatch(rf"{_N}{_UNIT} ?- ?(< ?)?{_N}{_UNIT}", text):
        first, unit, under, last, last_unit = found.groups()
        start, end = _years(first, unit or last_unit), _years(last, last_unit or unit, plus=not under)
        return Age(start, end, "range" if not under and start % 1 == end % 1 == 0 else "group")
    if found := re.fullmatch(rf"{_N}{_UNIT} ?(?:\+|-(?: ?w)?){_UNIT}|(?:>=|≥|ge|ab) ?{_N}{_UNIT}", text):
        return Age(_years(found[1] or found[4], found[2] or found[3] or found[5]), inf)
    if found := re.fullmatch(rf"> ?{_N}{_UNIT}", text):
        return Age(_years(found[1], found[2]), inf, "above")
    if found := re.fullmatch(r"(?:[io]n )?(\d{1,3})(?:st|nd|rd|th) year|- (\d)\. ari", text):
        ordinal = int(found[1] or found[2])
        return Age(max(ordinal - 1, 0), ordinal)
    if found := re.fullmatch(r"\[(\d+(?:\.\d+)?), ?(\d+(?:\.\d+)?|inf)[)\[]", text):
        return Age(float(found[1]), float(found[2]))
    return None


def _years(number: str, unit: str | None = None, plus: int = 0) -> float:
    """In years. The first month of life is the neonatal 28 days, and 52 weeks are a year."""
    value, letter = float(number.replace(",", ".")) + plus, (unit or "y")[0]
    if letter == "m":
        return _MONTH if value == 1 else value / 12
    if letter == "w" and value == 52:
        return 1.0
    return value * _HOURS[letter] / 24 / DAYS_A_YEAR if letter in _HOURS else value


def parse_ages(labels: Iterable[str | float]) -> Ages:
    """The groups that a list of labels names, in their order."""
    return Ages(*resolve_ages([parse_age(str(label)) for label in labels])[0].T)


def resolve_ages(ages: Sequence[Age]) -> tuple[np.ndarray, list[str]]:
    """The `(start, end)` of each age in the light of the others, and notes on what had to be assumed."""
    notes = []
    ranges = sorted({age for age in ages if age.kind == "range"})
    if len(ranges) > 1 and all(a.end - 1 == b.start > a.start for a, b in pairwise(ranges)):
        notes.append("Each age range ends where the next starts, so its upper end was taken as exclusive.")
        ages = [age._replace(end=age.end - 1) if age.kind == "range" else age for age in ages]

    ends, guess = _bare_ends(ages)
    ages = [age._replace(end=ends[age.start]) if age.kind == "bare" else age for age in ages]
    top = max((age.end for age in ages if age.end < inf), default=0.0)
    # `over 84` and `over 85` both follow a group that ends at 85.
    ages = [
        age._replace(start=top) if age.kind == "above" and (isnan(age.start) or top == age.start + 1) else age
        for age in ages
    ]
    return np.array([age[:2] for age in ages], float).reshape(-1, 2), notes + guess


def _bare_ends(ages: Sequence[Age]) -> tuple[dict[float, float], list[str]]:
    """Bare numbers are single years, unless they are spaced like the starts of groups: 0, 1, 5, 10."""
    bare = sorted({age.start for age in ages if age.kind == "bare"})
    starts = sorted(
        {age.start for age in ages if age.kind not in ("total", "summary") and not isnan(age.start)}
    )
    following = dict(pairwise(starts))
    ends = {start: min(start + 1, following.get(start, inf)) for start in bare}
    spelt_out = any(age.kind != "bare" and 1 < age.end - age.start < inf for age in ages)
    if not bare or len(starts) < 2 or spelt_out:
        return ends, []
    if any(start % 5 for start in starts if start > 5):
        spaced = 2 * sum(b - a > 1 for a, b in following.items()) > len(following)
        return ends, [_SPACED] if spaced else []
    if starts[-1] <= 5 and starts != [0, 1, 5]:
        return ends, []
    ends |= {start: following[start] for start in bare if start in following}
    if (last := bare[-1]) != starts[-1]:
        return ends, []
    if starts[0] == 0 and last >= 80:
        return ends | {last: inf}, [f"Ages were read as the starts of groups, the last as {last:g}+."]
    end = last + max(last - starts[-2], 5)
    return ends | {last: end}, [f"Ages were read as the starts of groups, the last as {last:g}-{end - 1:g}."]
