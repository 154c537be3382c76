"""The one path for labels: how people write locations, sexes and years, and how two lists of them match."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches

from stmort.errors import DataError

FIRST_YEAR, LAST_YEAR = 1500, 2300
NO_YEAR = 0
"""The year of a table that covers one period and does not say which."""
UNNAMED_LOCATION = "all"
SUPPRESSED = "Suppressed"

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-")
_TOTAL = re.compile(
    r"(grand |sub ?)?(totals?|totalt|totaal|totale)( (all )?(ages?|population|persons|country))?|"
    r"insgesamt|gesamt|i alt|ensemble|whole country|"
    r"all( (ages?|age groups|years|causes|races|origins|areas|regions|states|counties|locations))?"
)
_UNKNOWN = re.compile(
    r"((age|sex) )?(not (stated|known|specified|available)|unknown|unspecified|unk|ns)( age)?"
)
_SEXES = {
    "female": r"f|w|females?|wom[ae]n|girls|kvinn[oe]r|kvinder|weiblich|frauen|femmes|mujeres|vrouwen",
    "male": r"m|males?|m[ae]n|boys|män|menn|mænd|männlich|männer|hommes|hombres|mannen",
    "both": r"b|t|both( (sexes|genders))?|(all )?(persons|people)|all (sexes|genders)|combined",
}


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


def fold(label: str) -> str:
    """A label in lower case, with plain dashes and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", label).translate(_DASHES).casefold().split())


def location_key(label: str) -> str:
    """What two spellings of one location share, whatever their case, spaces or leading zeros."""
    key = fold(label).removesuffix(".")
    code = re.fullmatch(r"(\d+)(\.0)?", key)
    return code[1].lstrip("0") or "0" if code else key


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(fold(label)) is not None


def is_unknown(label: str) -> bool:
    return _UNKNOWN.fullmatch(fold(label)) is not None


def parse_sex(label: str) -> str:
    """`female`, `male` or `both`."""
    text = fold(label)
    for sex, pattern in _SEXES.items():
        if re.fullmatch(pattern, text):
            return sex
    if is_total(text):
        return "both"
    codes = " Publishers number the sexes differently, so spell them out." if text.isdigit() else ""
    raise LabelError(f"{label!r} is not male, female or both.{codes}")


def parse_year(label: str) -> int:
    """One calendar year, also from `2020.0`, `2,020`, `2020*` or `2023 (provisional)`."""
    text = fold(label)
    if re.fullmatch(r"\d([.,]\d+)?e\+?0*3", text):
        text = f"{float(text.replace(',', '.')):.10g}"
    if match := re.fullmatch(r"(\d)[,. ']?(\d{3})([.,]0+)?( ?(\*+|\(\D*\)|\[\D*\]|[pe]))?", text):
        year = int(match[1] + match[2])
        if FIRST_YEAR <= year <= LAST_YEAR:
            return year
    if re.fullmatch(r"\d{4} ?(-|/|to) ?(\d\d|\d{4})", text):
        raise LabelError(f"{label!r} is not one calendar year. A panel needs single years.")
    raise LabelError(f"{label!r} is not a year from {FIRST_YEAR} to {LAST_YEAR}.")


def match_locations(locations: Sequence[str], names: Iterable[str]) -> dict[str, str]:
    """For each location that has one, the name that means the same place.

    Equal labels match first, then equal keys, then the code or the name of a label like `01 Stockholm`.
    Each name is used once, and a spelling that fits several is no match.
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


def counted(number: float, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"
