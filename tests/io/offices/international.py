"""Invented files in the forms of GBD, WHO and the United Nations."""

from itertools import product

from tests.io.offices.truth import (
    ALL,
    AREAS,
    DEATHS,
    FIVE,
    INF,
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
    workbook,
)


@form(ages=FIVE)
def gbd():
    header = [
        f"{name}_{part}"
        for name in ("measure", "location", "sex", "age", "cause", "metric")
        for part in ("id", "name")
    ]
    label = labeller("", "{0}-{1} years", "{0}+ years", "<1 year", "All ages")
    rows = []
    ages = [*FIVE, ALL, (15, 50), (70, INF), (80, INF)]
    for (p, place), (sex, s), (a, age), year in product(
        enumerate(PLACES), SEXES.items(), enumerate(ages), YEARS
    ):
        values = {
            "Number": count(DEATHS, s, p, age, year),
            "Percent": 1.0,
            "Rate": rate(s, p, age, year, 1e5),
        }
        for k, (metric, value) in enumerate(values.items()):
            labels = [
                1,
                "Deaths",
                p + 6,
                place,
                2 - s,
                sex,
                a,
                label(age),
                294,
                "All causes",
                k + 1,
                metric,
                year,
            ]
            rows.append([*labels, value, value * 1.1, value * 0.9])
            if age == ALL and metric == "Rate":
                rows.append([*labels[:6], 27, "Age-standardized", *labels[8:], 700.5, 800, 600])
    return "IHME-GBD_2021_DATA-1.csv", text([[*header, "year", "val", "upper", "lower"], *rows])


@form(ages=FIVE)
def who_portal():
    label = labeller("[{0}]", "[{0}-{1}]", "[{0}+]", total="[All]", unknown="[Unknown]")
    code = labeller("Age{0:02}", "Age{0:02}_{1:02}", "Age{0}_over", total="Age_all", unknown="Age_unknown")
    header = (
        "Region Code,Region Name,Country Code,Country Name,Year,Sex,Age group code,Age Group,Number,"
        "Percentage of cause-specific deaths out of total deaths,"
        "Age-standardized death rate per 100 000 standard population,Death rate per 100 000 population"
    )
    rows = [
        [
            "EU",
            "Europe",
            place[:3].upper(),
            place,
            year,
            sex,
            code(age),
            label(age),
            f"{count(DEATHS, s, p, age, year)}.00000000",
            100,
            "",
            "" if age == UNKNOWN else rate(s, p, age, year, 100000.0),
            "",
        ]
        for (p, place), year, (sex, s), age in product(
            enumerate(PLACES), YEARS, (SEXES | {"All": None}).items(), [ALL, *FIVE, UNKNOWN]
        )
    ]
    head = [
        "WHO Mortality Database",
        "Export date: 1/2/2023 10:00:00 AM",
        "Source: https://example.org",
        "",
        "",
        "",
    ]
    return "WHOMortalityDatabase_Deaths_sex_age_a_country_area_year-All Causes.csv", text(
        [*head, header, *rows]
    )


@form(ages=FIVE, places=["4001", "4002", "4003"])
def who_raw():
    header = ["Country", "Admin1", "SubDiv", "Year", "List", "Cause", "Sex", "Frmat", "IM_Frmat"]
    header += [f"Deaths{k}" for k in range(1, 27)] + [f"IM_Deaths{k}" for k in range(1, 5)]
    ages = [ALL, *FIVE[:2], None, None, None, *FIVE[2:], None, None, UNKNOWN]
    rows = [
        [4001 + p, "", "", year, 104, cause, 2 - s, "02", "08"]
        + ["" if age is None else count(DEATHS, s, p, age, year) // part for age in ages]
        + [1, "", "", ""]
        for p, year, (cause, part), s in product(range(3), YEARS, [("A000", 9), ("AAA", 1)], (1, 0))
    ]
    return "Morticd10_part5", text([header, *rows])


@form()
def wpp():
    header = (
        "SortOrder,LocID,Notes,ISO3_code,ISO2_code,SDMX_code,LocTypeID,LocTypeName,ParentID,Location,VarID,"
        "Variant,Time,MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan,DeathMale,DeathFemale,DeathTotal"
    )
    label = labeller("{0}", "", "{0}+")
    rows = [
        [
            k,
            900 + k,
            "",
            *(["", "", 1, 1, "World"] if p is None else [area[:3], area[:2], k, 4, "Country/Area"]),
        ]
        + [0, area, 2, "Medium", year, year + 0.5, label(age), age[0], 1 if age[1] < INF else -1]
        + [count(DEATHS, s, p, age, year) / 1000 for s in (1, 0, None)]
        for (k, (area, p)), year, age in product(enumerate(AREAS.items()), YEARS, SINGLE)
    ]
    return "WPP2024_DeathsBySingleAgeSex_Medium_1950-2023.csv", text([header, *rows], encoding="utf-8-sig")


@form(sexes=[0])
def wpp_workbook():
    head = ["", "United Nations", "Population Division", "", "World Population Prospects 2024"]
    head += [
        "File MORT/01-3: Female deaths by single age, region, subregion and country, annually (thousands)"
    ]
    head += ["Estimates, 1950 - 2023", "", [*[""] * 11, "Female deaths by single age (thousands)"]]
    header = ["Index", "Variant", "Region, subregion, country or area *", "Notes", "Location code"]
    header += [
        "ISO3 Alpha-code",
        "ISO2 Alpha-code",
        "SDMX code**",
        "Type",
        "Parent code",
        "Year",
        *range(85),
        "85+",
    ]
    rows = [
        [
            1,
            "Estimates",
            area,
            "",
            900 + k,
            area[:3],
            area[:2],
            k,
            "World" if p is None else "Country/Area",
            0,
            year,
        ]
        + [count(DEATHS, 0, p, age, year) / 1000 for age in SINGLE]
        for (k, (area, p)), year in product(enumerate(AREAS.items()), YEARS)
    ]
    rows.insert(
        3, [2, "Estimates", "Income groups", "", 1802, "", "", "", "Label/Separator", 900, "", *["..."] * 86]
    )
    pages = {"Estimates": [*head, header, *rows], "Medium variant": [*head, header, *rows[:2]]}
    return "WPP2024_MORT_F01_3_DEATHS_SINGLE_AGE_FEMALE.xlsx", workbook(pages)


@form(ages=FIVE)
def un_data():
    label = labeller("{0}", "{0} - {1}", "{0} +")
    header = ["Country or Area", "Year", "Area", "Sex", "Age", "Record Type", "Reliability", "Source Year"]
    rows = [
        [
            place,
            year,
            area,
            sex,
            label(age),
            "Data tabulated by year of occurrence",
            "Final figure, complete",
            year + 2,
            count(DEATHS, s, p, age, year) // part,
            "1" if p else "",
        ]
        for (p, place), year, (area, part), (sex, s), age in product(
            enumerate(PLACES), YEARS, [("Total", 1), ("Urban", 2)], SEXES.items(), [ALL, *FIVE, UNKNOWN]
        )
    ]
    foot = ["", ["footnoteSeqID", "Footnote"], ["1", "Excluding visitors."]]
    return "UNdata_Export_20210101.csv", text([[*header, "Value", "Value Footnotes"], *rows, *foot])
