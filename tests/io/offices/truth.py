"""One invented population, and the means to lay it out as statistical offices do."""

import csv
import io
from functools import cache

import numpy as np
import openpyxl

PLACES = ("Aspen", "Birch", "Cedar")
YEARS = (2018, 2019, 2020)
SINGLE = [*((age, age + 1) for age in range(85)), (85, np.inf)]
FIVE = [(0, 1), (1, 5), *((age, age + 5) for age in range(5, 85, 5)), (85, np.inf)]
INF = float("inf")
AREAS = {"Xland": None} | {name: p for p, name in enumerate(PLACES)}
SEXES = {"Male": 1, "Female": 0}
ALL, UNKNOWN = (0, np.inf), (-1, -1)

_random = np.random.default_rng(15)
_ages = np.arange(86)
PEOPLE = _random.integers(1500, 9000, (2, 3, 86, 5)) * np.array([1, 3, 9])[:, None, None]
"""Over (sex, place, age, year), from a year before `YEARS` to a year after."""
DEATHS = _random.poisson(PEOPLE * (3e-5 * np.exp(0.1 * _ages) + 0.003 * (_ages == 0))[:, None])

FORMS = {}
"""Each form's writer, and the arguments of `check`. A module's forms are entered when it is imported."""


def form(**holds):
    """Register a function that gives a file's name and content, or a dictionary of several."""
    return lambda writer: FORMS.setdefault(writer.__name__, (writer, holds))[0]


def count(counts, sex, place, age, year):
    """`sex` and `place` are positions, or None for their total."""
    cells = counts[
        slice(None) if sex is None else sex,
        slice(None) if place is None else place,
        _within(age),
        year - YEARS[0] + 1,
    ]
    return int(cells.sum())


@cache
def _within(age):
    return slice(0, 0) if age == UNKNOWN else slice(age[0], int(min(age[1], 86)))


def labeller(single, group, last, first=None, total="Total", unknown="Unknown"):
    """A function that writes an age group. The patterns take its start, its last age and its end."""

    def label(age):
        if age in (ALL, UNKNOWN):
            return total if age == ALL else unknown
        start, end = age
        pattern = last if end == np.inf else single if end == start + 1 else group
        return (first if first and age == (0, 1) else pattern).format(start, end - 1, end)

    return label


def thousands(number, mark):
    return f"{number:,}".replace(",", mark)


def where_they_change(rows, stubs, blank=""):
    """The first columns as merged cells leave them. `stubs` are the widths of their variables."""
    edges, thinned, above = np.cumsum([0, *stubs]), [], None
    for row in rows:
        same = max(edge for edge in edges if edge == 0 or (above and row[:edge] == above[:edge]))
        thinned.append([blank] * same + list(row[same:]))
        above = row
    return thinned


def text(rows, mark=",", quote=False, encoding="utf-8"):
    """Rows of cells as a file. A row that is a string stands as it is."""
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=mark, quoting=csv.QUOTE_NONNUMERIC if quote else csv.QUOTE_MINIMAL)
    for row in rows:
        stream.write(row + "\r\n") if isinstance(row, str) else writer.writerow(row)
    return stream.getvalue().encode(encoding)


def workbook(pages):
    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in pages.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append([None if cell == "" else cell for cell in ([row] if isinstance(row, str) else row)])
    book.save(stream)
    return stream.getvalue()


def rate(s, p, age, year, base):
    return base * count(DEATHS, s, p, age, year) / (count(PEOPLE, s, p, age, year) or 1)
