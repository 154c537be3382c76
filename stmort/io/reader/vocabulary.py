"""What the words of a header mean."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from stmort._core.age_labels import parse_age
from stmort._core.labels import LabelError, fold, is_total, parse_sex, parse_year

AXES = ("location", "sex", "age", "year")
QUANTITIES = ("deaths", "exposure", "rate")
PARSERS: dict[str, Callable[[str], Any]] = {"sex": parse_sex, "year": parse_year, "age": parse_age}

_PLACES = (
    r"state|county|country|region|regio|province|district|municipality|area|geo|geography|geoid|fips|place|"
    r"pop ?name|territory|division|prefecture|canton|d[eé]partement|department|nuts ?\d?|iso ?\d?|city|"
    r"entity|local authority|jurisdiction|land|bundesland|kreis|kommune?|län|geopolitical entity"
)
_NAMES = {
    # Each role's names, the surest first.
    "location": [
        "locations?",
        rf"((residence|occurrence|census|hhs|ref) )?({_PLACES})( fips| of residence)?",
    ],
    "sex": ["sex(es)?", "gender|geschlecht|kön|køn|kjønn|sexe|sexo"],
    "age": [
        "age ?(start|from|lower|low|min|lo)|(start|lower|min) age",
        "((single|five|ten|5|10) years? )?ages?( ?(groups?|grp|class|band|range|years|in years|at death))?",
        "alter|altersgruppen?|ålder|alder|âge|edad|leeftijd|x",
    ],
    "age_end": ["age ?(end|to|upper|high|max|hi)|(end|upper|max) age"],
    "year": [
        "years?|calendar year|year of (death|registration|occurrence)",
        "time( period)?|period|yr|ref date|jahr|år|année|año|jaar",
    ],
    "month": ["months?|(mmwr )?weeks?|quarters?"],
    "measure": ["measure|metric|indicator|variable|statistic|quantity|units?( of measure)?"],
    "notes": ["notes?"],
    "suppressed": ["suppressed"],
    "deaths": ["((number|no|n) (of )?|observed )?deaths?( counts?)?", "dx?|ndx|gestorbene|döda|décès|dead"],
    "exposure": [
        "(central )?exposures?( to risk)?|exposed to risk|person ?(years|time)|py|pyrs",
        "((mid ?year|mean|average( annual)?|resident) )?(population|pop)"
        "( size| counts?| estimates?| at risk)?",
        "ex?|nx|bevölkerung|folkmängd",
    ],
    "rate": ["((central |age specific )?(death|mortality) )?rates?|n?mx|m x|mortality", "crude rate"],
    "value": ["(obs )?values?|val|counts?|number"],
    "life_table": ["n?qx|n?lx|tx"],
}
_PATTERNS = [
    (role, rank, re.compile(rf"(?:{names})(?: ?(?:name|label|(?P<code>code|id)))?"))
    for role, ranked in _NAMES.items()
    for rank, names in enumerate(ranked)
]
_PER = re.compile(r"(?:\bper:? |/ ?(?=1[\d,. ]*000))(1(?:[,. ]?0)+|100k|thousand|mille|million)\b|‰")
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_THOUSANDS = re.compile(
    r"\b(in )?thousands\b|\(thousand\)|^thousand$|\bin 1[,. ]?000s?\b|\b1?[,']?000s\b|'000|"
    r"(\bx|\xd7) ?1[,. ]?000\b(?![,. ]?\d)|\(1[,. ]?000( persons)?\)"
)


class Name(NamedTuple):
    """What a column's name says that it holds. A lower `rank` is surer."""

    role: str
    rank: int = 0
    is_code: bool = False


class Heading(NamedTuple):
    """The heading of a column of numbers: labels on some axes, a quantity, and the words left over."""

    labels: dict[str, str]
    quantity: Name | None = None
    rest: str = ""


@lru_cache(4096)
def read_name(cell: str) -> Name | None:
    """The role of a column called `Five-Year Age Groups`, `location_name` or `Deaths per 1,000`."""
    whole = fold(cell)[:200]
    text = _THOUSANDS.sub("", _PER.sub("", _BRACKETS.sub("", whole)))
    text = re.sub(r"[\\/](time.*|year|sex|age)$", "", text)
    words = " ".join(re.findall(r"[^\W_]+", text))
    for role, rank, pattern in _PATTERNS:
        if found := pattern.fullmatch(words):
            role = "rate" if role == "deaths" and rate_base(cell) else role
            return None if _is_qualified(role, whole) else Name(role, rank, bool(found["code"]))
    return None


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
    if found := _PER.search(fold(text).replace("_", " ")):
        words = {"100k": 1e5, "thousand": 1e3, "mille": 1e3, "million": 1e6}
        return words.get(found[1] or "mille") or float(re.sub(r"\D", "", found[1]))
    return None


def in_thousands(text: str) -> bool:
    return _THOUSANDS.search(fold(text).replace("_", " ")) is not None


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

    A total is filed under `total`, since only the neighbouring headings can say what it is the total of.
    """
    if (name := read_name(cell)) and name.role in QUANTITIES:
        return Heading({}, name)
    if is_total(cell):
        return Heading({"total": cell})
    for axis in PARSERS:
        if is_label(axis, cell):
            return Heading({axis: cell})
    labels, words = {}, []
    for word in re.findall(r"[^\s_,;:|()\[\]]+", re.sub(r"(?i)both[ _]sexes", "both", cell[:200])):
        if year := re.fullmatch(r"[XxYy]?(\d{4})", word):
            labels["year"] = year[1]
        elif is_total(word) and fold(word) != "all":
            labels["total"] = word
        elif "sex" not in labels and is_label("sex", word):
            labels["sex"] = word
        else:
            words.append(word)
    quantity = None
    for size in range(min(len(words), 5), 0, -1):
        for part, others in ((words[:size], words[size:]), (words[-size:], words[:-size])):
            name = read_name(" ".join(part))
            if quantity is None and name and name.role in QUANTITIES:
                quantity, remainder = name, others
    words = remainder if quantity else words
    for age in (" ".join(words), "-".join(words)):
        if is_label("age", age):
            return Heading(labels | {"age": age}, quantity)
    return Heading(labels, quantity, " ".join(words))
