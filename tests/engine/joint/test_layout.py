import numpy as np
import pytest

from stmort import ModelError
from stmort.engine.joint.layout import Layout

START = {"beta": [1.0, 2.0, 3.0], "sd": 0.5, "u": np.arange(4.0).reshape(2, 2)}


def test_ties_chain_and_start_at_their_mean_within_shared_bounds():
    ties = [["beta[2]", "sd"], ["beta[1:]"], ["u[:,0]"]]
    layout = Layout.build(START, "u", {"u[1,1]": 9}, ties, {"sd": (0, None), "beta": (None, [5, 6, 7])})
    assert layout.labels == ["beta[0]", "beta[1]"]
    assert (layout.lower.tolist(), layout.upper.tolist()) == ([-np.inf, 0], [5, 6])
    np.testing.assert_allclose(layout.fixed_start, [1, 5.5 / 3])
    named = layout.named(np.array([10.0, 20.0]), np.array([30.0, 40.0]))
    assert (named["beta"].tolist(), named["sd"], named["u"].tolist()) == (
        [10, 20, 20],
        20,
        [[30, 40], [30, 9]],
    )
    np.testing.assert_equal(np.concatenate(layout.pack(named)), [10, 20, 30, 40])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random": ["uu"]}, "`random` names 'uu'.*Did you mean 'u'"),
        ({"random": [0]}, "`random` takes names"),
        ({"random": True}, "`random` takes names"),
        ({"bounds": [(0, None)]}, "`bounds` must be a dict"),
        ({"fixed": ["beta[3]"]}, r"beta has shape \(3,\)"),
        ({"fixed": {"beta": [1, 2]}}, "fixed value of beta"),
        ({"fixed": {"sd": np.nan}}, "sd must start at a finite number"),
        ({"bounds": {"beta": (0, 2.5)}}, r"beta\[2\] starts outside its bounds"),
        ({"bounds": {"sd": (1, 0)}}, "sd needs a lower bound below"),
        ({"bounds": {"sd": 0}}, "bounds of sd must be a pair"),
        ({"random": "u", "bounds": {"u": (0, None)}}, r"u\[0,0\] is a random effect"),
        ({"tied": ["sd", "beta[0]"]}, "needs two entries"),
        ({"random": "u", "tied": [["sd", "u"]]}, "only free fixed effects"),
        ({"start": {"a": [0, np.inf]}}, r"a\[1\] must start at a finite number"),
        ({"start": {"a": "one"}}, "start of a must be a number"),
        ({"start": [1.0]}, "`start` must be a dict"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ModelError, match=message):
        Layout.build(**{"start": START, **options})
