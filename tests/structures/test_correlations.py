import numpy as np
import pytest
from scipy.linalg import toeplitz

from stmort import ModelError
from stmort.engine.settings import extract_parameters
from stmort.structures import AR1, Lasting, Matern, Noisy, Shared
from tests.structures.gaussians import POINTS, check_family

BASE, CORRELATION = AR1(0.5, marginal=True), toeplitz(0.5**POINTS)


def test_matern():
    def covariance(length):
        scaled = 3**0.5 * POINTS / length
        return toeplitz((1 + scaled) * np.exp(-scaled))

    check_family(Matern, covariance, [0.3, 3.0])


@pytest.mark.parametrize(("mixture", "other"), [(Shared, np.ones((5, 5))), (Noisy, np.eye(5))])
def test_mixtures(mixture, other):
    check_family(lambda s: mixture(BASE, s), lambda s: (1 - s) * CORRELATION + s * other, [0.0, 0.9])


def test_nested_mixtures_name_their_parameters_apart():
    assert list(extract_parameters(Noisy(Shared(Matern())).resolve("abc"))[1]) == [
        "length",
        "shared",
        "noisy",
    ]


def test_a_wholly_shared_axis_is_refused():
    with pytest.raises(ModelError, match="Shared's share must be a number from 0 to below 1"):
        Shared(BASE, 1).resolve("abc")


def test_a_lasting_level_with_steps_and_noise():
    def covariance(step):
        sums = np.tril(np.ones((5, 5)))
        return 1 + step**2 * sums @ CORRELATION @ sums.T + 0.09 * np.eye(5)

    check_family(lambda step: Lasting(BASE, step, 0.3), covariance, [0.1, 2.0])
