"""The one path for decoding: from a file's bytes to UTF-8 text, and the mark between its cells."""

import codecs
import csv
import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import IO

from stmort.errors import DataError

LARGEST_FILE = 2**31
"""In bytes, on disk or unpacked."""

NUMBER = re.compile(r"\s*[+-]?(\d[\d.,'\u2019 \xa0\u202f]*+|[.,]\d+)([eE][+-]?\d+)?\s*")
"""Text that is a number under some convention."""

_BETWEEN_BLANKS = re.compile(r'(?:"[^"]*"|\S)+')
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = ("cp1252", "latin-1")
_NOT_WESTERN = {
    rb"(?![\x85\x96\x97\xa0]{2})[\x80-\xff]{5}|(?:[\x81-\x83][\x40-\xfc]){2}": (
        "the text is neither Unicode nor Western European. Name its code page, as in --encoding cp1251."
    ),
    rb"\xc3[\x80-\x9f\xa1-\xbc]|\xe2\x80[\x90-\x9f]": (
        "this line is UTF-8, but the file also has bytes that are not. Save it again in one encoding."
    ),
}


def read_bytes(path: Path) -> bytes:
    """A file's content, if it is within the limit."""
    try:
        check_size(path.stat().st_size, path.name)
        with path.open("rb") as stream:
            return stream.read() if path.is_file() else read_stream(stream, path.name)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error


def read_stream(stream: IO[bytes], name: str) -> bytes:
    """A stream's content, given up as soon as it passes the limit."""
    blocks, size = [], 0
    while block := stream.read(2**24):
        size += len(block)
        check_size(size, name)
        blocks.append(block)
    return b"".join(blocks)


def check_size(size: int, name: str) -> None:
    if size > LARGEST_FILE:
        raise DataError(f"{name} holds more than the limit of {LARGEST_FILE / 2**30:g} GiB. Split it.")


def to_utf8(data: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str]:
    """The text as UTF-8 without a byte-order mark, and the encoding that it was read in."""
    if encoding is None and data.isascii() and b"\0" not in data:
        return data, "utf-8"
    candidates = [encoding] if encoding else _likely_encodings(data)
    for candidate in candidates:
        try:
            text = data.decode(candidate)
            if "\0" in text:
                raise DataError(f"{name} is not text, nor a workbook, Parquet or zip file.")
            if encoding is None and candidate in _WESTERN:
                _check_western(data, name)
            return text.lstrip("\ufeff").encode(), candidate
        except LookupError:
            raise DataError(f"There is no text encoding called {candidate!r}.") from None
        except UnicodeError:
            continue
    raise DataError(f"{name} is not valid {candidates[-1]} text: it is damaged, or in another encoding.")


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    head = data[:4096]
    if head.count(0) > len(head) / 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8"] if data.startswith(codecs.BOM_UTF8) else ["utf-8", *_WESTERN]


def _check_western(data: bytes, name: str) -> None:
    """Any bytes can be read as Western European, so look for the signs that they are something else."""
    for pattern, cause in _NOT_WESTERN.items():
        if found := re.search(pattern, data):
            line = data.count(b"\n", 0, found.start()) + 1
            raise DataError(f"{name}, line {line}: {cause}")


def find_delimiter(data: bytes) -> tuple[str, int]:
    """The mark between cells (a space stands for any run of blanks), and the usual number of cells a row.

    The right mark cuts the first lines into rows of one length, and leaves their numbers whole.
    """
    head = data[: 2**18].decode(errors="ignore").splitlines()
    lines = list(islice(filter(str.strip, head), 120))
    best = (0.0, ",", 1)
    marks = "\t;|,"
    widths = [{len(split_cells(line, mark)) for line in lines} for mark in marks]
    even = any(len(found) == 1 and found != {1} for found in widths)  # Then spaces are within labels.
    for delimiter in marks if even else f"{marks} ":
        votes: Counter[int] = Counter()
        for line in lines:
            cells = _BETWEEN_BLANKS.findall(line) if delimiter == " " else split_cells(line, delimiter)
            if len(cells) > 1:
                votes[len(cells)] += 1 + 4 * sum(NUMBER.fullmatch(cell) is not None for cell in cells)
        for width, count in votes.most_common(1):
            score = count / 2.5 if delimiter == " " else count  # Labels have spaces of their own.
            if score > best[0]:
                best = (score, delimiter, width)
    return best[1:]


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one row of text."""
    try:
        return next(csv.reader([line], delimiter=delimiter), [])
    except csv.Error:
        return line.split(delimiter)
