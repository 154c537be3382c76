import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from stmort.plots import fonts
from stmort.plots.canvas import canvas


@pytest.fixture
def installed(monkeypatch):
    """The system's fonts, as a list to fill. Matplotlib knows only its own."""
    files, manager = [], font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [font for font in manager.ttflist if "mpl-data" in font.fname])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    fonts._fonts_for.cache_clear()
    yield files
    fonts._fonts_for.cache_clear()


def font_of(letters, path):
    """A font in which each of these letters is a triangle."""
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": path.stem, "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def drawn():
    with canvas(None) as (figure, (axes,)):
        axes.set_title("東京 2019")
        axes.barh(["서울", "Zürich"], [1, 2])
    return figure


def test_names_take_the_installed_fonts_that_have_their_letters(installed, tmp_path, caplog):
    installed += [font_of("東京", tmp_path / "Han.ttf"), font_of("서울", tmp_path / "Hangul.ttf")]
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each letter that it cannot draw
        drawn().savefig(io.BytesIO())
    assert not caplog.text


def test_with_no_such_font_a_warning_says_what_to_install(installed, caplog):
    drawn()
    assert "letters 京東서울" in caplog.text and "fonts-noto-cjk" in caplog.text
