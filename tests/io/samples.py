"""One invented panel, written as different publishers would write it."""

from pathlib import Path

import numpy as np
import pandas as pd

from stmort import Panel, read_panel

INPUTS = Path(__file__).parent / "inputs"
"""Small files in the forms of various publishers. Every place and number in them is invented."""

PLACES = {"Alabama": "01", "New Mexico": "35"}
AGES = {"0": (0, 1), "1-4": (1, 5), "5-84": (5, 85), "85+": (85, np.nan)}
YEARS = (2000, 2001, 2002)


def invent():
    cells = pd.MultiIndex.from_product(
        [PLACES, ["female", "male"], AGES, YEARS], names=["location", "sex", "age", "year"]
    )
    random = np.random.default_rng(1)
    counts = {"deaths": random.integers(10, 3000, 48), "exposure": random.integers(20_000, 3_000_000, 48)}
    return pd.DataFrame(counts, cells).reset_index()


ROWS = invent()
TRUTH = Panel.from_frame(ROWS)
ALABAMA = TRUTH.select(locations="Alabama")


def tidy(rows=ROWS):
    starts, ends = zip(*rows["age"].map(AGES), strict=True)
    bounds = rows.assign(age_start=starts, age_end=pd.array(ends, "Int64"))
    return bounds[["location", "sex", "age_start", "age_end", "year", "deaths", "exposure"]].to_csv(
        index=False
    )


WONDER_FOOTER = """"---"
"Dataset: Underlying Cause of Death, 1999-2020"
"Query Parameters:"
"Group By: State; Ten-Year Age Groups; Year; Gender"
"Show Totals: Disabled"
"Show Zero Values: True"
"Show Suppressed: True"
"Calculate Rates Per: 100,000"
"---"
"Caveats:"
"1. These figures are invented, and so are the 2,002 footnotes."
"""


def wonder(rows=ROWS, mark="\t"):
    names = {"0": "< 1 year", "1-4": "1-4 years", "5-84": "5-84 years", "85+": "85+ years"}
    header = ["Notes", "State", "State Code", "Ten-Year Age Groups", "Ten-Year Age Groups Code"]
    header += ["Year", "Year Code", "Gender", "Gender Code"]
    lines = [[*(f'"{name}"' for name in header), "Deaths", "Population", "Crude Rate"]]
    for place, sex, age, year, deaths, people in rows.itertuples(index=False):
        code = "1" if age == "0" else age
        labels = [place, PLACES[place], names[age], code, year, year, sex.title(), sex[0].upper()]
        rate = deaths if isinstance(deaths, str) else f"{1e5 * deaths / people:.1f}"
        lines.append(["", *(f'"{label}"' for label in labels), str(deaths), str(people), rate])
    return "".join(mark.join(line) + "\n" for line in lines) + WONDER_FOOTER


def hmd(quantity, place="Alabama", kind="period"):
    title = {"deaths": "Deaths", "exposure": "Exposure to risk"}[quantity]
    table = ROWS[ROWS["location"] == place].set_index(["year", "age", "sex"])[quantity].unstack()
    lines = [
        f"{place}, {title} ({kind} 5x1), \tLast modified: 1 Jan 2020;  Methods Protocol: v6 (2017)",
        "",
        "  Year          Age             Female            Male           Total",
        *(f"  {y}{a:>12}{f:21.2f}{m:16.2f}{f + m:16.2f}" for (y, a), f, m in table.itertuples()),
    ]
    return "\n".join(lines) + "\n"


def save(folder, content, name="data.csv"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read(folder, content, exposure=None, **options):
    second = exposure and save(folder, exposure, "second.csv")
    return read_panel(save(folder, content), exposure=second, **options)


def assert_same(panel, expected=TRUTH, fields=("deaths", "exposure", "suppressed")):
    """The same labels and numbers, but for a total of the sexes."""
    assert (panel.locations, panel.ages) == (expected.locations, expected.ages)
    assert list(panel.years) == list(expected.years)
    sexes = [panel.sexes.index(sex) for sex in expected.sexes]
    for name in fields:
        np.testing.assert_allclose(getattr(panel, name)[sexes], getattr(expected, name), rtol=1e-12)
