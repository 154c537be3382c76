"""Invented files in the forms of the Nordic and Dutch offices."""

from itertools import product

from tests.io.offices.truth import (
    ALL,
    DEATHS,
    FIVE,
    PEOPLE,
    PLACES,
    SINGLE,
    YEARS,
    count,
    form,
    labeller,
    text,
    where_they_change,
    workbook,
)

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
