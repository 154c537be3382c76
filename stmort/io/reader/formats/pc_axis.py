"""PC-Axis files (`.px`), by Statistics Sweden's "PX file format" and "Data in the PX-file".

pyaxis reads them too, but not those with `KEYS`, and builds the whole cube before its size can be checked.
"""

import re
from math import prod

import numpy as np
import pyarrow as pa

from stmort._core.decoding import to_utf8
from stmort.errors import DataError
from stmort.io.reader.formats.cubes import Dimension, cube_size, from_cube, reference_period
from stmort.io.reader.sheets import Sheet

_START = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*(?:CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|MATRIX|"
    rb"DECIMALS|TITLE|CREATION-DATE|SUBJECT-\w+) *="
)
_ENTRY = re.compile(r'\s*([\w-]+)(\[[\w-]+\])?(?:\(((?:"[^"]*"|[^")])*+)\))? *=((?:"[^"]*"|[^";])*+);')
_DATA = re.compile(r"\s*DATA *=")
_TITLES = ("TITLE", "DESCRIPTION", "CONTENTS", "UNITS")
_TOKEN = re.compile(r'"([^"]*)"|([^\s,;"]+)')

Keywords = dict[tuple[str, str], list[str]]
"""The values of each keyword, by its name and the variable that it is about."""


def is_pc_axis(data: bytes) -> bool:
    return _START.match(data) is not None


def from_pc_axis(data: bytes, name: str, encoding: str | None) -> Sheet:
    """The table in the file's first language."""
    declared = re.search(rb'CODEPAGE *= *"([\w-]+)"', data[: 2**16])
    if declared and not encoding and not _is_utf8(data):
        encoding = declared[1].decode()
    keywords, body = _read_keywords(to_utf8(data, name, encoding)[0].decode(), name)
    stub, heading = (keywords.get((key, ""), []) for key in ("STUB", "HEADING"))
    dimensions = [_dimension(variable, keywords, name) for variable in (*stub, *heading)]
    size = cube_size(dimensions, name)
    tokens = [quoted or bare for quoted, bare in _TOKEN.findall(body)]
    if any(key == "KEYS" for key, _ in keywords):
        tokens = _fill_in_zeros(tokens, dimensions, len(stub), keywords, name)
    if len(tokens) != size or not dimensions:
        raise DataError(f"{name} has {len(tokens):,} values for {size:,} cells. Was its download cut short?")
    values = pa.array([".." if not token.strip(".") else token for token in tokens], pa.string())
    titles = [" ".join(keywords[key, ""]) for key in _TITLES if (key, "") in keywords]
    return from_cube(name, "PC-Axis", titles, _notes(keywords), dimensions, values, np.arange(size))


def _is_utf8(data: bytes) -> bool:
    """Editors save a file as UTF-8 and leave its old `CODEPAGE` in place."""
    return data.decode(errors="ignore").encode() == data


def _read_keywords(text: str, name: str) -> tuple[Keywords, str]:
    """The keywords, and the text of the data. Quoted pieces with no comma between them are one value."""
    keywords: Keywords = {}
    position = 0
    while not (data := _DATA.match(text, position)):
        entry = _ENTRY.match(text, position)
        if entry is None:
            line = text.count("\n", 0, position) + 2
            raise DataError(f"{name}, line {line}: this is no PC-Axis keyword, and DATA has not come yet.")
        key, language, about, value = entry.groups()
        if not language:
            items = [
                quoted or bare for quoted, bare in _TOKEN.findall(re.sub(r'"\s+"(?!\s*(,\s*"|$))', "", value))
            ]
            keywords[key.upper(), (about or "").strip('"')] = items
        position = entry.end()
    return keywords, text[data.end() :]


def _dimension(variable: str, keywords: Keywords, name: str) -> Dimension:
    if ("VALUES", variable) not in keywords:
        raise DataError(f"{name} has no VALUES for its variable {variable!r}.")
    labels, codes = keywords["VALUES", variable], keywords.get(("CODES", variable), [])
    role = "year" if ("TIMEVAL", variable) in keywords else None
    if [variable] == keywords.get(("CONTVARIABLE", "")):
        role = "measure"
        labels = [f"{label} ({' '.join(keywords.get(('UNITS', label), []))})" for label in labels]
    totals = [label for label in keywords.get(("ELIMINATION", variable), []) if label in labels]
    return Dimension(variable, labels, codes if len(codes) == len(labels) else (), role, totals)


def _fill_in_zeros(
    tokens: list[str], dimensions: list[Dimension], stubs: int, keywords: Keywords, name: str
) -> list[str]:
    """With `KEYS`, each row starts with its labels or codes, and rows of nothing but zeros are left out."""
    shape = [len(dimension.labels) for dimension in dimensions]
    width = prod(shape[stubs:])
    keys = [
        keywords.get(("".join(keywords.get(("KEYS", d.name), [])), d.name), []) for d in dimensions[:stubs]
    ]
    positions = [{key: k for k, key in enumerate(own)} for own in keys]
    cells = ["0"] * prod(shape)
    for start in range(0, len(tokens), stubs + width):
        labels, values = tokens[start : start + stubs], tokens[start + stubs : start + stubs + width]
        if len(values) < width or not all(label in own for label, own in zip(labels, positions, strict=True)):
            raise DataError(
                f"{name}: the row of data for {', '.join(labels)} does not fit the file's variables."
            )
        row = int(
            np.ravel_multi_index(
                [own[label] for label, own in zip(labels, positions, strict=True)], shape[:stubs]
            )
        )
        cells[row * width : (row + 1) * width] = values
    return cells


def _notes(keywords: Keywords) -> list[str]:
    """`#` ends a line of a note."""
    texts = {entry: " ".join(value) for entry, value in keywords.items()}
    periods = {about: text for (key, about), text in texts.items() if key == "REFPERIOD"}
    notes = [line for (key, _), text in texts.items() if "NOTE" in key for line in text.split("#")]
    return [*reference_period(periods), *notes]
