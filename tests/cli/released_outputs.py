"""What each command writes: its files, and the columns or keys of each.

To record a release, run this with that release installed:

    python tests/cli/released_outputs.py > VERSION.json && mv VERSION.json tests/cli/released
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

from stmort.cli import main

RELEASES = [json.loads(path.read_text()) for path in (Path(__file__).parent / "released").glob("*.json")]
FEW = "--draws 20"
LAW, RELATE = "law gompertz DATA --years 2019", "relate DATA --years 2019 --standard sweden-1982"
CURVE_TABLES = ("parameters", "curve", "residuals", "life-expectancy", "life-table")
MEASURES = (
    "life-expectancy",
    "survival --at 60,80",
    "disparity",
    "annuity --interest 0.02",
    "standardised-rate",
)
COMMANDS = [
    "tidy DATA",
    f"forecast DATA --model lee-carter --to 2021 --out OUT --save-fits {FEW}",
    f"forecast SEXES --joint-sexes --to 2021 --out OUT --save-fits --no-report {FEW}",
    f"excess DATA --from 2018 --model lee-carter --out OUT {FEW}",
    f"backtest DATA --models lee-carter --horizon 2 --out OUT {FEW}",
    f"trend DATA --target A --to 2021 --out OUT --no-report {FEW}",
    "lifetable DATA",
    "lifetable DATA --cohort --from-age 80",
    *(f"lifetable DATA --measure {measure} {FEW}" for measure in MEASURES),
    "inequality TABLE --total 80",
    "inequality TABLE --total 80 --weights",
    *(f"{LAW} --table {table}" for table in (*CURVE_TABLES, "single-ages")),
    *(f"{RELATE} --terms level --table {table}" for table in ("models", *CURVE_TABLES)),
    *(f"{RELATE} --relation hazards --table {table}" for table in ("ratios", *CURVE_TABLES)),
]


def write_inputs(folder):
    """Simulated men of two places, both sexes of one, and an invented table of life expectancies."""
    cells = pd.MultiIndex.from_product([["A", "B"], range(60, 90), range(1980, 2020)])
    cells = cells.to_frame(index=False, name=["location", "age", "year"])
    rates = np.exp(-4.5 + 0.1 * (cells["age"] - 60) - 0.015 * (cells["year"] - 1980))
    deaths = np.random.default_rng(0).poisson(1e5 * rates)
    men = cells.assign(sex="male", deaths=deaths, exposure=1e5)
    men.to_csv(folder / "DATA.csv", index=False)
    recent = men.query("location == 'A' and age >= 84 and year >= 2010")
    pd.concat([recent, recent.assign(sex="female", exposure=1.5e5)]).to_csv(folder / "SEXES.csv", index=False)
    table = {"life_expectancy": [78, 80, 83, 81], "population_share": [4, 3, 2, 1], "group": list("aabb")}
    pd.DataFrame(table).to_csv(folder / "TABLE.csv", index=False)


def outputs(command, inputs):
    """The columns of what a command prints and of each CSV file, and the keys of each JSON file."""
    with tempfile.TemporaryDirectory() as out:
        paths = {path.stem: path for path in inputs.iterdir()} | {"OUT": out}
        result = CliRunner().invoke(main, [str(paths.get(word, word)) for word in command.split()])
        assert result.exit_code == 0, result.stderr
        return describe(result.stdout, Path(out))


def describe(printed, folder):
    found = {"stdout": printed.partition("\n")[0]} if printed else {}
    for path in sorted(folder.iterdir()):
        found[path.name] = ""
        if path.suffix == ".csv":
            found[path.name] = ",".join(pd.read_csv(path, nrows=0))
        elif path.suffix == ".json":
            content = json.loads(path.read_text(encoding="utf-8"))
            found[path.name] = ",".join(content[0] if isinstance(content, list) else content)
    return found


def lost(released, today):
    """The files, and the columns or keys, that a release had and that are gone."""
    gone = [name for name in released if name not in today]
    for name in released.keys() & today.keys():
        now = today[name].split(",")
        gone += [f"{name}: {column}" for column in released[name].split(",") if column not in now]
    return gone


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        recorded = {command: outputs(command, Path(folder)) for command in [*COMMANDS, "demo --out OUT"]}
    print(json.dumps(recorded, indent=1))
