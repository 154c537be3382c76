import os
import subprocess
import sys

import pytest

from stmort import LeeCarter, ModelError, NoChange, register_model
from stmort.models import registry
from stmort.models.registry import MODEL_NAMES, build_model


@pytest.fixture
def name():
    yield "mine"
    registry._MODELS.pop("mine", None)


def test_a_registered_model_gets_its_preset_and_the_options_that_it_names(name):
    register_model(name, LeeCarter, jump_off="observed")
    register_model(name, LeeCarter, jump_off="observed")  # as when a script is run twice
    assert name in MODEL_NAMES
    assert build_model(name, shocks=(2020,), neighbours="a") == LeeCarter(jump_off="observed", shocks=(2020,))
    with pytest.raises(ModelError, match="does not take --likelihood"):
        build_model(name, likelihood="binomial")


def test_a_function_may_build_the_model(name):
    register_model(name, lambda shocks=(): NoChange(shocks=[1918, *shocks]))
    assert build_model(name, shocks=(2020,)).shocks == (1918, 2020)


@pytest.mark.parametrize(
    ("taken", "model", "message"),
    [
        ("pooled", NoChange, "Another model"),
        ("a,b", NoChange, "no commas"),
        ("a", NoChange(), "not a model itself"),
    ],
)
def test_bad_registrations_are_refused(taken, model, message):
    with pytest.raises(ModelError, match=message):
        register_model(taken, model)


def test_an_installed_package_adds_a_model_with_one_line(tmp_path):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text("[stmort.models]\nmine = mine:Mine\n")
    (tmp_path / "mine.py").write_text("import stmort\nclass Mine(stmort.NoChange): pass\n")
    command = "-m stmort backtest denmark --ages 80:89 --models mine --horizon 1 --draws 10 --no-report --out"
    run = subprocess.run(
        [sys.executable, *command.split(), tmp_path / "out"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    assert run.stdout.splitlines()[1].startswith("mine,female,")
