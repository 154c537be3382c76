import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from stmort import DataError, ModelError, fit_law
from stmort.models.laws.records import Records


@pytest.fixture(scope="module")
def lives():
    """Gompertz lives that enter late, and are watched for at most twelve years."""
    rng = np.random.default_rng(0)
    entry = rng.uniform(50, 90, 1500)
    death = np.log(np.exp(0.1 * entry) + 0.1 / 3e-5 * rng.exponential(size=1500)) / 0.1
    return pd.DataFrame({"entry": entry, "exit": np.minimum(death, entry + 12), "died": death < entry + 12})


def test_the_fit_maximises_the_exact_likelihood_of_truncated_and_censored_lives(lives):
    def loss(x):
        log_a, b = x
        lived = np.exp(log_a) / b * (np.exp(b * lives["exit"]) - np.exp(b * lives["entry"]))
        return np.sum(lived - lives["died"] * (log_a + b * lives["exit"]))

    fit, best = (
        fit_law(lives, "gompertz"),
        optimize.minimize(loss, [-10, 0.1], method="Nelder-Mead", tol=1e-9),
    )
    assert fit.parameters == pytest.approx({"a": np.exp(best.x[0]), "b": best.x[1]}, rel=1e-3)
    assert fit.loglik == pytest.approx(-best.fun)
    assert abs(fit.parameters["b"] - 0.1) < 3 * fit.std_errors["b"] < 0.02


def test_tabulating_keeps_every_death_and_every_year(lives):
    panel = Records.from_frame(lives).to_panel()
    assert panel.deaths.sum() == lives["died"].sum()
    assert panel.exposure.sum() == pytest.approx(np.sum(lives["exit"] - lives["entry"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exit": [60, 40]}, "Record 1: the exit comes before"),
        ({"died": [2, 0]}, "Record 0: died must be 0 or 1"),
        ({"entry": [50, "?"]}, "ages in years"),
        ({"exit": [50, 55]}, "any time at risk"),
        ({"sex": ["male", "female"]}, "more than one sex"),
    ],
)
def test_impossible_records_are_named(change, message):
    with pytest.raises(DataError, match=message):
        fit_law(pd.DataFrame({"entry": [50, 55], "exit": [60, 70], "died": [1, 0]} | change), "gompertz")


def test_records_have_no_choice_of_likelihood(lives):
    with pytest.raises(ModelError, match="one exact likelihood"):
        fit_law(lives, "gompertz", likelihood="binomial")
