"""No output depends on a suppressed count, even where the file's own totals give that count away."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.measures.towns import AGES, towns

COMMANDS = [
    "tidy",
    "lifetable --measure life-expectancy --draws 20",
    "forecast --model national-drift --to 2021 --draws 20 --out OUT",
    "excess --model national-drift --from 2017 --draws 20 --out OUT",
    "backtest --models national-drift --horizon 2 --draws 20 --out OUT",
]


def export(path, true_count):
    """Simulated counts in WONDER's form. The totals take each suppressed cell as `true_count`."""
    panel = towns(1.8e5)
    suppressed = (panel.deaths[0] >= 1) & (panel.deaths[0] <= 9)
    deaths = np.where(suppressed, true_count, panel.deaths[0]).astype(int)
    lines = ['"Notes"\t"State"\t"Year"\t"Age Group"\tDeaths\tPopulation']
    for i, t in np.ndindex(len(panel.locations), len(panel.years)):
        labels, people = f'"{panel.locations[i]}"\t"{panel.years[t]}"', panel.exposure[0, i, :, t]
        for x, age in enumerate(AGES.labels):
            shown = "Suppressed" if suppressed[i, x, t] else deaths[i, x, t]
            lines.append(f'\t{labels}\t"{age}"\t{shown}\t{people[x]:.0f}')
        lines.append(f'"Total"\t{labels}\t\t{deaths[i, :, t].sum()}\t{people.sum():.0f}')
    assert 0.05 < suppressed.mean() < 0.4
    path.write_text("\n".join(lines))


def with_total_of_sexes(path, true_count):
    """A tidy table, in which the row of both sexes takes each suppressed cell as `true_count`."""
    women, men = (towns(1.8e5, seed, sex).to_frame() for seed, sex in enumerate(("female", "male")))
    both = women.assign(sex="both", deaths=0, exposure=2 * women["exposure"])
    for part in (women, men):
        suppressed = part["deaths"].between(1, 9)
        both["deaths"] += part["deaths"].mask(suppressed, true_count)
        part["deaths"] = part["deaths"].astype(object).mask(suppressed, "Suppressed")
    pd.concat([women, men, both]).drop(columns=["rate", "suppressed"]).to_csv(path, index=False)


@pytest.mark.parametrize("write", [export, with_total_of_sexes])
@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[0])
def test_other_suppressed_counts_give_the_same_output(run, tmp_path, command, write):
    name, *options = (tmp_path / "out" if word == "OUT" else word for word in command.split())
    seen = []
    for true_count in (2, 8):
        write(tmp_path / "export.txt", true_count)
        result = run(name, tmp_path / "export.txt", *options)
        assert result.exit_code == 0, result.stderr
        files = {path.name: path.read_bytes() for path in (tmp_path / "out").glob("*.*")}
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        seen.append({"stdout": result.stdout, "stderr": result.stderr, **files})
    assert [name for name in seen[0] if seen[0][name] != seen[1][name]] == []
