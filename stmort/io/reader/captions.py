"""What the lines above a table say about all of its cells."""

import re
from collections.abc import Iterable

from stmort._core.labels import fold, is_total, parse_sex
from stmort._core.remarks import Remarks
from stmort._core.words import any_of, mentions, plain
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.vocabulary import breakdown_of, in_thousands, is_label, rate_base, read_name
from stmort.io.reader.years import YEAR_END

_WORD = re.compile(r"\b(?!man\b|fem\b|mann\b)\w{3,}", re.IGNORECASE)  # Not that of the Isle of Man.
_NOT_COUNTS = re.compile(
    r"life expectanc|probabilit|standardi[sz]ed|age.adjusted|percent|%|per cent|years of life|"
    r"lebenserwartung|esperan[cz]\w+ de vi|speranza di vita|levensverwachting|"
    r"livslangd|levetid|levealder|wahrscheinlich"
)
_AGE_REACHED = re.compile(
    rf"\b{any_of('age')}(?:e?n)?:? \(?(?:\w{{1,6}} ){{0,3}}(?:{any_of('reached')}|{YEAR_END})|"
    rf"\b{any_of('reached')} {any_of('age')}\b"
)
_PLACE_KEY = re.compile(
    r"(residence |occurrence )?states?|country( name)?|region|geo|location|municipio|unidade da federacao"
)


def add_caption(conventions: Conventions, file_name: str, titles: list[str]) -> None:
    """Fill in what the publisher's rules left unsaid. The file's name is the last resort for the subject."""
    titles = [" ".join(line.split()) for line in titles]
    title = " ".join(titles)
    conventions.rate_base = conventions.rate_base or rate_base(title)
    conventions.thousands |= any(map(in_thousands, titles))
    file_name = re.sub(r"(?i)\bpop\b", "population", re.sub(r"[\W_]+", " ", file_name))
    conventions.subject = conventions.subject or subject_of(title) or subject_of(file_name)
    conventions.quarters_are_dates |= bool(
        re.search(r"first day of the quarter|1\. i kvartalet", fold(title))
    )

    labels = {}
    named = [word for word in _WORD.findall(title) if is_label("sex", word) and not is_total(word)]
    if len(sexes := set(map(parse_sex, named)) - {"both"}) == 1 and "both" not in fold(title):
        labels["sex"] = sexes.pop()
    if (
        len(years := [line for line in titles if re.fullmatch(r"\d{4}", line) and is_label("year", line)])
        == 1
    ):
        labels["year"] = years[0]  # The name of a worksheet, or a line of its own.
    settings = read_settings(titles)
    conventions.labels = labels | axis_labels(settings) | conventions.labels
    for key, value in settings.items():
        if breakdown_of(key) in ("cause", "breakdown") and not mentions(key, "by"):
            conventions.note_filter(key, value)


def subject_of(text: str) -> str | None:
    """What a title or an indicator's name says that the numbers are."""
    if _NOT_COUNTS.search(plain(text)):
        return "other"
    per_head = mentions(text, "deaths") and rate_base(text) is not None
    if mentions(text, "rate") or per_head or re.search(r"\bdeaths per\b|\bmx\b", fold(text)):
        return "rate"
    if re.search(r"\bexposures?\b|person.years", fold(text)):
        return "exposure"
    return next((subject for subject in ("deaths", "births", "population") if mentions(text, subject)), None)


def warn_of_age_reached(texts: list[str], remarks: Remarks) -> None:
    """`texts` are all that a table of deaths says of itself. Some may be about its population alone."""
    for text in texts:
        is_about_deaths = mentions(text, "deaths") or not mentions(text, "population")
        if is_about_deaths and _AGE_REACHED.search(plain(text[:2000])):
            remarks.warn(
                "The deaths are by the age reached during the year, which is half a year more than the age "
                "at death."
            )


def title_variables(titles: list[str]) -> list[str]:
    """The variables of a title such as `Deaths by region, age and year`."""
    for title in map(plain, titles):
        if found := re.search(rf"\b{any_of('by')} (.+)", re.sub(r" ?\(.*?\)", "", title[:500])):
            names = re.split(rf", ?(?:{any_of('and')} )?| {any_of('and')} ", found[1])
            return [name.strip(" .") for name in names if name.strip(" .")]
    return []


def read_settings(lines: Iterable[str]) -> dict[str, str]:
    """The lines of the form `key: value`."""
    found = (re.fullmatch(r'[#"\s]*([^:]{1,80}?) ?:[,\s]*(.+?)"?', " ".join(line.split())) for line in lines)
    return {setting[1]: setting[2] for setting in found if setting}


def axis_labels(settings: dict[str, str]) -> dict[str, str]:
    """The location, sex or year that settings give for a whole table."""
    labels = {}
    for key, value in settings.items():
        name = read_name(key.removesuffix("/Month"))
        if is_total(value):
            continue
        if _PLACE_KEY.fullmatch(plain(key)):
            labels["location"] = _place(value)
        elif name and name.role in ("sex", "year") and not name.is_doubtful and is_label(name.role, value):
            labels[name.role] = value
    return labels


def _place(value: str) -> str:
    """`Wyoming (56)` is Wyoming, and a county is its FIPS code."""
    county = re.fullmatch(r"[^;]*\((\d{5})\)", value)
    return county[1] if county else re.sub(r" \(\d+\)", "", value)
