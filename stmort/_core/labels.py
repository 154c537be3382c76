"""The one path for labels: how people write locations, sexes and years, and how two lists of them match."""

import re
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from typing import Any, SupportsFloat

from stmort._core.words import fold, mentions, plain, words
from stmort.errors import DataError

FIRST_YEAR, LAST_YEAR = 1500, 2300
NO_YEAR = 0
"""The year of a table that covers one period and does not say which."""
UNNAMED_LOCATION = "all"
SUPPRESSED = "Suppressed"

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
SEXES = ("female", "male", "both")
_INITIALS = [
    {"m": "male", "k": "female"},
    {"m": "male", "v": "female"},
    {"h": "male", "f": "female"},
    {"h": "male", "m": "female"},
]
"""Initials that are clear only as a pair: the Nordic, Dutch, French and Spanish ones."""


class LabelError(DataError):
    """A label that cannot be read. Whoever catches it adds where the label was."""


def protect(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. `clean` undoes this."""
    return f"'{text}" if _FORMULA.match(text) else text


def clean(cell: str) -> str:
    """A cell's text without stray spaces, or what was put round it to keep it text in a spreadsheet."""
    text = cell.strip().strip("\ufeff\u200b").strip()
    if cell[:1].isspace() and len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1].strip()
    if wrapped := re.fullmatch(r'="(\d+)"', text):
        return wrapped[1]
    return text[1:] if text[:1] == "'" and _FORMULA.match(text[1:]) else text


def location_key(label: str) -> str:
    """What two spellings of one location share, whatever their case, spaces or leading zeros."""
    key = fold(label).removesuffix(".").removesuffix(", place of residence")
    code = re.fullmatch(r"(\d+)(\.0)?", key)
    return code[1].lstrip("0") or "0" if code else key


def undecorated(label: str) -> str:
    """A label's plain text, without brackets round it, a footnote's mark, or its variable's name in front.

    So `[1-4]`, `1-4 (2)` and `Age at time of death, 1-4` all give `1-4`.
    """
    text = re.sub(r"(?<=.) ?(\*+|[(\[](\d|[a-eg-lp]|note \d+)[)\]])$", "", plain(label))
    text = re.sub(r"^\[([^,]*)\]$|^\(([^,]*)\)$", r"\1\2", text)
    name, comma, rest = re.split(r"([,:] ?|$)", text, maxsplit=1)
    return rest if comma and rest and name in words("age", "sex") else text


def is_total(label: str) -> bool:
    """Whether a label is like `Total`, `All ages`, `Total (all ages)` or `Alder i alt`."""
    return _is_word_about_a_variable(label, words("total", "all", "whole"))


def is_unknown(label: str) -> bool:
    """Whether a label is like `Not stated` or `Alter unbekannt`."""
    return _is_word_about_a_variable(label, words("unknown"))


def mentions_all_causes(label: str) -> bool:
    """Whether a label is like `A00-Y89 All causes of death`."""
    return mentions(label, "all_causes") and not re.search(r"\b(except|but|other)\b", fold(label))


def _is_word_about_a_variable(label: str, wanted: frozenset[str]) -> bool:
    """Whether a label is one of the wanted words, alone or with a variable's name before or after it."""
    if label[:1].isdigit() or len(label) > 80:
        return False
    parts = re.findall(r"[\w'+]+|[^\w\s,:()-]", undecorated(label))
    if " ".join(parts) in wanted:
        return True
    names = words("age", "sex", "year", "place", "cause", "breakdown") | {"races", "origins"}
    for cut in range(1, len(parts)):
        head, tail = " ".join(parts[:cut]), " ".join(parts[cut:])
        if head in wanted and (tail in names or (head in words("total") and is_total(tail))):
            return True
        if head in names and tail in wanted:
            return True
    return False


def parse_sex(label: str) -> str:
    """`female`, `male` or `both`."""
    text = undecorated(label)
    for sex in SEXES:
        if text in words(sex):
            return sex
    parts = [part for part in re.split(r"[ ,/&+-]+", text) if part not in words("total", "and")]
    named = [sex for part in parts for sex in SEXES if part in words(sex)]
    if is_total(label) or (len(parts) == 2 and sorted(named) == ["female", "male"]):
        return "both"
    codes = " Publishers number the sexes differently, so spell them out." if text.isdigit() else ""
    raise LabelError(f"{label!r} is not male, female or both.{codes}")


def spell_out_sexes(labels: Sequence[str]) -> list[str]:
    """A column's labels, with pairs of initials spelt out, and without the codes of `1 Men` and `2 Women`."""
    texts = [plain(label) for label in labels]
    initials = next((pair for pair in _INITIALS if pair.keys() <= set(texts)), {})
    spelt = []
    for label, text in zip(labels, texts, strict=True):
        coded = re.fullmatch(r"\w[ :.]+(\w{3,}.*)", text)
        spelt.append(coded[1] if coded and coded[1] in words(*SEXES, "total") else initials.get(text, label))
    return spelt


def parse_year(label: str) -> int:
    """One calendar year, also from `2020.0`, `2,020`, `2020*` or `2023 (provisional)`."""
    text = fold(label)
    if re.fullmatch(r"\d([.,]\d+)?e\+?0*3", text):
        text = f"{float(text.replace(',', '.')):.10g}"
    if match := re.fullmatch(r"(\d)[,. ']?(\d{3})([.,]0+)?( ?(\*+|\(\D*\)|\[\D*\]|[pe]))?", text):
        year = int(match[1] + match[2])
        if FIRST_YEAR <= year <= LAST_YEAR:
            return year
    if is_period(label):
        raise LabelError(f"{label!r} is not one calendar year. A panel needs single years.")
    raise LabelError(f"{label!r} is not a year from {FIRST_YEAR} to {LAST_YEAR}.")


def is_period(label: str) -> bool:
    """Whether a label spans years, as `2000-2004` and `2019/20` do."""
    return re.fullmatch(r"\d{4} ?(-|/|to) ?(\d\d|\d{4})", fold(label)) is not None


def match_locations(locations: Sequence[str], names: Iterable[str]) -> dict[str, str]:
    """For each location that has one, the name that means the same place.

    Equal labels match first, then equal keys, then the code or the name of a label like `01 Stockholm` or
    `Aitkin (27001)`. Each name is used once, and a spelling that fits several is no match.
    """
    spare, matched = list(dict.fromkeys(names)), dict[str, str]()
    for spellings in (lambda label: [label], lambda label: [location_key(label)], _parts):
        ours = _by_spelling((label for label in locations if label not in matched), spellings)
        theirs, used = _by_spelling(spare, spellings), set()
        for spelling, (location, *rivals) in ours.items():
            found = theirs.get(spelling, [])
            if len(found) == 1 and not rivals and location not in matched and found[0] not in used:
                if spellings is _parts and len(_parts(location)) == len(_parts(found[0])):
                    continue  # Two full labels that share only a code, or only a name, may be two places.
                matched[location] = found[0]
                used.add(found[0])
        spare = [name for name in spare if name not in used]
    return matched


def _by_spelling(labels: Iterable[str], spellings: Callable[[str], list[str]]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for label in labels:
        for spelling in spellings(label):
            found.setdefault(spelling, []).append(label)
    return found


def _parts(label: str) -> list[str]:
    if named := re.fullmatch(r"(\D.*?) ?[(\[](\d+)[)\]]( - .*)?", fold(label)):
        is_code = len(named[2]) > 3  # A shorter number may be a footnote's, or from another list of codes.
        return [location_key(named[2] if is_code else label), location_key(named[1])]
    coded = re.fullmatch(r"(\d+)[ :-]+(\D.*)", fold(label))
    return [location_key(part) for part in (coded.groups() if coded else [label])]


def nearest(label: str, names: Iterable[str]) -> str | None:
    """The name that `label` may be a misspelling of. Codes that differ by a digit are not misspellings."""
    folded = {fold(name): name for name in names}
    near = [] if label.isdigit() else get_close_matches(fold(label), folded, n=1, cutoff=0.75)
    return folded[near[0]] if near else None


def listed(labels: Iterable[object], most: int = 6) -> str:
    """`a, b, c and 4 more`."""
    items = [str(label) for label in labels]
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def name_cell(axes: Sequence[Sequence[Any]], index: Sequence[Any]) -> str:
    """`Ohio, female, age 1-4, 2019`, from a panel's labels along each axis. An axis may have none."""
    *splits, location, age, year = (labels[i] for labels, i in zip(axes, index, strict=True) if labels)
    return ", ".join([location, *reversed(splits), f"age {age}", str(year)])


def counted(number: SupportsFloat, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{float(number):,.0f} {noun}{'' if number == 1 else 's'}"
