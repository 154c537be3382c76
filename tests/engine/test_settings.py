from dataclasses import dataclass

import jax
import numpy as np
import pytest

from stmort import ModelError, Normal, Parameter
from stmort.engine.settings import (
    Setting,
    Specification,
    extract_parameters,
    insert_values,
    named_settings,
    resolve_setting,
)


@dataclass(frozen=True)
class Leaf(Specification):
    rho: Setting = 0.5

    def __post_init__(self):
        assert isinstance(self.rho, float | Parameter), "no check can run on a traced value"


@dataclass(frozen=True)
class Tree(Specification):
    sd: Setting
    age: Leaf
    others: tuple = ()


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        (None, Parameter(0.3, 0, 1)),
        (Normal(0.8, 2), Parameter(0.8, 0, 1, Normal(0.8, 2))),
        (Parameter(0.6, name="rho"), Parameter(0.6, 0, 1, name="rho")),
        (Parameter(0.6, 0.5, 7), Parameter(0.6, 0.5, 1)),
        (0, 0.0),
        (np.array(0.5), 0.5),
        (np.float32(0.5), 0.5),
    ],
)
def test_a_setting_settles_within_the_bounds_of_its_place(setting, expected):
    settled = resolve_setting(setting, "rho", 0.3, 0, 1)
    assert (settled, type(settled)) == (expected, type(expected))


@pytest.mark.parametrize(
    "setting", [1, -0.1, np.nan, "0.5", [0.5], np.zeros(2), Parameter(2.0), Normal(-1, 1)], ids=repr
)
def test_any_other_setting_is_refused(setting):
    with pytest.raises(ModelError, match=r"from 0 to below 1|bounds, 0 and 1"):
        resolve_setting(setting, "rho", 0.3, 0, 1)


def test_a_users_settings_take_the_names_of_their_arguments():
    settings = named_settings({"a": Parameter(1.0), "b": 2, "c": Parameter(3.0, name="shared")})
    assert settings == (Parameter(1.0, name="a"), 2.0, Parameter(3.0, name="shared"))
    with pytest.raises(ModelError, match="'a' needs a start"):
        named_settings({"a": None})


def test_parameters_are_named_by_their_place_and_bound_back_under_jit():
    shared = Parameter(0.2, name="shared")
    lifted, found = extract_parameters(
        Tree(Parameter(1.0), Leaf(Parameter(0.1)), (Leaf(shared), Leaf(0.9), shared))
    )
    assert found == {"sd": Parameter(1.0), "age.rho": Parameter(0.1), "shared": shared}

    def read(spec, values):
        tree = insert_values(spec, values)
        return [tree.sd, tree.age.rho, tree.others[0].rho, tree.others[1].rho, tree.others[2]]

    assert jax.device_get(jax.jit(read, static_argnums=0)(lifted, np.arange(3.0))) == [0, 1, 2, 0.9, 2]


def test_a_lifted_shape_ignores_starts_but_not_fixed_values():
    first, second, other = (
        extract_parameters(Tree(Parameter(sd), Leaf(rho)))[0] for sd, rho in [(1, 0.5), (2, 0.5), (1, 0.6)]
    )
    assert hash(first) == hash(second)
    assert first == second != other


@pytest.mark.parametrize(
    "others",
    [(Parameter(1.0), Parameter(1.0)), (Parameter(1.0, name="x"), Parameter(2.0, name="x"))],
    ids=["one place", "one name"],
)
def test_different_parameters_never_share_a_name(others):
    with pytest.raises(ModelError, match="Two different parameters are both called"):
        extract_parameters(Tree(1.0, Leaf(), others))
