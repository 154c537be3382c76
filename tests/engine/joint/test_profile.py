import numpy as np
from scipy import stats

from tests.engine.joint import gaussian, mixed
from tests.engine.joint.gaussian import GROUPS, MEANS


def test_the_profile_of_a_mean_has_its_closed_form():
    fit = gaussian.fitted()
    profile = fit.profile("mean", level=90)
    drop = GROUPS / 2 * np.log1p((profile.values - MEANS.mean()) ** 2 / MEANS.var())
    np.testing.assert_allclose(fit.loglik - profile.loglik, drop, atol=1e-7)
    half = np.sqrt(MEANS.var() * np.expm1(stats.chi2(1).ppf(0.9) / GROUPS))
    np.testing.assert_allclose(
        [profile.lower, profile.upper], MEANS.mean() + np.array([-half, half]), atol=1e-6
    )


def test_the_interval_agrees_with_tmbprofile():
    profile = mixed.fitted("poisson").profile("theta")
    stored = mixed.VALUES.estimate[mixed.VALUES.name == "theta_interval"]
    np.testing.assert_allclose([profile.lower, profile.upper], stored, atol=1e-4)
