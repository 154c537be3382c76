"""A known panel, written in random layouts and languages, is read back exactly or refused."""

import random
from itertools import product

import numpy as np
import pandas as pd
import pytest

from stmort import DataError, read_panel
from tests.io.offices.truth import labeller, text, thousands, where_they_change

# The names of the place, sex, age and year; deaths; women, men and their total; and how ages are written.
LANGUAGES = {
    "english": (
        "Region|Sex|Age group|Year|Deaths|Females|Males|Total",
        "{0} years|{0} to {1} years|{0} years and over|Under 1 year",
    ),
    "terse": ("location|sex|age|year|deaths|f|m|total", "{0}|{0}-{1}|{0}+|<1"),
    "brackets": ("Country|Sex|Age|Year|Deaths|Female|Male|All", "[{0}]|[{0}-{1}]|[{0}+]|[0]"),
    "spanish": (
        "Provincia|Sexo|Edad|Año|Defunciones|Mujeres|Hombres|Total",
        "{0} años|De {0} a {1} años|{0} y más años|Menos de 1 año",
    ),
    "portuguese": (
        "Município|Sexo|Idade|Ano|Óbitos|Feminino|Masculino|Total",
        "{0} anos|{0} a {1} anos|{0} anos e mais|Menor 1 ano",
    ),
    "french": (
        "Département|Sexe|Âge|Année|Décès|Femmes|Hommes|Ensemble",
        "{0} ans|{0} à {1} ans|{0} ans ou plus|Moins d'un an",
    ),
    "german": (
        "Kreis|Geschlecht|Alter|Jahr|Gestorbene|weiblich|männlich|Insgesamt",
        "{0}-Jährige|{0} bis unter {2} Jahre|{0} Jahre und mehr|unter 1 Jahr",
    ),
    "italian": (
        "Regione|Sesso|Età|Anno|Morti|femmine|maschi|totale",
        "{0} anni|{0}-{1} anni|{0} anni e più|0 anni",
    ),
    "dutch": (
        "Gemeente|Geslacht|Leeftijd|Jaar|Overledenen|Vrouwen|Mannen|Totaal",
        "{0} jaar|{0} tot {2} jaar|{0} jaar of ouder|0 jaar",
    ),
    "swedish": ("region|kön|ålder|år|Döda|kvinnor|män|totalt", "{0} år|{0}-{1} år|{0}+ år|0 år"),
    "danish": ("område|køn|alder|tid|Døde|Kvinder|Mænd|I alt", "{0} år|{0}-{1} år|{0} år og derover|0 år"),
    "norwegian": (
        "fylke|kjønn|alder|år|Døde|Kvinner|Menn|I alt",
        "{0} år|{0}-{1} år|{0} år eller eldre|0 år",
    ),
    "finnish": ("Alue|Sukupuoli|Ikä|Vuosi|Kuolleet|Naiset|Miehet|Yhteensä", "{0}|{0} - {1}|{0} -|0"),
    "icelandic": (
        "Sveitarfélag|Kyn|Aldur|Ár|Dánir|Konur|Karlar|Alls",
        "{0} ára|{0}-{1} ára|{0} ára og eldri|Á 1. ári",
    ),
    "unknown": (
        "Mkoa|Jinsia|Umri|Mwaka|Vifo|Wanawake|Wanaume|Jumla",
        "miaka {0}|miaka {0}-{1}|miaka {0}+|miaka 0",
    ),
}
EDGES = [[0, 1, 2, 3], [0, 1, 5, 15, 65], [0, 65], [60, 65, 70, 75, 80, 85], [0, 1, 5, 10]]
PLACES = ["Aspen", "Birch Vale", "Cedar, North"]
FOOTNOTES = [
    "Notes:",
    "Source: Example Office",
    "1) Figures for 2020 are rounded.",
    "Women",
    "Updated 2021-03-04",
    "",
]
CASES_A_SEED = 40


class Case:
    """A random panel, and a random way to write it."""

    def __init__(self, seed, places=None):
        self.random = chance = random.Random(seed)
        names, ages = LANGUAGES[chance.choice(list(LANGUAGES))]
        *self.names, self.noun, women, men, self.total = names.split("|")
        self.edges = chance.choice(EDGES)
        self.places = PLACES[: chance.randint(1, 3)]
        if places:
            self.places = [f"{PLACES[k % 3]} {k}" for k in range(places)]
        self.years = list(range(2018, 2018 + chance.randint(1, 3)))
        groups = list(zip(self.edges, [*self.edges[1:], np.inf], strict=True))
        shape = (len(self.places), 2, len(groups), len(self.years))
        numbers = np.random.default_rng(seed)
        self.deaths = numbers.integers(0, chance.choice([3, 12, 90, 2500, 40_000]), shape)
        self.deaths[0, 0, : chance.choice([0, 0, 1, 2])] = 0
        self.deaths[:, :, -1] += 1
        age = labeller(*ages.split("|"))
        axes = [self.places, [women, men], list(map(age, groups)), list(map(str, self.years))]
        self.axes = [self.with_total(list(enumerate(labels))) for labels in axes]

    def maybe(self, chance=0.5):
        return self.random.random() < chance

    def with_total(self, labels):
        if len(labels) > 1 and self.maybe(0.3):
            labels.insert(self.random.choice([0, len(labels)]), (slice(None), self.total))
        return labels

    def content(self):
        order = self.random.sample(range(4), 4)
        across = [axis for axis in order if axis and self.maybe(0.3)][:2]
        down = [axis for axis in order if axis not in across]
        coded = [axis for axis in down if axis != 3 and self.maybe(0.25)]
        mark = self.random.choice(",;\t")
        separator = self.random.choice(["", "", " ", "," if mark == "," else ""])
        columns = list(product(*(self.axes[axis] for axis in across)))
        rows = []
        for stubs in product(*(self.axes[axis] for axis in down)):
            cells = [c for axis, stub in zip(down, stubs, strict=True) for c in self.stub(axis, stub, coded)]
            for column in columns:
                index = dict(zip([*down, *across], [k for k, _ in (*stubs, *column)], strict=True))
                cells.append(thousands(int(self.deaths[tuple(index[a] for a in range(4))].sum()), separator))
            rows.append(cells)
        widths = [1 + (axis in coded) for axis in down]
        if self.maybe(0.4):
            rows = where_they_change(rows, widths, self.random.choice(["", " "]))
        names = [n for a in down for n in [*[f"{self.names[a]} code"][: a in coded], self.names[a]]]
        header = self.header(names if not across or self.maybe() else [""] * len(names), columns)
        title = [[f"{self.noun}: {', '.join(self.names[axis] for axis in order)}"], *[""] * self.maybe()]
        foot = [[line] for line in self.random.sample(FOOTNOTES, self.random.choice([0, 0, 1, 2, 4]))]
        lines = [*(title if across or self.maybe() else []), *header, *rows, *foot]
        if self.maybe(0.3):  # A spreadsheet pads every row.
            lines = [[*line, *[""] * (len(rows[0]) - len(line))] for line in lines]
        return text(lines, mark, self.maybe(), self.random.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))

    def stub(self, axis, stub, coded):
        k, label = stub
        if axis not in coded:
            return [label]
        if label == self.total:
            return ["TOT", label]
        sexes = ["2", "1"] if len(self.places) % 2 else ["K", "M"]
        return [f"{114 + k:04}" if axis == 0 else str((sexes, self.edges)[axis - 1][k]), label]

    def header(self, names, columns):
        levels = [[label for _, label in column] for column in columns]
        if not levels[0]:
            return [[*names, self.noun]]
        if self.maybe(0.3):
            return [[*names, *map(" ".join, levels)]]
        levels = where_they_change(levels, [1] * (len(levels[0]) - 1)) if self.maybe() else levels
        *upper, lowest = zip(*levels, strict=True)
        return [*([*[""] * len(names), *row] for row in upper), [*names, *lowest]]

    def check(self, panel):
        assert sorted(panel.locations) == sorted(self.places)
        assert list(panel.ages.starts) == self.edges and np.isinf(panel.ages.ends[-1])
        assert (list(panel.years), panel.sexes[:2]) == (self.years, ("female", "male"))
        np.testing.assert_array_equal(
            panel.select(locations=self.places).deaths[:2].swapaxes(0, 1), self.deaths
        )


@pytest.mark.parametrize("seed", [0, 98, 222, 441, 443, 475, 725, 986, 1272, 2186, 2980, 3657, 5251, 6047])
def test_layouts_that_are_easily_misread(tmp_path, seed):
    case = Case(seed)
    (tmp_path / "table.csv").write_bytes(case.content())
    case.check(read_panel(tmp_path / "table.csv"))


@pytest.mark.parametrize("seed", range(5))
def test_a_panel_is_read_exactly_or_refused(tmp_path, seed):
    path, refused = tmp_path / "table.csv", 0
    for k in range(seed * CASES_A_SEED, (seed + 1) * CASES_A_SEED):
        case = Case(k)
        path.write_bytes(case.content())
        try:
            panel = read_panel(path)
        except DataError as error:
            assert "table.csv" in str(error)
            refused += 1
        else:
            case.check(panel)
    assert refused <= CASES_A_SEED / 4  # One language in fifteen is unknown.


@pytest.mark.parametrize(("places", "seeds"), [(127, range(12)), (130, range(12, 24)), (2100, range(24, 28))])
def test_many_places_are_read_in_any_layout(tmp_path, places, seeds):
    """pandas keeps the codes of up to 126 labels in one byte."""
    for case in (Case(seed, places) for seed in seeds):
        if case.noun != "Vifo":
            (tmp_path / "table.csv").write_bytes(case.content())
            case.check(read_panel(tmp_path / "table.csv"))


@pytest.mark.parametrize("places", [126, 127, 300, 3200])
@pytest.mark.parametrize("across", [None, "age", "year", "sex"])
def test_many_places_with_every_total(places, across):
    labels = {
        "location": [f"District {k}" for k in range(places)],
        "sex": ["female", "male"],
        "age": ["0-64", "65-84", "85+"],
        "year": ["2020", "2021"],
    }
    deaths = np.random.default_rng(places).integers(0, 90, (places, 2, 3, 2))
    table = deaths
    for axis in range(4):
        table = np.concatenate([table, table.sum(axis, keepdims=True)], axis)
    cells = pd.MultiIndex.from_product([[*own, "Total"] for own in labels.values()], names=list(labels))
    rows = pd.Series(table.ravel(), cells, name="deaths")
    panel = read_panel(rows.unstack(across) if across else rows.to_frame(), quantity="deaths")
    assert len(panel.locations) == places and not panel.warnings
    np.testing.assert_array_equal(
        panel.select(locations=labels["location"]).deaths[:2].swapaxes(0, 1), deaths
    )
