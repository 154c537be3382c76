"""The columns and keys that the commands write, for whichever stmort is importable, as JSON.

A release pins itself with `python tests/surface/outputs.py > tests/surface/outputs-VERSION.json`.
"""

import json
import tempfile
from functools import cache
from pathlib import Path

from click.testing import CliRunner

from stmort.cli import main

COUNTRIES = Path(__file__).parents[2] / "data" / "szulc" / "hmd12_life_expectancy.csv"
WOMEN = "denmark --sex female --ages 60:98"
TABLES = ("parameters", "curve", "residuals", "life-expectancy", "life-table")
COMMANDS = [
    f"tidy {WOMEN} --years 2012",
    f"lifetable {WOMEN} --years 2012",
    "inequality COUNTRIES --sex female --total 80.75",
    *(f"law gompertz {WOMEN} --years 2012 --table {table}" for table in TABLES),
    f"law gompertz,makeham {WOMEN} --years 2012",
    f"relate {WOMEN} --years 1983 --standard sweden-1982 --terms level",
    f"forecast {WOMEN} --model lee-carter --to 2015 --draws 20 --no-report --out OUT",
    f"trend {WOMEN} --to 2015 --draws 20 --no-report --out OUT",
    f"backtest {WOMEN} --models no-change --horizon 2 --draws 20 --no-report --out OUT",
]


@cache
def outputs(command):
    """The heading of each table that a command prints or writes, and the keys of each JSON file."""
    with tempfile.TemporaryDirectory() as folder:
        words = [{"OUT": folder, "COUNTRIES": str(COUNTRIES)}.get(word, word) for word in command.split()]
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        texts = {path.name: path.read_text(encoding="utf-8") for path in sorted(Path(folder).glob("*.*"))}
    found = {}
    for name, text in (texts or {"stdout.csv": result.stdout}).items():
        if name.endswith(".csv"):
            found[name] = text.partition("\n")[0].split(",")
        elif name.endswith(".json"):
            found[name] = sorted(entry[0] if isinstance(entry := json.loads(text), list) else entry)
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f'"{line}": {json.dumps(outputs(line))}' for line in COMMANDS) + "\n}")
