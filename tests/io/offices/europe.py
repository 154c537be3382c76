"""Invented files in the forms of Eurostat, Destatis, INE and the Nordic and Dutch offices."""

import gzip
import json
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
    where_they_change,
    workbook,
)  # fmt: skip

OPEN = (85, float("inf"))
NUTS = {"XA": None, "XA1": None, "XA11": 0, "XA12": 1, "XA13": 2}
CODES = ("XA11", "XA12", "XA13")
SEXES = {"F": 0, "M": 1, "T": None}
SEX_NAMES = {"F": "Females", "M": "Males", "T": "Total"}
NAMES = dict(zip(NUTS, ["Xland", "Xland mainland", *PLACES], strict=True))
code = labeller("Y{0}", "Y{0}-{1}", "Y_OPEN", "Y_LT1", "TOTAL", "UNK")
group_code = labeller("Y{0}", "Y{0}-{1}", "Y_GE{0}", "Y_LT1", "TOTAL", "UNK")
english = labeller("{0} years", "From {0} to {1} years", "Open-ended age class", "Less than 1 year")
AGES = [ALL, *SINGLE, UNKNOWN]


def eurostat_cells(counts=DEATHS, ages=AGES, years=YEARS):
    for (sex, s), age, (geo, p), year in product(SEXES.items(), ages, NUTS.items(), years):
        yield sex, age, geo, year, count(counts, s, p, age, year)


def bulk(corner, stub, counts, ages, label, years):
    rows = [
        [stub.format(sex=sex, age=label(age), geo=geo), *(f"{count(counts, s, p, age, y)} " for y in years)]
        for (sex, s), age, (geo, p) in product(SEXES.items(), sorted(ages, key=label), NUTS.items())
    ]
    return [[corner, *(f"{year} " for year in years)], *rows]


@form(places=CODES)
def eurostat_bulk():
    rows = bulk("freq,unit,sex,age,geo\\TIME_PERIOD", "A,NR,{sex},{age},{geo}", DEATHS, AGES, code, YEARS)
    return "estat_demo_r_magec.tsv.gz", gzip.compress(text(rows, "\t"))


@form(places=CODES, ages=FIVE)
def eurostat_bulk_of_causes():
    ages = [ALL, *FIVE, (0, 15), (15, 25), (0, 65), (65, OPEN[1])]
    stub = "NR,{sex},{age},A-R_V-Y,TOT_RESID,{geo}"
    rows = bulk("unit,sex,age,icd10,resid,geo\\time", stub, DEATHS, ages, group_code, YEARS[::-1])
    rows += bulk("", stub.replace("A-R_V-Y", "C"), DEATHS // 3, ages, group_code, YEARS[::-1])[1:]
    return "hlth_cd_aro.tsv", text(rows, "\t").replace(b"Y0-", b"Y_LT").replace(b"LT14", b"LT15").replace(
        b"LT64", b"LT65"
    )


@form(places=CODES, ages=FIVE, population="1-january")
def eurostat_bulk_of_population():
    ages = [ALL, *FIVE, (75, OPEN[1]), (80, OPEN[1]), UNKNOWN]
    corner = "freq,unit,sex,age,geo\\TIME_PERIOD"
    rows = bulk(corner, "A,NR,{sex},{age},{geo}", PEOPLE, ages, group_code, [*YEARS, 2021])
    return "estat_demo_r_pjangroup.tsv", text(rows, "\t")


@form()
def eurostat_sdmx_with_labels():
    about = ["ESTAT:DEMO_R_MAGEC(1.0)", "01/01/25 23:00:00", "Annual", "Number"]
    rows = [
        [*about, SEX_NAMES[sex], english(age), NAMES[geo], year, n, "", ""]
        for sex, age, geo, year, n in sorted(eurostat_cells(), key=lambda cell: NAMES[cell[2]])
        if geo != "XA1"
    ]
    header = "DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG,CONF_STATUS"
    return "demo_r_magec__custom_1_linear.csv", text([header, *rows])


@form(places=CODES)
def eurostat_sdmx_with_codes_and_labels_together():
    about = ["ESTAT:DEMO_R_MAGEC(1.0)", "01/01/25 23:00:00", "A:Annual", "NR:Number"]
    rows = [
        [*about, f"{sex}:{SEX_NAMES[sex]}", f"{code(age)}:{english(age)}", f"{geo}:{NAMES[geo]}", year, n, ""]
        for sex, age, geo, year, n in eurostat_cells()
    ]
    return "linear.csv", text(
        ["DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG", *rows]
    )


@form(places=CODES)
def eurostat_sdmx_2():
    header = (
        "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,freq,Time frequency,unit,Unit of measure,sex,Sex,age,Age class,"
        "geo,Geopolitical entity (reporting),TIME_PERIOD,Time,OBS_VALUE,Observation value,OBS_FLAG,"
        "Observation status (Flag) V2 structure,CONF_STATUS,Confidentiality status (flag)"
    )
    about = ["dataflow", "ESTAT:DEMO_R_MAGEC(1.0)", "Deaths by age, sex and NUTS 2 region", "A", "Annual"]
    rows = [
        [*about, "NR", "Number", sex, SEX_NAMES[sex], code(age), english(age), geo, NAMES[geo], year, "", n]
        + ["", *(["p", "provisional"] if year == 2020 else ["", ""]), "", ""]
        for sex, age, geo, year, n in eurostat_cells()
    ]
    return "linear_2_0.csv", text([header, *rows])


@form()
def eurostat_explorer():
    rows = [
        [str(year), NAMES[geo], SEX_NAMES[sex], english(age), "Number", thousands(n, ","), ""]
        for sex, age, geo, year, n in eurostat_cells()
    ]
    header = ["TIME", "GEO", "SEX", "AGE", "UNIT", "Value", "Flag and Footnotes"]
    return "demo_r_magec_1_Data.csv", text([header, *rows], quote=True)


@form(places=CODES)
def eurostat_through_r():
    rows = [
        [str(i), "A", "NR", sex, code(age), geo, f"{year}-01-01", n]
        for i, (sex, age, geo, year, n) in enumerate(eurostat_cells(), 1)
    ]
    return "Dxt_raw.csv", text(
        [["", "freq", "unit", "sex", "age", "geo", "TIME_PERIOD", "values"], *rows], quote=True
    )


@form()
def eurostat_workbook():
    pages = {
        "Summary": [["Deaths by age, sex and NUTS 2 region [demo_r_magec__custom_1]"], ["Sheet 1", "Females"]]
    }
    for s, sex in enumerate(["Females", "Males"]):
        pages[f"Sheet {s + 1}"] = [
            "Data extracted on 01/02/2025 10:00:00 from [ESTAT]",
            ["Dataset: ", "Deaths by age, sex and NUTS 2 region [demo_r_magec__custom_1]"],
            ["Last updated: ", "01/01/2025 23:00"],
            "",
            ["Time frequency", "", "Annual"],
            ["Unit of measure", "", "Number"],
            ["Sex", "", sex],
            "",
            ["TIME", "TIME", "TIME", *(cell for year in YEARS for cell in (str(year), ""))],
            ["GEO (Codes)", "GEO (Labels)", "AGE (Labels)"],
            *(
                [
                    geo,
                    NAMES[geo],
                    english(age),
                    *(c for y in YEARS for c in (count(DEATHS, s, p, age, y), "p")),
                ]
                for (geo, p), age in product(NUTS.items(), AGES)
            ),
            "",
            "Special value",
            [":", "not available"],
        ]
    return "demo_r_magec__custom_1_spreadsheet.xlsx", workbook(pages)


@form()
def eurostat_json_stat():
    def dimension(label, labels):
        return {"label": label, "category": {"index": {c: k for k, c in enumerate(labels)}, "label": labels}}

    dimensions = {
        "unit": dimension("Unit of measure", {"NR": "Number"}),
        "sex": dimension("Sex", SEX_NAMES),
        "age": dimension("Age class", {code(age): english(age) for age in AGES}),
        "geo": dimension("Geopolitical entity (reporting)", NAMES),
        "time": dimension("Time", {year: str(year) for year in YEARS}),
    }
    about = {
        "version": "2.0",
        "class": "dataset",
        "label": "Deaths by age, sex and NUTS 2 region",
        "source": "ESTAT",
    }
    values = {k: cell[-1] for k, cell in enumerate(eurostat_cells())}
    return "data.json", json.dumps(
        about | {"value": values, "id": list(dimensions), "dimension": dimensions}
    ).encode()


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
        ]
        + ["GES", "Geschlecht", "" if s is None else f"GES{sex[0].upper()}", sex]
        + ["ALT013", "Altersjahre", "" if age == ALL else f"ALT{age[0]:03}", german(age)]
        + [count(DEATHS, s, p, age, year) or "-", *last]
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
        'AXIS-VERSION="2006";\nCHARSET="ANSI";\nDECIMALS=0;\nTITLE="Defunciones por provincia, "\n"edad y sexo";\n'
        'CONTENTS="Defunciones";\nUNITS="Personas";\nSTUB="Provincias","Edad";\nHEADING="Sexo","Periodo";\n'
        f'VALUES("Provincias")={values(PROVINCES)};\nVALUES("Edad")={values(map(spanish, ages))};\n'
        f'VALUES("Sexo")={values(SPANISH_SEXES)};\nVALUES("Periodo")={values(YEARS)};\nNOTE="Uno; dos.";\nDATA='
    )
    rows = [
        [f"{count(DEATHS, s, p, age, y)}.0" for s in SPANISH_SEXES.values() for y in YEARS]
        for p, age in product(PROVINCES.values(), ages)
    ]
    return "6547.px", text([head, *rows, ";"], " ", encoding="cp1252")


nordic = labeller("{0} years", "{0}-{1} years", "{0}+ years")
swedish = labeller("{0} år", "{0}-{1} år", "{0}+ år", total="totalt ålder")
REGIONS = {("00", "Xland"): None} | {(f"011{p + 4}", name): p for p, name in enumerate(PLACES)}
SWEDISH_FOOT = [
    "",
    "Age refers to age attained.",
    "",
    "Latest update:",
    "20210222 09:30",
    "",
    "Source:",
    "Example",
]


def scb_rows(counts, years):
    age_code = labeller("{0}", "", "{0}+")
    rows = [
        [*region, age_code(age), nordic(age), *sex, *(count(counts, s, p, age, year) for year in years)]
        for (region, p), age, (sex, s) in product(
            REGIONS.items(), SINGLE, [(("1", "men"), 1), (("2", "women"), 0)]
        )
    ]
    return [[*[""] * 6, *map(str, years)], *where_they_change(rows, [2, 2, 2])]


@form()
def scb_workbook():
    rows = ["Deaths by region, age, sex and year", "", *scb_rows(DEATHS, YEARS), *SWEDISH_FOOT]
    return "BE0101D9.xlsx", workbook(
        {"BE0101D9": [*rows, "Units:", "number", "Internal reference code:", "BE0101D9"]}
    )


@form(population="31-december")
def scb_workbook_of_population():
    rows = ["Population by region, age, sex and year", "", *scb_rows(PEOPLE, [2017, *YEARS]), *SWEDISH_FOOT]
    return "BE0101N1.xlsx", workbook({"BE0101N1": [*rows, "Reference period:", "31 December each year", ""]})


@form()
def scb_in_swedish_without_a_title():
    rows = [
        [" ".join(region), swedish(age), sex, *(count(DEATHS, s, p, age, year) for year in YEARS)]
        for (region, p), age, (sex, s) in product(
            REGIONS.items(), [*SINGLE, ALL], [("män", 1), ("kvinnor", 0)]
        )
    ]
    header = ["region", "ålder", "kön", *(f"Antal {year}" for year in YEARS)]
    return "BE0101D9_20210301.csv", text([header, *rows], quote=True, encoding="cp1252")


danish = labeller("{0} years", "", "{0} years and over", total="Age, total")
MUNICIPALITIES = {("000", "All Denmark"): None, ("084", "Region Nord"): None}
MUNICIPALITIES |= {(f"1{p}1", name): p for p, name in enumerate(PLACES)}
DANISH_SEXES = {("M", "Men"): 1, ("K", "Women"): 0}


@form()
def statbank_workbook():
    age_code = labeller("{0}", "", "{0}-", total="TOT")
    rows = [
        [*sex, age_code(age), danish(age), *place, *(count(DEATHS, s, p, age, year) for year in YEARS)]
        for (sex, s), age, (place, p) in product(DANISH_SEXES.items(), [ALL, *SINGLE], MUNICIPALITIES.items())
    ]
    head = ["Deaths by sex, age, region and time", "Units: number", [*[""] * 6, *map(str, YEARS)]]
    return "FOD207.xlsx", workbook({"FOD207": [*head, *where_they_change(rows, [2, 2, 2]), "", "A note."]})


@form(population="1-january")
def statbank_workbook_of_quarters():
    rows = [
        [
            f"{year}K1",
            f"{year}Q1",
            *place,
            str(age[0]),
            danish(age),
            *(count(PEOPLE, s, p, age, year) for s in (1, 0)),
        ]
        for year, (place, p), age in product([*YEARS, 2021], MUNICIPALITIES.items(), SINGLE)
    ]
    head = ["Population at the first day of the quarter by time, region, age and sex", "Units: number"]
    return "FOLK1A.xlsx", workbook(
        {"FOLK1A": [*head, [*[""] * 6, "Men", "Women"], *where_they_change(rows, [2, 2, 2])]}
    )


@form()
def statbank_with_each_label_on_its_own_row():
    rows = ['"Deaths by sex, region, age and time"', '"Units: number"', [" ", " ", " ", *map(str, YEARS)]]
    for (_, sex), s in DANISH_SEXES.items():
        rows.append([sex])
        for (_, place), p in MUNICIPALITIES.items():
            rows.append([" ", place])
            rows += [[" ", " ", danish(age), *(count(DEATHS, s, p, age, y) for y in YEARS)] for age in SINGLE]
    return "2021311.csv", text(rows, ";", quote=True, encoding="cp1252")


@form()
def statbank_api():
    label = labeller("{0} år", "", "{0} år og derover", total="Alder i alt")
    rows = [
        [place.replace("All Denmark", "Hele landet"), label(age), sex, year, count(DEATHS, s, p, age, year)]
        for ((_, place), p), age, (sex, s), year in product(
            MUNICIPALITIES.items(), [ALL, *SINGLE], [("Mænd", 1), ("Kvinder", 0)], YEARS
        )
    ]
    return "FOD207.csv", text(["OMRÅDE;ALDER;KØN;TID;INDHOLD", *rows], ";", encoding="utf-8-sig")


@form(ages=FIVE)
def norway():
    label = labeller("{0} years", "{0}-{1} years", "{0} years or older", total="All ages")
    sexes = {"Both sexes": None, "Males": 1, "Females": 0}
    rows = [
        [f"0{p + 1} {place} (-2023)", label(age), sex, str(year), count(DEATHS, s, p, age, year)]
        for (p, place), age, (sex, s), year in product(enumerate(PLACES), [ALL, *FIVE], sexes.items(), YEARS)
    ]
    head = [
        '"08426: Deaths, by region, age, sex, year and contents"',
        "",
        ["region", "age", "sex", "year", "Deaths"],
    ]
    return "Dode.csv", text([*head, *rows], ";", quote=True)


@form(ages=FIVE)
def finland():
    label = labeller("{0}", "{0} - {1}", "{0} -")
    columns = list(product({"Total": None, "Males": 1, "Females": 0}.items(), [ALL, *FIVE]))
    rows = [
        [str(year), place, *(count(DEATHS, s, p, age, year) for (_, s), age in columns)]
        for year, (place, p) in product(YEARS, [("WHOLE COUNTRY", None), *zip(PLACES, range(3), strict=True)])
    ]
    header = ["Year", "Area", *(f"{sex} {label(age)} Deaths" for (sex, _), age in columns)]
    return "12ak.csv", text(
        ['"12ak -- Deaths by age (5-year), sex and area, 2018-2020"', "", header, *rows], quote=True
    )


@form(ages=FIVE)
def netherlands():
    label = labeller("{0} jaar", "{0} tot {2} jaar", "{0} jaar of ouder", total="Totaal leeftijd")
    sexes = {"Totaal mannen en vrouwen": None, "Mannen": 1, "Vrouwen": 0}
    rows = [
        [sex, label(age), f"{place} (PV)", f"{year}{'**' * (year == 2020)}", count(DEATHS, s, p, age, year)]
        for (sex, s), age, (p, place), year in product(sexes.items(), [ALL, *FIVE], enumerate(PLACES), YEARS)
    ]
    header = ["Geslacht", "Leeftijd (bij overlijden)", "Regio's", "Perioden", "Overledenen (aantal)"]
    return "Overledenen.csv", text([header, *rows], ";", quote=True)
