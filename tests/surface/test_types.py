"""A type checker sees every public name, and catches a user's mistakes."""

import os
import re
import subprocess
import sys

import pytest

import stmort
from tests.surface.manual import ROOT

# A line with a comment must draw that error, and no other line may draw any.
SCRIPT = """\
import stmort

panel = stmort.read_panel("denmark").select(sex="female", ages=(60, 89))
fit = stmort.Pooled(neighbours="us-states").fit(panel)
fit.forecast(to=2030).life_expectancy(age=65).to_frame()
stmort.save_fit(stmort.fit_law(panel, "gompertz"), "law.stmort")
stmort.LatentModel(stmort.skeletons.Siler(), [stmort.terms.Trend()], stmort.likelihoods.Poisson())
fit.by_sex()[0].forecast(to=2030).by_sex()
fit.forecast(to=2030).sex_gap(age=65)
fit.forecast(to=2030).sex_gap(ages=65)  # call-arg
stmort.Poolde(nonsense=1)  # attr-defined
stmort.terms.Trent()  # attr-defined
fit.forcast(to=2030)  # union-attr
stmort.Pooled(nonsense=1)  # call-arg
fit.forecast(to="2030")  # arg-type
stmort.LeeCarter().fit("denmark")  # arg-type
stmort.TrendChangeCBD(slopes="revert")  # arg-type
"""


def test_mypy_catches_a_misspelt_name_and_a_wrong_argument(tmp_path):
    pytest.importorskip("mypy")
    script = SCRIPT + "".join(f"reveal_type(stmort.{name})\n" for name in stmort.__all__)
    (tmp_path / "script.py").write_text(script)
    # Reading JAX's own types would take ten times as long.
    options = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent", "--config-file="]
    output = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": f"{ROOT}{os.pathsep}{ROOT / 'kernels'}"},
        capture_output=True,
        text=True,
    ).stdout
    found = re.findall(r"^script.py:(\d+): error: .*\[([\w-]+)\]$", output, re.M)
    lines = enumerate(SCRIPT.splitlines(), start=1)
    assert found == [(str(number), line.partition("# ")[2]) for number, line in lines if "#" in line], output
    revealed = re.findall(r'Revealed type is "(.*)"', output)
    assert len(revealed) == len(stmort.__all__) and "Any" not in revealed
