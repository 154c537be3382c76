"""What the words of a header mean."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from stmort._core.age_labels import parse_age
from stmort._core.labels import LabelError, is_total, is_unknown, parse_sex
from stmort._core.words import any_of, mentions, plain, words
from stmort.io.reader.years import NAMED_DAY, read_year

AXES = ("location", "sex", "age", "year")
QUANTITIES = ("deaths", "exposure", "rate")
PARSERS: dict[str, Callable[[str], Any]] = {"sex": parse_sex, "year": read_year, "age": parse_age}


def _any_name(*meanings: str) -> str:
    """The table's words for these meanings, without their punctuation, as `read_name` compares them."""
    return "|".join(sorted(" ".join(re.findall(r"[^\W_]+", word)) for word in words(*meanings)))


_PLACES = rf"{_any_name('place')}|nuts ?\d?|iso ?\d?|state county|region subregion country or area"
_NAMES = {
    # Each role's names, the surest first.
    "location": [
        "locations?",
        rf"((residence|occurrence|census|hhs|ref) )?({_PLACES})( fips| of residence)?",
    ],
    "sex": ["sex(es)?", rf"(c )?({_any_name('sex')})"],
    "age": [
        "age ?(start|from|lower|low|min|lo)|(start|lower|min) age",
        "((single|five|ten|5|10) years? |infant |c )?ages?"
        "( ?(groups?|gr?p|gr|cat|class|band|range|years|in years|at death|at time of death))?",
        rf"(({_any_name('reached')}) )?({_any_name('age')})( ({_any_name('reached')})\b.*)?|x",
    ],
    "age_end": ["age ?(end|to|upper|high|max|hi)|(end|upper|max) age"],
    "year": ["years?|calendar year|year of (death|registration|occurrence)", _any_name("year"), "date"],
    "month": ["months?|(mmwr )?weeks?|quarters?"],
    "measure": [_any_name("measure")],
    "notes": ["notes?"],
    "suppressed": ["suppressed"],
    "deaths": [
        "((number|no|n) (of )?|observed )?deaths?( counts?)?",
        rf"dx?|ndx|n?dths?|ndeaths|{_any_name('deaths')}",
    ],
    "exposure": [
        "(central )?exposures?( to risk)?|exposed to risk|person ?(years|time)|mean year ended|"
        "pys?|pyrs?|expos?",
        "((mid ?year|mean|average( annual)?|resident) )?(population|popn?)"
        "( size| counts?| estimates?| at risk)?",
        rf"ex?|nx|{_any_name('population')}",
    ],
    "rate": [
        rf"((central |age specific )?(death|mortality) )?rates?|n?mx|m x|mortality|{_any_name('rate')}",
        "crude rate",
    ],
    "births": [_any_name("births")],
    "value": [_any_name("value")],
    "probability": [rf"n?qx|q x|{_any_name('probability')}"],
    "life_table": [rf"n?lx|tx|{_any_name('survivors')}"],
    "ignored": [r"age (adjusted|standardi[sz]ed) .*"],
}
_PATTERNS = [
    (role, rank, re.compile(rf"(?:{names})(?: ?(?:name|label|(?P<code>code|id)))?"))
    for role, ranked in _NAMES.items()
    for rank, names in enumerate(ranked)
]
_PER = re.compile(
    rf"(?:\b{any_of('per')}:? |/ ?(?=1[\d,. ]*000))(1(?:[,. ]?0)+|100k|thousand|mille|million)\b"
    rf"(?: (?:mean |average )?"
    rf"(?:{any_of('population')}|inhabitants|persons?|people|habitantes|habitants)\b)?|‰"
)
_DAY_OF_COUNT = re.compile(
    rf"(?<=\w),? ([a-z]{{1,4}} ){{0,2}}{NAMED_DAY.pattern}|^{NAMED_DAY.pattern} (?=[a-z])"
)
"""As in `Population at the end of the year` and `Year-end population`."""

_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_R_DOTS = re.compile(r"(?<=[^\W\d])\.+(?=[^\W\d]|\d{4})|(?<=\d{4})\.+(?=[^\W\d])")
_JOINS = re.compile(r"(?<=[a-z])(?=[A-Z]|\d{4})|(?<=[^\W\d])-(?=[^\W\d]|\d{4})|(?<=\d{4})-?(?=[^\W\d])")
_THOUSANDS = re.compile(
    rf"\b(in |en |em )?{any_of('thousands')}\b|"
    rf"(^|\()(thousand|1[,. ]?000)( persons| {any_of('population')})?(\)|$)|"
    r"\bin 1[,. ]?000s?\b|\b1?[,']?000s\b|'000|"
    r"(\bx|\xd7) ?1[,. ]?000\b(?![,. ]?\d)"
)


GIVEN = -1
"""The rank of a role that an option, a publisher or a life table's symbols gave."""


class Name(NamedTuple):
    """What a column's name says that it holds. A lower `rank` is surer."""

    role: str
    rank: int = 0
    is_code: bool = False

    @property
    def is_doubtful(self) -> bool:
        """A `date` may be the year of the deaths, or the day of the download."""
        return self.role == "year" and self.rank > 1


class Heading(NamedTuple):
    """The heading of a column of numbers: labels on some axes, a quantity, and the words left over."""

    labels: dict[str, str]
    quantity: Name | None = None
    rest: str = ""


@lru_cache(4096)
def read_name(cell: str) -> Name | None:
    """The role of a column called `Five-Year Age Groups`, `location_name` or `Deaths per 1,000`."""
    whole = plain(without_argument(cell[:200]))
    text = _THOUSANDS.sub("", _PER.sub("", _BRACKETS.sub("", whole)))
    text = re.sub(r"[\\/](time.*|year|sex|age)$", "", text)
    text = _DAY_OF_COUNT.sub("", text.replace("_", " "))
    name = " ".join(re.findall(r"[^\W_]+", text))
    for role, rank, pattern in _PATTERNS:
        if found := pattern.fullmatch(name):
            role = "rate" if role == "deaths" and rate_base(cell) else role
            return None if _is_qualified(role, whole) else Name(role, rank, bool(found["code"]))
    return None


def role_of(cell: str) -> str | None:
    name = read_name(cell)
    return name.role if name else None


def without_argument(cell: str) -> str:
    """The symbols `d(x)` and `m(x,n)`, or those with a subscript, as `dx` and `mx`."""
    cell = cell.translate({0x2093: "x", 0xFF08: "(", 0xFF09: ")"})
    return re.sub(r"(?i)\b(n?[a-z])\((x)(, ?n)?\)", r"\1\2", cell)


def breakdown_of(name: str) -> str | None:
    """Whether a variable splits deaths by `cause`, by `cohort`, or by another known `breakdown`."""
    return next((kind for kind in ("cause", "cohort", "breakdown") if mentions(name, kind)), None)


def _is_qualified(role: str, name: str) -> bool:
    """Whether the rest of a name changes its sense, as in `Year (of birth)`, `Deaths (%)` or `Rate (men)`."""
    if role == "year":
        return re.search("birth|cohort", name) is not None
    if role in ("deaths", "exposure") and "%" in name:
        return True
    return role in QUANTITIES and any(map(_is_part, _BRACKETS.findall(name)))


def _is_part(label: str) -> bool:
    """Whether a label picks one sex, year or age group. A bare number may be a footnote's."""
    if is_label("sex", label):
        return parse_sex(label) != "both"
    return is_label("year", label) or (is_label("age", label) and parse_age(label).kind in ("group", "range"))


def rate_base(text: str) -> float | None:
    """The 100,000 of `per 100,000`."""
    if found := _PER.search(plain(text).replace("_", " ")):
        bases = {"100k": 1e5, "thousand": 1e3, "mille": 1e3, "million": 1e6}
        return bases.get(found[1] or "mille") or float(re.sub(r"\D", "", found[1]))
    return None


def in_thousands(text: str) -> bool:
    return _THOUSANDS.search(plain(text).replace("_", " ")) is not None


def in_millions(text: str) -> bool:
    return mentions(text, "millions") and rate_base(text) is None


def is_label(axis: str, cell: str) -> bool:
    """Whether a cell can be read as a sex, an age or a year."""
    try:
        PARSERS[axis](cell)
    except LabelError:
        return False
    return True


@lru_cache(4096)
def read_heading(cell: str) -> Heading:
    """Take apart a heading such as `1998`, `Males`, `85+`, `Total 1998` or `deaths_female`.

    A total is filed under `total`, and an unknown under `unknown`, since only the neighbouring headings can
    say which axis they are on.
    """
    if (name := read_name(cell)) and name.role in QUANTITIES:
        return Heading({}, name)
    if name and name.role == "ignored":
        return Heading({}, rest=cell)
    if is_total(cell):
        return Heading({"total": cell})
    if is_unknown(cell):
        return Heading({"unknown": cell})
    for axis in PARSERS:
        if is_label(axis, cell):
            return Heading({axis: cell})
    undotted = _R_DOTS.sub("_", cell[:200])
    if undotted != cell[:200] and not (heading := read_heading(undotted)).rest:
        return heading
    text = re.sub(r"(?i)both[ _]sexes", "both", without_argument(cell[:200]))
    text = re.sub(r"(?i)\bi alt\b", "total", text)
    dated = re.fullmatch(r"(\D.*?|.*?\D)[ _](\d{4})", text)
    if dated and (part := read_heading(dated[1])).labels and "year" not in part.labels:
        return part._replace(labels=part.labels | {"year": dated[2]})
    labels, left = {}, []
    for word in re.findall(r"[^\s_,;:|()\[\]]+", text):
        if year := re.fullmatch(r"[XxYy]?(\d{4})", word):
            labels["year"] = year[1]
        elif plain(word) in words("total"):
            labels["total"] = word
        elif "sex" not in labels and is_label("sex", word):
            labels["sex"] = word
        else:
            left.append(word)
    quantity, left = _take_quantity(left)
    if len(left) == 1 and is_total(left[0]):
        return Heading(labels | {"total": left[0]}, quantity)
    for age in (" ".join(left), "-".join(left)):
        if is_label("age", age):
            return Heading(labels | {"age": age}, quantity)
    return Heading(labels, quantity, " ".join(left))


def taken_apart(cell: str) -> str:
    """A heading such as `deathsFemale` or `deaths-2020` in separate words, if they then are all known."""
    spaced = _JOINS.sub("_", cell[:200])
    heading = read_heading(spaced)
    return spaced if heading.quantity and heading.labels and not heading.rest else cell


def _take_quantity(parts: list[str]) -> tuple[Name | None, list[str]]:
    """The quantity that the first or last words of a heading name, and the other words."""
    for size in range(min(len(parts), 5), 0, -1):
        for taken, others in ((parts[:size], parts[size:]), (parts[-size:], parts[:-size])):
            name = read_name(" ".join(taken))
            if name and name.role in QUANTITIES and not {taken[0], taken[-1]} & {"-", "+"}:
                return name, others
    return None, parts
