"""The table of words in `words.toml`, and the plain form in which labels are compared with it."""

import re
import tomllib
import unicodedata
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-")
_FOOTNOTE_MARKS = dict.fromkeys([0xB9, 0xB2, 0xB3, 0x2070, *range(0x2074, 0x207A), 0x207D, 0x207E])
"""Superscripts, which Unicode's normal form would turn into digits of the label."""
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ð": "d", "þ": "th", "\u2019": "'"})
_GARBLED = {"[a-zA-Z]‰[a-z]": ("mac_roman", "cp1252"), "Ã[^\0-\x7f]": ("cp1252", "utf-8")}
"""The sign that text was once opened in the wrong encoding, with that encoding and the right one."""


def fold(label: str) -> str:
    """A label in lower case, with plain dashes and single spaces."""
    text = unicodedata.normalize("NFKC", label.translate(_FOOTNOTE_MARKS))
    return " ".join(text.translate(_DASHES).casefold().split())


@lru_cache(4096)
def plain(label: str) -> str:
    """A folded label without accents."""
    if label.isascii():
        return " ".join(label.lower().split())
    for sign, (wrong, right) in _GARBLED.items():
        if re.search(sign, label):
            with suppress(UnicodeError):
                label = label.encode(wrong).decode(right)
    letters = unicodedata.normalize("NFD", fold(label).translate(_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def _table() -> dict[str, dict[str, list[str]]]:
    return tomllib.loads(Path(__file__).with_name("words.toml").read_text(encoding="utf-8"))


@cache
def words(*meanings: str) -> frozenset[str]:
    """Every language's words for these meanings, in plain form."""
    languages = _table().values()
    return frozenset(plain(word) for table in languages for key in meanings for word in table.get(key, ()))


@cache
def any_of(*meanings: str) -> str:
    """A regular expression for those words, which tries the longest first."""
    longest_first = sorted(words(*meanings), key=lambda word: (-len(word), word))
    return f"(?:{'|'.join(map(re.escape, longest_first))})"


def mentions(text: str, *meanings: str) -> bool:
    """Whether any of those words stands in a text."""
    return bool(_phrases(plain(text)[:500]) & words(*meanings))


def _phrases(text: str) -> set[str]:
    """Every run of up to four words."""
    parts = re.findall(r"[^\W_]+", text)
    return {" ".join(parts[i : i + n]) for i in range(len(parts)) for n in range(1, 5)}
