"""What the lines above and below a table say about all of its cells."""

import re
from dataclasses import dataclass, field

from stmort._core.labels import fold, is_total, parse_sex
from stmort.errors import DataError
from stmort.io.reader.remarks import Remarks
from stmort.io.reader.vocabulary import in_thousands, is_label, rate_base

_HMD_TITLE = re.compile(r"^\W*+(?:\w+: )?([^,]+),.*\((period|cohort) \dx\d+\)", re.IGNORECASE)
_WORD = re.compile(r"\b(?!man\b)\w{3,}", re.IGNORECASE)  # Not that of the Isle of Man.
_SUBJECTS = {
    "other": r"life expectanc|probabilit|standardi[sz]ed",
    "rate": r"\b(death|mortality) rates?\b|\bdeaths per\b|\bmx\b",
    "exposure": r"\bexposures?\b|person.years",
    "deaths": r"\b(deaths?|gestorbene|sterbefälle|döda|døde|décès)\b",
    "births": r"\bbirths\b",
    "population": r"\b(population|bevölkerung|folkmängd)\b",
}
_SETTINGS = {
    "location": r"(residence |occurrence )?states?|country|region|geo|location",
    "sex": r"sex|gender",
    "year": r"year(/month)?|time",
}


@dataclass
class Caption:
    """`labels` hold for the axes that the table itself lacks, and `subject` for numbers that have no name."""

    form: str | None = None
    subject: str | None = None
    labels: dict[str, str] = field(default_factory=dict)
    rate_base: float | None = None
    thousands: bool = False
    remarks: Remarks = field(default_factory=Remarks)


def read_caption(name: str, titles: list[str], footers: list[str]) -> Caption:
    """`name` is the file's, and is the last resort for the subject."""
    titles, footers = ([" ".join(line.split()) for line in lines] for lines in (titles, footers))
    title = " ".join(titles)
    caption = Caption(rate_base=rate_base(title), thousands=in_thousands(title))
    subjects = (_subject(text) for text in (title, re.sub(r"[\W_]+", " ", name)))
    caption.subject = next(filter(None, subjects), None)
    words = [word for word in _WORD.findall(title) if is_label("sex", word) and not is_total(word)]
    if len(sexes := set(map(parse_sex, words)) - {"both"}) == 1 and "both" not in fold(title):
        caption.labels["sex"] = sexes.pop()
    for found in filter(None, map(_HMD_TITLE.match, titles)):
        if found[2].lower() == "cohort":
            raise DataError(f"{name} is by year of birth. Download the period file, by calendar year.")
        caption.form, caption.labels["location"] = "HMD", found[1].strip()
        caption.subject = _subject(found[0][found.end(1) :])

    settings = _settings(footers)
    if "group by" in settings:
        _read_wonder_query(caption, settings)
    else:
        settings = _settings(titles)
    for key, value in settings.items():
        for axis, pattern in _SETTINGS.items():
            if (
                re.fullmatch(pattern, key)
                and not is_total(value)
                and (axis == "location" or is_label(axis, value))
            ):
                caption.labels[axis] = _place(value) if axis == "location" else value
    return caption


def _subject(text: str) -> str | None:
    return next((subject for subject, pattern in _SUBJECTS.items() if re.search(pattern, fold(text))), None)


def _settings(lines: list[str]) -> dict[str, str]:
    """The lines of the form `key: value`."""
    found = (re.fullmatch(r'[#"\s]*([^:]{1,60}):[,\s]*(.+?)"?', line) for line in lines)
    return {fold(setting[1]): setting[2] for setting in found if setting}


def _place(value: str) -> str:
    """`Wyoming (56)` is Wyoming, and a county is its FIPS code."""
    county = re.fullmatch(r"[^;]*\((\d{5})\)", value)
    return county[1] if county else re.sub(r" \(\d+\)", "", value)


def _read_wonder_query(caption: Caption, query: dict[str, str]) -> None:
    caption.form, caption.labels["location"] = "CDC WONDER", "United States"
    caption.rate_base = rate_base("per " + query.get("calculate rates per", "").replace(", ", ","))
    for key, hidden in (("show zero values", "no deaths"), ("show suppressed", "suppressed counts")):
        if fold(query.get(key, "")) == "false":
            caption.remarks.warn(
                f"The export hides rows with {hidden}, so those cells are missing and rates are too high. "
                f"Export it again with {key.title()} ticked."
            )
    for key, value in query.items():
        if re.search(r"icd-10|race|hispanic|urbanization", key) and len(key) < 40 and not is_total(value):
            caption.remarks.note(f"The export covers only {key}: {value[:80]}.")
