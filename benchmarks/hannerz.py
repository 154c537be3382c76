"""Hannerz (2001), "An extension of relational methods in mortality estimation", from the bundled tables.

    python benchmarks/hannerz.py

Prints section 2's ratios and section 3's models beside the paper's figures.
"""

import pandas as pd
from runner import main, show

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
CLOSE = ("W2", "W3", "M1", "M2", "M3", "M5", "M6")  # these depend little on the standard
PAPER_SELECTS = ("W4", "M6")


def section_2() -> None:
    """Each group's hazard and odds ratios to all Swedish men, by observed = expected, and their deviances."""
    men, columns = stmort.read_panel(bundled("data/hannerz/men_1983.csv")), {}
    for relation, name in (("hazards", "hazard"), ("odds", "odds")):
        fit = stmort.fit_relational(men, "sweden", relation=relation, estimator="observed-expected")
        table = fit.to_frame().set_index("location")
        columns |= {f"{name}_ratio": table[f"{name}_ratio"], f"{name}_deviance": table["deviance"]}
    show("Section 2: Swedish men in 1983, against all Swedish men", pd.DataFrame(columns), ".6g")


def section_3() -> None:
    """The models W1-W5 and M1-M7 of the insured, each tested against the largest of its sex."""
    insured = stmort.read_panel(bundled("data/hannerz/insured_1982.csv"))
    tables = [
        stmort.relate(insured.select(sex=sex), "sweden-1982", models=models, likelihood="binomial").to_frame()
        for sex, models in MODELS.items()
    ]
    table = pd.concat(tables).set_index("model").loc[list(PAPER)]
    table["paper"] = pd.Series(PAPER)
    table["difference"] = table["minus2loglik"] - table["paper"]
    table["paper_selects"] = table.index.isin(PAPER_SELECTS)
    table["p_value"] = table["p_value"].map("{:.3g}".format)
    columns = ["minus2loglik", "paper", "difference", "p_value", "selected", "paper_selects", "flags"]
    show("Section 3: insured Swedes in 1982, against Sweden in 1982", table[columns], ".3f")


if __name__ == "__main__":
    main(section_2, section_3)
