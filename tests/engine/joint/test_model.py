import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import stmort
from stmort.structures import Independent
from tests.engine.joint import gaussian, mixed
from tests.engine.joint.gaussian import GROUPS, MEANS, SIZE, WITHIN, Y


def assert_within(tolerance, **pairs):
    """Each pair of arrays agrees. `pytest -s` shows by how much, for the manual's table."""
    for what, (ours, expected) in pairs.items():
        print(f"{what}: {np.max(np.abs(ours - np.asarray(expected))):.0e}", end="  ")
        np.testing.assert_allclose(ours, expected, rtol=0, atol=tolerance, err_msg=what)


@pytest.mark.parametrize("name", mixed.MODELS)
def test_mixed_models_agree_with_glmmtmb(name):
    fit, stored = mixed.fitted(name), mixed.VALUES[mixed.VALUES.model == name].set_index("name")
    assert fit.converged
    assert fit.solver == "block-diagonal"

    # glmmTMB calls every random effect b.
    order = [key for key in ("beta", "betad", "theta", "b", "item") if key in fit.estimates]
    theirs = stored.loc[[key for key in order if key != "item"]]
    estimates, errors = (
        np.concatenate([np.ravel(named[key]) for key in order]) for named in (fit.estimates, fit.std_errors)
    )
    assert_within(1e-6, loglik=(fit.loglik, stored.estimate["loglik"]))
    assert_within(1e-4, estimates=(estimates, theirs.estimate), std_errors=(errors, theirs.std_error))


def test_linear_gaussian_fit_equals_the_closed_form():
    fit, total = gaussian.fitted(), MEANS.var()
    between = total - WITHIN / SIZE
    shrinkage, within_variance = between / total, 2 * WITHIN**2 / (GROUPS * (SIZE - 1))
    # A mode is shrinkage x (group mean - mean); these are its slopes in mean, between and within.
    deviation = MEANS - Y.mean()
    slopes = np.stack([-np.full(GROUPS, shrinkage), deviation * WITHIN, -deviation * between], axis=1)
    slopes[:, 1:] /= SIZE * total**2
    covariance = np.diag([total / GROUPS, 2 * total**2 / GROUPS + within_variance / SIZE**2, within_variance])
    covariance[1, 2] = covariance[2, 1] = -within_variance / SIZE

    loglik = stats.multivariate_normal(np.full(Y.size, Y.mean()), gaussian.covariance(between, WITHIN))
    variances = shrinkage * WITHIN / SIZE + np.einsum("gi,ij,gj->g", slopes, covariance, slopes)
    assert fit.aic == pytest.approx(6 - 2 * fit.loglik)
    assert_within(
        1e-9,
        loglik=(fit.loglik, loglik.logpdf(Y.ravel())),
        estimates=(fit.to_frame().estimate, [Y.mean(), between, WITHIN]),
        covariance=(fit.covariance, covariance),
        std_errors=(fit.to_frame().std_error, np.sqrt(np.diag(covariance))),
        modes=(fit.estimates["u"], shrinkage * deviation),
        mode_errors=(fit.std_errors["u"], np.sqrt(variances)),
    )


def test_reml_gives_the_analysis_of_variance_estimates():
    fit, total = gaussian.fitted(reml=True), MEANS.var(ddof=1)
    assert fit.labels == ["between", "within"]
    np.testing.assert_allclose(fit.to_frame().estimate, [total - WITHIN / SIZE, WITHIN], rtol=0, atol=1e-9)
    assert fit.std_errors["mean"] == pytest.approx(np.sqrt(total / GROUPS), abs=1e-9)


def test_a_variance_of_zero_is_reached_and_reported():
    y = Y - MEANS[:, None]

    def joint_nll(p):
        residuals = y - p["mean"] - p["between"] * p["z"][:, None]
        return Independent().nll(p["z"]) + Independent().nll(residuals, jnp.exp(p["log_sd"]))

    start = {"mean": 1.0, "between": 1.0, "log_sd": 0.0, "z": np.zeros(GROUPS)}
    fit = stmort.laplace(joint_nll, start, "z", bounds={"between": (0, None)}).fit()
    assert fit.converged
    assert fit.status.at_bound == ("between",)
    assert fit.estimates["between"] == 0
    assert np.isnan(fit.std_errors["between"])
    assert fit.std_errors["mean"] == pytest.approx(y.std() / np.sqrt(y.size))
    assert fit.to_frame().at_bound.tolist() == [False, True, False]
    assert "At a bound: between" in repr(fit)

    def drop(sd):  # with the within variance and the mean profiled out numerically
        variances = np.linspace(0.8, 1.5, 4001) * y.var()
        cost = (y.size - GROUPS) * np.log(variances) + GROUPS * np.log(variances + SIZE * sd**2)
        return np.min(cost + np.sum(y**2) / variances) - y.size * (np.log(y.var()) + 1)

    interval = fit.profile("between")
    assert interval.lower == 0
    assert drop(interval.upper) == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-4)


def test_fixed_and_tied_entries_without_random_effects():
    y = np.array([1.0, 2.0, 6.0, 9.0])
    fit = stmort.laplace(
        lambda p: Independent().nll(y - p["mean"], p["sd"]),
        {"mean": np.zeros(4), "sd": 1.0},
        fixed={"sd": 2.0, "mean[3]": 7.0},
        tied=[["mean[0]", "mean[2]"]],
        device="cpu",
    ).fit()
    assert (fit.labels, fit.device) == (["mean[0]", "mean[1]"], "cpu")
    np.testing.assert_allclose(fit.estimates["mean"], [3.5, 2, 3.5, 7])
    np.testing.assert_allclose(fit.std_errors["mean"], [2**0.5, 2, 2**0.5, 0])
    assert fit.derive(lambda p: p["mean"].sum()).std_error == pytest.approx(12**0.5)
    assert fit.draws(3)["sd"].tolist() == [2, 2, 2]


def test_a_model_with_only_random_effects_gives_its_integral():
    fit = stmort.laplace(lambda p: jnp.sum(jnp.exp(p["u"]) - 50 * p["u"]), {"u": np.zeros(2)}, "u").fit()
    stirling = 49.5 * np.log(50) - 50 + np.log(2 * np.pi) / 2
    assert fit.converged
    assert fit.loglik == pytest.approx(2 * stirling, abs=1e-9)
    np.testing.assert_allclose(fit.std_errors["u"], 50**-0.5)


def test_a_flat_likelihood_is_a_failure_that_names_its_parameters(caplog):
    start = {"a": 0.0, "b": 1.0, "c": 0.0}
    fit = stmort.laplace(lambda p: (p["a"] + p["b"] - 3) ** 2 + (p["c"] - 1) ** 2, start).fit()
    assert not fit.converged
    assert "flat in a, b" in caplog.text
    assert np.isnan(fit.std_errors["a"])
    with pytest.raises(stmort.ConvergenceError, match="flat in a, b"):
        fit.draws()


def test_reprs_show_the_structure_and_the_estimates():
    assert "4 fixed and 46 random effects" in repr(mixed.model("crossed", "auto"))
    assert "40 groups of up to 1, 6 shared" in repr(mixed.model("crossed", "auto"))
    assert ["beta[1]", "0.392916", "0.03523"] in map(str.split, repr(mixed.fitted("poisson")).splitlines())
