"""Fonts for letters that matplotlib's own lacks, such as those of Chinese, Japanese and Korean names."""

import logging
from collections.abc import Iterator
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

log = logging.getLogger("stmort")


def supply_letters(figure: Any) -> None:
    """Let the figure's text fall back on installed fonts that have its letters. Warn of any that none has."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_ticklabels()  # tick labels have no text until they are asked for
    texts = figure.findobj(Text)
    lacking = frozenset().union(*(_lacking(text) for text in texts if not text.get_text().isascii()))
    if not lacking:
        return
    families, unfound = _fonts_for(lacking)
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if unfound:
        log.warning(
            f"No installed font has the letters {''.join(sorted(unfound)[:8])}, so they are drawn as boxes. "
            "Install one: for Chinese, Japanese and Korean, Noto Sans CJK (on Debian, fonts-noto-cjk)."
        )


def _lacking(text: Text) -> frozenset[str]:
    letters = frozenset(filter(str.isprintable, text.get_text()))
    for family in text.get_fontfamily():
        wanted = font_manager.FontProperties(family=[family])
        try:
            file = font_manager.findfont(wanted, fallback_to_default=False)
        except ValueError:  # it is named in the user's settings, but not installed
            continue
        letters -= _held(font_manager.get_font(file), letters)
    return letters


@cache
def _fonts_for(letters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """The fewest families, as far as a greedy choice goes, and the letters that none has."""
    offers = {file: held for file, font in _installed() if (held := _held(font, letters))}
    families = []
    while any(held & letters for held in offers.values()):
        best = max(offers, key=lambda file: len(offers[file] & letters))
        letters -= offers[best]
        font_manager.fontManager.addfont(best)  # matplotlib's own list may be older than the font
        families.append(FT2Font(best).family_name)
    return tuple(families), letters


def _installed() -> Iterator[tuple[str, FT2Font]]:
    known = {entry.fname for entry in font_manager.fontManager.ttflist}
    for file in sorted(known.union(font_manager.findSystemFonts())):
        try:
            font = FT2Font(file)
        except (OSError, RuntimeError):
            continue
        # The Last Resort font has a box for every letter.
        if font.scalable and "lastresort" not in font.family_name.lower().replace(" ", ""):
            yield file, font


def _held(font: FT2Font, letters: frozenset[str]) -> frozenset[str]:
    return frozenset(letter for letter in letters if font.get_char_index(ord(letter)))
