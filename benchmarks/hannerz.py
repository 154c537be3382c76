"""Hannerz (2001), "An extension of relational methods in mortality estimation", from the bundled tables.

    python benchmarks/hannerz.py [--csv]

Prints section 2's ratios and section 3's models beside the paper's figures; with --csv, the models alone.
"""

import argparse
import sys

import pandas as pd

import stmort
from stmort._core.bundled import bundled

SHAPE = {"adult": "common", "old_age": "common"}
OWN = dict.fromkeys(["level", "adult", "old_age"], "separate")
MODELS = {
    "female": {
        "W1": OWN,
        "W2": {"level": "separate", **SHAPE},
        "W3": {"level": "common", **SHAPE},
        "W4": {"level": "separate"},
        "W5": {},
    },
    "male": {
        "M1": {**OWN, "hump": "separate"},
        "M2": {"level": "separate", **SHAPE, "hump": "common"},
        "M3": {"level": "common", **SHAPE, "hump": "common"},
        "M4": {"level": "separate"},
        "M5": {"level": "separate", **SHAPE},
        "M6": {"level": "separate", "old_age": "common"},
        "M7": {},
    },
}
PAPER = {
    "W1": 9345.275,
    "W2": 9348.589,
    "W3": 9380.050,
    "W4": 9354.994,
    "W5": 9450.581,
    "M1": 33557.150,
    "M2": 33567.311,
    "M3": 33605.452,
    "M4": 33580.906,
    "M5": 33567.346,
    "M6": 33570.282,
    "M7": 34441.945,
}
CLOSE = (
    "W2",
    "W3",
    "M1",
    "M2",
    "M3",
    "M5",
    "M6",
)  # these depend little on the standard, which the paper omits
PAPER_SELECTS = ("W4", "M6")


def section_2() -> pd.DataFrame:
    """Each group's hazard and odds ratios to all Swedish men, by observed = expected, and their deviances."""
    men, columns = stmort.read_panel(bundled("data/hannerz/men_1983.csv")), {}
    for relation, name in (("hazards", "hazard"), ("odds", "odds")):
        fit = stmort.fit_relational(men, "sweden", relation=relation, estimator="observed-expected")
        table = fit.to_frame().set_index("location")
        columns |= {f"{name}_ratio": table[f"{name}_ratio"], f"{name}_deviance": table["deviance"]}
    return pd.DataFrame(columns).rename_axis("group").reset_index()


def section_3() -> pd.DataFrame:
    """The models W1-W5 and M1-M7 of the insured, each tested against the largest of its sex."""
    insured = stmort.read_panel(bundled("data/hannerz/insured_1982.csv"))
    tables = [
        stmort.relate(insured.select(sex=sex), "sweden-1982", models=models, likelihood="binomial").to_frame()
        for sex, models in MODELS.items()
    ]
    table = pd.concat(tables).set_index("model").loc[list(PAPER)]
    table["paper"] = pd.Series(PAPER)
    table["difference"] = table["minus2loglik"] - table["paper"]
    table["allowed"] = [0.2 if model in CLOSE else 6.0 for model in PAPER]
    table["paper_selects"] = table.index.isin(PAPER_SELECTS)
    columns = ["minus2loglik", "paper", "difference", "allowed", "parameters", "p_value", "selected"]
    return table[[*columns, "paper_selects", "flags"]].reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--csv", action="store_true", help="print only section 3's models, as CSV")
    as_csv, models = parser.parse_args().csv, section_3()
    if as_csv:
        models.to_csv(sys.stdout, index=False)
        return
    print("Section 2: Swedish men in 1983, against all Swedish men")
    print(section_2().to_string(index=False, float_format="{:.6g}".format))
    print("\nSection 3: insured Swedes in 1982, against Sweden in 1982")
    print(
        models.to_string(index=False, float_format="{:.3f}".format, formatters={"p_value": "{:.3g}".format})
    )
    within = (models["difference"].abs() <= models["allowed"]).sum()
    print(f"\n{within} of {len(models)} models are within the allowed difference.")


if __name__ == "__main__":
    main()
