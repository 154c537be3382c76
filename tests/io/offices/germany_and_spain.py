"""Invented files in the forms of Destatis and INE."""

from itertools import product

from tests.io.offices.truth import (
    ALL,
    DEATHS,
    FIVE,
    PEOPLE,
    PLACES,
    SINGLE,
    UNKNOWN,
    YEARS,
    count,
    form,
    labeller,
    text,
    thousands,
    workbook,
)

AGES = [ALL, *SINGLE, UNKNOWN]
german = labeller(
    "{0}-Jährige",
    "{0} bis unter {2} Jahre",
    "{0} Jahre und mehr",
    "unter 1 Jahr",
    "Insgesamt",
    "Alter unbekannt",
)
GERMAN_SEXES = {"männlich": 1, "weiblich": 0, "Insgesamt": None}
GERMAN_FOOT = [
    "__________",
    '"Ohne Totgeborene.\n\nAb 2016:\nEinschließlich Fälle mit\nunbestimmtem Geschlecht."',
    "© Musteramt, 2021",
    "Stand: 08.04.2021 / 16:55:29",
]
DISTRICTS = {("DG", "Musterland"): None, ("01", "  Nord"): None}
DISTRICTS |= {(f"0100{p + 1}", f"      {name}, Landkreis"): p for p, name in enumerate(PLACES)}


@form(places=["Musterland"], whole=True)
def genesis_table():
    rows = [
        [sex, german(age), *(count(DEATHS, s, None, age, year) or "-" for year in YEARS)]
        for (sex, s), age in product(GERMAN_SEXES.items(), [*SINGLE, UNKNOWN, ALL])
    ]
    titles = [
        "Gestorbene: Musterland, Jahre, Geschlecht, Altersjahre",
        "Statistik der Sterbefälle",
        "Musterland",
    ]
    head = ["GENESIS-Tabelle: 00000-0003", *(f"{title};;;;" for title in [*titles, "Gestorbene (Anzahl)"])]
    return "00000-0003.csv", text([*head, ["", "", *YEARS], *rows, *GERMAN_FOOT], ";", encoding="cp1252")


@form(places=["Musterland"], whole=True, sexes=[None], population="31-december")
def genesis_population():
    years = [2017, *YEARS]
    rows = [[german(age), *(count(PEOPLE, None, None, age, y) for y in years)] for age in [*SINGLE, ALL]]
    head = ["GENESIS-Tabelle: 00000-0005", "Bevölkerung: Musterland, Stichtag, Altersjahre;;;;"]
    head += ["Bevölkerungsstand (Anzahl);;;;", ["", *["Stichtag"] * 4], ["", *(f"31.12.{y}" for y in years)]]
    return "00000-0005_$F.csv", text([*head, *rows, *GERMAN_FOOT], ";")


@form(population="31-december")
def genesis_population_with_states_across():
    columns = list(product(enumerate(PLACES), GERMAN_SEXES.items()))
    rows = [
        [f"31.12.{year}", german(age), *(count(PEOPLE, s, p, age, year) for (p, _), (_, s) in columns)]
        for year, age in product([2017, *YEARS], [*SINGLE, ALL])
    ]
    head = ["Tabelle: 00000-0013", "Bevölkerung: Bundesländer, Stichtag, Geschlecht,;;;", "Altersjahre;;;"]
    head += ["Fortschreibung des Bevölkerungsstandes;;;", "Bevölkerungsstand (Anzahl);;;"]
    head += [["", "", *(name for (_, name), _ in columns)], ["", "", *(sex for _, (sex, _) in columns)]]
    return "00000-0013.csv", text([*head, *rows, *GERMAN_FOOT], ";", encoding="cp1252")


@form(sexes=[None], population="31-december")
def genesis_population_with_dates_on_rows_of_their_own():
    rows = []
    for year in [2017, *YEARS]:
        rows.append([f"31.12.{year}", "", "", ""])
        rows += [
            [german(age), *(count(PEOPLE, None, p, age, year) for p in range(3))] for age in [*SINGLE, ALL]
        ]
    head = ["GENESIS-Tabelle: 00000-0012", "Bevölkerung: Bundesländer, Stichtag, Altersjahre;;;"]
    return "00000-0012.csv", text(
        [*head, "Bevölkerungsstand (Anzahl);;;", ["", *PLACES], *rows, *GERMAN_FOOT], ";"
    )


@form(ages=FIVE)
def genesis_districts_by_nationality():
    sexes = ["Insgesamt", "männlich", "weiblich"]
    rows = [
        [year, *district, german(age)]
        + [count(DEATHS, GERMAN_SEXES[sex], p, age, year) // part or "-" for part in (1, 2) for sex in sexes]
        for year, (district, p), age in product(YEARS[::-1], DISTRICTS.items(), [*FIVE, ALL])
    ]
    blank = [""] * 4
    head = [
        "GENESIS-Tabelle: 00000-02-02-4",
        "Gestorbene nach Geschlecht, Nationalität und Altersgruppen -;;;;;;;;;",
        "Jahressumme - regionale Tiefe: Kreise und krfr. Städte;;;;;;;;;",
        "Gestorbene (Anzahl);;;;;;;;;",
        blank + ["Nationalität"] * 6,
        blank + ["Insgesamt"] * 3 + ["Deutsche"] * 3,
        blank + ["Geschlecht"] * 6,
        blank + sexes * 2,
    ]
    return "00000-02-02-4.csv", text([*head, *rows, *GERMAN_FOOT], ";", encoding="cp1252")


def flat_file(header, variable, last):
    rows = [
        [
            "00000",
            "Statistik der Sterbefälle",
            "JAHR",
            "Jahr",
            year,
            "DLAND",
            "Bundesländer",
            f"0{p + 1}",
            place,
            "GES",
            "Geschlecht",
            "" if s is None else f"GES{sex[0].upper()}",
            sex,
            "ALT013",
            "Altersjahre",
            "" if age == ALL else f"ALT{age[0]:03}",
            german(age),
            count(DEATHS, s, p, age, year) or "-",
            *last,
        ]
        for year, (p, place), (sex, s), age in product(YEARS, enumerate(PLACES), GERMAN_SEXES.items(), AGES)
    ]
    names = [f"{k}_{name}" for k in (1, 2, 3) for name in variable.split()]
    return text([header.format(";".join(names)), *rows], ";", encoding="utf-8-sig")


@form()
def genesis_flat_file():
    header = "Statistik_Code;Statistik_Label;Zeit_Code;Zeit_Label;Zeit;{};BEV002__Gestorbene__Anzahl"
    return "flat.csv", flat_file(header, "Merkmal_Code Merkmal_Label Auspraegung_Code Auspraegung_Label", [])


@form()
def genesis_flat_file_in_english():
    header = "statistics_code;statistics_label;time_code;time_label;time;{};"
    header += "value;value_unit;value_variable_code;value_variable_label;value_q"
    variable = "variable_code variable_label variable_attribute_code variable_attribute_label"
    return "flat.csv", flat_file(header, variable, ["Anzahl", "BEV002", "Gestorbene", "e"])


spanish = labeller(
    "{0} años", "De {0} a {1} años", "{0} y más años", "Menores de 1 año", "Todas las edades", "No consta"
)
SPANISH_SEXES = {"Total": None, "Hombres": 1, "Mujeres": 0}
PROVINCES = {"Nacional": None, "02 Aspen": 0, "07 Birch, Illes": 1, "01 Cedar/Cedro": 2}


@form(ages=FIVE)
def ine_by_cause():
    causes = {"001-102  I-XXII.Todas las causas": 1, "009-041  II.Tumores": 3}
    rows = [
        [cause, sex, spanish(age), place, year, thousands(count(DEATHS, s, p, age, year) // part, ".")]
        for (cause, part), (sex, s), age, (place, p), year in product(
            causes.items(), SPANISH_SEXES.items(), [ALL, *FIVE], PROVINCES.items(), YEARS[::-1]
        )
    ]
    return "9936.csv", text(
        ["Causa de muerte;Sexo;Edad;Provincias;Periodo;Total", *rows], ";", encoding="cp1252"
    )


@form()
def ine_with_levels_of_place():
    rows = [
        [
            "Total Nacional",
            "" if p is None else place,
            spanish(age),
            sex,
            y,
            thousands(count(DEATHS, s, p, age, y), "."),
        ]
        for (place, p), age, (sex, s), y in product(PROVINCES.items(), AGES, SPANISH_SEXES.items(), YEARS)
    ]
    return "6547.csv", text(
        ["Total Nacional\tProvincias\tEdad\tSexo\tPeriodo\tTotal", *rows], "\t", encoding="utf-8-sig"
    )


@form(population="1-january")
def ine_population_twice_a_year():
    rows = [
        [
            spanish(age),
            place,
            sex,
            f"1 de {month} de {year}",
            thousands(count(PEOPLE, s, p, age, year) + more, "."),
        ]
        for age, (place, p), (sex, s), year, (month, more) in product(
            [ALL, *SINGLE],
            PROVINCES.items(),
            SPANISH_SEXES.items(),
            [2021, *YEARS[::-1]],
            [("julio", 7), ("enero", 0)],
        )
        if (year, month) != (2021, "julio")
    ]
    return "56945.csv", text(["Edad simple;Provincias;Sexo;Periodo;Total", *rows], ";")


@form(ages=FIVE)
def ine_workbook():
    rows = []
    for place, p in PROVINCES.items():
        rows.append([place])
        rows += [
            [
                f"    {spanish(age)}",
                *(count(DEATHS, s, p, age, y) for s in SPANISH_SEXES.values() for y in YEARS),
            ]
            for age in [ALL, *FIVE]
        ]
    head = [
        "Estadística de defunciones",
        "",
        "",
        "Defunciones por provincia, edad y sexo",
        "Unidades: Defunciones",
        "",
    ]
    head += [[" ", *(cell for sex in SPANISH_SEXES for cell in (sex, "", ""))], [" ", *map(str, YEARS * 3)]]
    return "6547.xlsx", workbook(
        {"tabla-6547": [*head, *rows, "", "Notas:", "", "Fuente: ", "Instituto de Ejemplo"]}
    )


@form(ages=FIVE)
def ine_pc_axis():
    def values(labels):
        return ",\n".join(f'"{label}"' for label in labels)

    ages = [ALL, *FIVE]
    head = (
        'AXIS-VERSION="2006";\nCHARSET="ANSI";\nDECIMALS=0;\n'
        'TITLE="Defunciones por provincia, "\n"edad y sexo";\n'
        'CONTENTS="Defunciones";\nUNITS="Personas";\nSTUB="Provincias","Edad";\nHEADING="Sexo","Periodo";\n'
        f'VALUES("Provincias")={values(PROVINCES)};\nVALUES("Edad")={values(map(spanish, ages))};\n'
        f'VALUES("Sexo")={values(SPANISH_SEXES)};\nVALUES("Periodo")={values(YEARS)};\n'
        'NOTE="Uno; dos.";\nDATA='
    )
    rows = [
        [f"{count(DEATHS, s, p, age, y)}.0" for s in SPANISH_SEXES.values() for y in YEARS]
        for p, age in product(PROVINCES.values(), ages)
    ]
    return "6547.px", text([head, *rows, ";"], " ", encoding="cp1252")
