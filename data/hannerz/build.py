"""Fit the standard `sweden-1982` to the Human Mortality Database's Swedish deaths and exposures.

python data/hannerz/build.py SWE.Deaths_1x1.txt SWE.Exposures_1x1.txt
"""

import json
import sys
from pathlib import Path

import stmort

LAWS = {"female": "hannerz", "male": "hannerz-mixture"}

if __name__ == "__main__":
    deaths, exposure = sys.argv[1:]
    panel = stmort.read_panel(deaths, exposure=exposure).select(years=(1982, 1982), ages=(0, 99))
    standard = {}
    for sex, law in LAWS.items():
        fit = stmort.fit_law(panel.select(sex=sex), law, likelihood="binomial")
        standard[sex] = {"law": law, "parameters": fit.parameters}
    Path(__file__).with_name("sweden_1982.json").write_text(json.dumps(standard, indent=2) + "\n")
