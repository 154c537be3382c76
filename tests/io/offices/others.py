"""Invented files in the forms of Canada, the UK, Brazil, New Zealand, the US and HMD."""

import io
import zipfile
from itertools import product

from tests.io.offices.truth import (
    ALL,
    AREAS,
    DEATHS,
    FIVE,
    INF,
    PEOPLE,
    PLACES,
    SEXES,
    SINGLE,
    UNKNOWN,
    YEARS,
    count,
    form,
    labeller,
    rate,
    text,
    thousands,
    where_they_change,
)

english = labeller(
    "{0} years", "{0} to {1} years", "{0} years and over", "under 1 year", "all ages", "not stated"
)


def statcan(variables, rows, name):
    header = ["REF_DATE", "GEO", "DGUID", *variables, "UOM", "UOM_ID", "SCALAR_FACTOR", "SCALAR_ID", "VECTOR"]
    header += ["COORDINATE", "VALUE", "STATUS", "SYMBOL", "TERMINATED", "DECIMALS"]
    rows = [
        [*map(str, labels), "223", "units", "0", f"v{i // 3}", f"1.{i // 3}", str(value), "", "", "", "0"]
        for i, (*labels, value) in enumerate(rows)
    ]
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(f"{name}.csv", text([header, *rows], quote=True, encoding="utf-8-sig"))
        archive.writestr(f"{name}_MetaData.csv", "Cube Title,Product Id\n")
    return f"{name}-eng.zip", stream.getvalue()


@form(ages=FIVE, warning="so few digits")
def statcan_deaths():
    rows = []
    sexes = {"Both sexes": None, "Males": 1, "Females": 0}
    for year, (area, p), age, (sex, s) in product(YEARS, AREAS.items(), [ALL, *FIVE, UNKNOWN], sexes.items()):
        labels = [
            year,
            f"{area}, place of residence",
            f"2016A{p}",
            f"Age at time of death, {english(age)}",
            sex,
        ]
        rows.append([*labels, "Number of deaths", "Number", count(DEATHS, s, p, age, year)])
        rows.append(
            [*labels, "Mortality rate per 1,000 population", "Number", round(rate(s, p, age, year, 1000), 1)]
        )
    return statcan(["Age at time of death", "Sex", "Characteristics"], rows, "13100710")


@form(population="mid-year")
def statcan_population():
    ages = [ALL, *SINGLE, *FIVE[1:-1], (0, 15), (18, INF), (18, 65), (65, INF)]
    genders = {"Total - gender": None, "Men+": 1, "Women+": 0}
    rows = []
    for year, (area, p), (gender, s) in product(YEARS, AREAS.items(), genders.items()):
        labels = [year, area, f"2021A{p}", gender]
        rows += [
            [*labels, english(age).capitalize(), "Persons", count(PEOPLE, s, p, age, year)] for age in ages
        ]
        rows += [[*labels, name, "Years", 40.5] for name in ("Median age", "Average age")]
    return statcan(["Gender", "Age group"], rows, "17100005")


@form(ages=FIVE, places=["Xland"], whole=True, sexes=[1])
def statcan_as_displayed():
    head = [
        ["Deaths and mortality rates, by age group 1 2 3"],
        ["Frequency: Annual"],
        ["Table: 13-10-0710-01"],
    ]
    head += [["Release date: 2022-01-24"], ["Geography: Canada, Province or territory"], [""], [""]]
    head += [["Geography", "Xland, place of residence 4", "", ""], ["Sex", "Males", "", ""]]
    head += [["Characteristics", "Number of deaths", "", ""], ["Age at time of death 5", *map(str, YEARS)]]
    rows = [
        [f"Age at time of death, {english(age)}{' 6' * (age == (0, 1))}"]
        + [thousands(count(DEATHS, 1, None, age, year), ",") for year in YEARS]
        for age in [ALL, *FIVE, UNKNOWN]
    ]
    foot = [
        "",
        "Footnotes:",
        ["1", "Source: Example."],
        ["2", "Death is the end of life."],
        "",
        '"How to cite: Example"',
    ]
    return "1310071001-eng.csv", text([*head, ["", "Number", "", ""], *rows, *foot], quote=True)


nomis = labeller("Age {0}", "Aged {0}-{1}", "Aged {0} and over", "Aged under 1", "Total (all ages)")


@form(ages=FIVE)
def nomis_api():
    variables = ["GEOGRAPHY", "CAUSE_OF_DEATH", "GENDER", "AGE", "MEASURE"]
    parts = ["", "_NAME", "_CODE", "_TYPE", "_TYPECODE", "_SORTORDER"]
    header = [name + part for name in ["DATE", *variables] for part in parts]
    header += ["MEASURES", "MEASURES_NAME", "OBS_VALUE", "OBS_STATUS", "OBS_STATUS_NAME", "OBS_CONF"]
    header += ["OBS_CONF_NAME", "URN", "RECORD_OFFSET", "RECORD_COUNT"]
    cells = list(
        product(YEARS, enumerate(PLACES), (SEXES | {"Total": None}).items(), enumerate([ALL, *FIVE]))
    )
    rows = [
        [
            year,
            year,
            year,
            "date",
            0,
            0,
            1820327937 + p,
            place,
            f"E0600000{p}",
            "local authorities",
            432,
            p,
            0,
            "A00-R99,U00-Y89 All causes, all ages",
            0,
            "cause of death",
            0,
            0,
            {1: 1, 0: 2}.get(s, 0),
            sex,
            {1: 1, 0: 2}.get(s, 0),
            "gender",
            0,
            0,
            a,
            nomis(age),
            a,
            "age",
            0,
            a,
            1,
            "Deaths",
            1,
            "measure",
            0,
            0,
            20100,
            "Value",
            count(DEATHS, s, p, age, year),
            "A",
            "Normal Value",
            "F",
            "Free (free for publication)",
            f"Nm-161d1d{i}",
            i,
            len(cells),
        ]
        for i, (year, (p, place), (sex, s), (a, age)) in enumerate(cells)
    ]
    return "NM_161_1.csv", text([header, *rows])


@form(ages=FIVE)
def nomis_with_a_table_for_each_sex_and_year():
    rows = []
    for (sex, s), year in product(SEXES.items(), YEARS):
        rows += ["", ["Mortality statistics - underlying cause, sex and age"]]
        rows += [["ONS Crown Copyright Reserved [from Nomis on 21 April 2021]"], ["Date       :", str(year)]]
        rows += [["Cause of death:", "A00-R99,U00-Y89 All causes, all ages"], ["Gender     :", sex]]
        rows += [
            ["Measure    :", "Deaths"],
            "",
            ["local authority: district / unitary (as of April 2021)", "mnemonic", *map(nomis, [ALL, *FIVE])],
            "",
        ]
        rows += [
            [place, f"E0600000{p}", *(count(DEATHS, s, p, age, year) for age in [ALL, *FIVE])]
            for p, place in enumerate(PLACES)
        ]
        rows += ["", ["", "In order to protect against disclosure, some counts were changed."], ""]
    return "2021421.csv", text(rows, quote=True)


@form(ages=FIVE, places=["Aspen"], whole=True, sexes=[0])
def nomis_with_years_across():
    head = [["Mortality statistics - underlying cause, sex and age"]]
    head += [["ONS Crown Copyright Reserved [from Nomis on 21 April 2021]"], ["Area Type  :", "regions"]]
    head += [["Area Name  :", "Aspen"], ["Gender     :", "Female"], ["Measure    :", "Deaths"], ""]
    rows = [[nomis(age), *(count(DEATHS, 0, None, age, year) for year in YEARS)] for age in [ALL, *FIVE]]
    return "2021422.csv", text([*head, ["Age", *map(str, YEARS)], "", *rows, ""], quote=True)


portuguese = labeller(
    "{0} anos", "{0} a {1} anos", "{0} anos e mais", "Menor 1 ano", "Total", "Idade ignorada"
)


@form(ages=FIVE, sexes=[1])
def tabnet_with_a_file_a_year():
    ages, files = [*FIVE, UNKNOWN, ALL], {}
    for year in YEARS:
        head = [" Mortalidade - Exemplo", "Óbitos p/Residênc por Município e Faixa Etária OPS", "Sexo: Masc"]
        head += [f"Período:{year}", ["Município", *map(portuguese, ages)]]
        places = {f"24000{p} {name}": p for p, name in enumerate(PLACES)} | {"Total": None}
        rows = [
            [place, *(count(DEATHS, 1, p, age, year) or "-" for age in ages)] for place, p in places.items()
        ]
        foot = [
            " Fonte: Exemplo - Sistema de Informações sobre Mortalidade",
            " Notas:",
            " Dados finais até 2020.",
        ]
        files[f"A{year}_1.csv"] = text([*head, *rows, *foot], ";", quote=True, encoding="cp1252").replace(
            b'"-"', b"-"
        )
    return files


@form(ages=FIVE, places=["all"], whole=True, sexes=[None])
def tabnet_with_infants_in_detail():
    infants = {"0 a 6 dias": 0.5, "7 a 27 dias": 0.25, "28 a 364 dias": 0.25}
    rows = [
        [
            year,
            *(
                str(count(DEATHS, None, None, (0, 1), year) * share).removesuffix(".0").replace(".", ",")
                for share in infants.values()
            ),
            "-",
            *(count(DEATHS, None, None, age, year) or "-" for age in [*FIVE[1:], ALL]),
        ]
        for year in YEARS
    ]
    head = [
        " Mortalidade - Exemplo",
        "Óbitos p/Residênc por Ano do Óbito e Faixa Etária det",
        "Período:2018-2020",
    ]
    head += [["Ano do Óbito", *infants, "Menor 1 ano (ign)", *map(portuguese, [*FIVE[1:], ALL])]]
    return "A1.csv", text([*head, *rows], ";", encoding="cp1252")


seer = labeller("{0:02} years", "{0:02}-{1:02} years", "{0}+ years")
SEER_SEXES = {"Male and female": None, "  Male": 1, "  Female": 0}


@form(ages=FIVE)
def seer_with_labels():
    rows = [
        [place, sex, str(year), seer(age), round(rate(s, p, age, year, 1e5), 1)]
        + [thousands(count(counts, s, p, age, year), ",") for counts in (DEATHS, PEOPLE)]
        for (p, place), (sex, s), year, age in product(
            enumerate(PLACES), SEER_SEXES.items(), YEARS, [*FIVE, UNKNOWN]
        )
    ]
    rows += [[*row[:2], "2018-2020", row[3], 1.0, "999,999", "9,999,999"] for row in rows if row[2] == "2018"]
    header = [
        "State",
        "Sex",
        "Year of death",
        "Age recode with <1 year olds",
        "Crude Rate",
        "Count",
        "Population",
    ]
    return "export.txt", text([header, *rows], "\t")


@form(ages=FIVE)
def seer_with_a_dictionary():
    formats = {
        "State": PLACES,
        "Sex": SEER_SEXES,
        "Year of death": YEARS,
        "Age recode with <1 year olds": map(seer, FIVE),
    }
    lines = [
        "[Export Options]",
        "Variable format=numeric",
        "Variable names included=false",
        "[Life Page Variables]",
    ]
    lines += [
        f"Var{k}Name={name}" for k, name in enumerate([*formats, "Crude Rate", "Count", "Population"], 1)
    ]
    for name, labels in formats.items():
        lines += [f"[Format={name}]", *(f'{k}="{label}"' for k, label in enumerate(labels))]
    rows = [
        [
            p,
            k,
            t,
            a,
            round(rate(s, p, age, year, 1e5), 1),
            *(count(c, s, p, age, year) for c in (DEATHS, PEOPLE)),
        ]
        for p, (k, s), (t, year), (a, age) in product(
            range(3), enumerate(SEER_SEXES.values()), enumerate(YEARS), enumerate(FIVE)
        )
    ]
    return {"export.txt": text(rows, "\t"), "export.dic": text(lines)}


infoshare = labeller("{0} years", "{0}-{1} Years", "{0} years and over", "Less than 1 year", "Total All Ages")
INFOSHARE_FOOT = [
    ["Table information:"],
    ["Units:"],
    ["Number, Magnitude = Units"],
    [""],
    ["Footnotes:"],
    [" "],
]
INFOSHARE_FOOT += [["Symbols:"], [".. figure not available"], ["C: Confidential"], ["Last updated:"]]
INFOSHARE_FOOT += [[f"{infoshare(age)}: 19 February 2021 10:45am"] for age in SINGLE * 4]


@form(places=["all"], whole=True)
def infoshare_deaths():
    rows = [
        [sex, infoshare(age), *(count(DEATHS, s, None, age, y) for y in YEARS)]
        for (sex, s), age in product(SEXES.items(), SINGLE)
    ]
    head = [["Deaths by age and sex (Annual-Dec)", "", "", "", ""], ["", "", *YEARS]]
    return "VSD349301.csv", text([*head, *where_they_change(rows, [1, 1], " "), *INFOSHARE_FOOT], quote=True)


@form(places=["all"], whole=True, population="mid-year")
def infoshare_population():
    columns = list(product((SEXES | {"Total": None}).items(), [*SINGLE, (15, 40), (65, INF), ALL]))
    head = [["Estimated Resident Population by Age and Sex (1991+) (Annual-Dec)", *[""] * len(columns)]]
    head += [[" ", "Mean year ended", *[""] * (len(columns) - 1)]]
    head += [
        [" ", *(sex if age == (0, 1) else "" for (sex, _), age in columns)],
        [" ", *(infoshare(age) for _, age in columns)],
    ]
    rows = [[str(year), *(count(PEOPLE, s, None, age, year) for (_, s), age in columns)] for year in YEARS]
    return "DPE403905.csv", text([*head, *rows, *INFOSHARE_FOOT], quote=True)


@form(ages=FIVE)
def wonder_with_totals_and_regions():
    label = labeller("", "{0}-{1} years", "{0}+ years", "< 1 year", unknown="Not Stated")
    variables = ["Census Region", "Residence State", "Year", "Sex", "Five-Year Age Groups"]
    header = [
        "Notes",
        *(name + code for name in variables for code in ("", " Code")),
        "Deaths",
        "Population",
        "Crude Rate",
    ]

    def row(labels, *cell):
        numbers = [count(DEATHS, *cell), count(PEOPLE, *cell) or "Not Applicable", "Unreliable"]
        return ["Total" if len(labels) < 10 else "", *labels, *[""] * (10 - len(labels)), *numbers]

    rows = []
    for (p, place), year in product(enumerate(PLACES), YEARS):
        outer = [
            "Census Region 1: North",
            "CENS-R1",
            place,
            f"0{p + 1}",
            f"{year}{' (provisional)' * (year == 2020)}",
            year,
        ]
        for sex, s in SEXES.items():
            rows += [
                row([*outer, sex, sex[0], label(age), label(age)[:-6]], s, p, age, year)
                for age in [*FIVE, UNKNOWN]
            ]
            rows.append(row([*outer, sex, sex[0]], s, p, ALL, year))
        rows.append(row(outer, None, p, ALL, year))
    foot = ["---", "Dataset: Provisional Mortality Statistics, 2018 through Last Week", "Query Parameters:"]
    foot += [f"Group By: {'; '.join(variables)}", "Show Totals: True", "Show Zero Values: True", "---"]
    return "Provisional.csv", text([header, *rows, *([line] for line in foot)], quote=True)


@form(places=["Xland"], whole=True)
def hmd_lexis_triangles():
    rows = []
    for year, age in product(YEARS, SINGLE):
        counts = [count(DEATHS, s, None, age, year) for s in (0, 1, None)]
        if age[1] == INF:
            rows.append(f"  {year}   85+    .   {counts[0]:.2f}  {counts[1]:.2f}  {counts[2]:.2f}")
        else:
            rows += [
                f"  {year}  {age[0]:4}  {year - age[0] - k}  " + "  ".join(f"{n * share:.2f}" for n in counts)
                for k, share in enumerate([0.75, 0.25])
            ]
    head = ["Xland, Deaths (Lexis triangle)\tLast modified: 01 Jan 2024;  Methods Protocol: v6 (2017)", ""]
    return "Deaths_lexis.txt", text([*head, "  Year   Age  Cohort  Female  Male  Total", *rows])
