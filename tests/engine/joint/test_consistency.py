import numpy as np
import pytest
from scipy import stats

import stmort
from stmort.engine.joint.consistency import _p_value
from tests.engine.joint import gaussian
from tests.engine.joint.gaussian import simulate


def test_an_exact_approximation_passes_and_a_wrong_simulator_does_not():
    check = gaussian.fitted().check(simulate)
    assert min(check.p_value, check.joint_p_value) > 0.05
    assert all(abs(check.bias[name]) < 3 * check.bias_error[name] for name in check.bias)
    wrong = gaussian.fitted().check(lambda p, rng: simulate(p, rng, 1.2))
    assert wrong.joint_p_value < 1e-6
    assert wrong.bias["between"] == pytest.approx(0.44 * gaussian.fitted().estimates["between"], rel=0.2)


def test_the_p_value_of_one_score_is_students():
    scores = np.random.default_rng(0).normal(0.3, 1, (20, 1))
    assert _p_value(scores) == pytest.approx(stats.ttest_1samp(scores[:, 0], 0).pvalue)


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (lambda p, rng: gaussian.Y, "must return a pair"),
        (lambda p, rng: ({}, gaussian.Y[1:]), "must match the model's `data`"),
        (lambda p, rng: ({}, gaussian.Y * np.nan), "Only 0 of 5"),
    ],
)
def test_bad_simulators(simulator, message):
    with pytest.raises(stmort.ModelError, match=message):
        gaussian.fitted().check(simulator, n_simulations=5)
