"""Invented files in Eurostat's forms."""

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
    workbook,
)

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
        "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,freq,Time frequency,unit,Unit of measure,sex,Sex,age,Age "
        "class,geo,Geopolitical entity (reporting),TIME_PERIOD,Time,OBS_VALUE,Observation value,OBS_FLAG,"
        "Observation status (Flag) V2 structure,CONF_STATUS,Confidentiality status (flag)"
    )
    about = ["dataflow", "ESTAT:DEMO_R_MAGEC(1.0)", "Deaths by age, sex and NUTS 2 region", "A", "Annual"]
    rows = [
        [
            *about,
            "NR",
            "Number",
            sex,
            SEX_NAMES[sex],
            code(age),
            english(age),
            geo,
            NAMES[geo],
            year,
            "",
            n,
            "",
            *(["p", "provisional"] if year == 2020 else ["", ""]),
            "",
            "",
        ]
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
