"""A model written as skeleton + terms + likelihood."""

import logging
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import jax
import numpy as np

from stmort.engine.devices import gpu_for, on_best_device, on_device
from stmort.engine.latent.estimate import Estimate, estimate
from stmort.engine.latent.solvers.choose import choose_solver
from stmort.engine.noise import prepare_normals
from stmort.engine.status import assess
from stmort.errors import ModelError
from stmort.likelihoods import Likelihood, as_likelihood
from stmort.models.latent.checks import check, remarks
from stmort.models.latent.fit import LatentFit
from stmort.models.latent.joint_sexes import unstacked
from stmort.models.latent.problem import Problem, ResolvedModel
from stmort.models.stacking import stack
from stmort.panel import Panel
from stmort.skeletons.curves import Skeleton
from stmort.terms.base import Term
from stmort.terms.shocks import share
from stmort.terms.starting_values import StartingValues

log = logging.getLogger("stmort")

SINGULAR = 1e-5  # scaled eigenvalue that counts as zero in a Hessian made by differences


@dataclass(frozen=True)
class LatentModel:
    """A regional model of your own, put together from parts.

    For location i, age group x and year t, the deaths depend through `likelihood` on the rate m, where

        log m(i, x, t) = skeleton(x) + term_1(i, x, t) + term_2(i, x, t) + ...

    Random terms are Gaussian, and are integrated out by Laplace's method.

    Parameters
    ----------
    skeleton
        The age pattern: one of `stmort.skeletons`.
    terms
        Trends and random effects, from `stmort.terms`.
    likelihood
        "poisson", "negative-binomial", "binomial", "gaussian" or a `stmort.likelihoods.Likelihood`.
    solver
        "dense", "spectral", "block", "markov", "groupwise" or "iterative". By default it is chosen from the
        model's structure and size.
    device
        "cpu", "gpu" or "gpu:N". By default a GPU for a large panel, if there is one, and otherwise the CPU.
    no_change
        The share of the long-run pace that the first forecast year leaves out, as in `Pooled`. That pace is
        the sum of any `Trend`, `AgeTrend` and `AgeSlopes`.
    ages_in_order
        Keep the median rates of future years rising with age from 35, wherever they do so in the last year.
    together
        "sex" or "group", if the terms cover the ages of each in turn, as `Pooled.compose` writes them.

    Examples
    --------
    >>> from stmort import skeletons, terms
    >>> model = stmort.LatentModel(skeletons.FreeLevels(), [terms.Trend(), terms.AgeYear()])
    >>> women = stmort.read_panel("denmark").select(sex="female", ages=(60, 79))
    >>> forecast = model.fit(women).forecast(to=2030)
    """

    skeleton: Skeleton
    terms: Sequence[Term] = ()
    likelihood: Likelihood | str = "poisson"
    _: KW_ONLY
    solver: str | None = None
    device: str | None = None
    no_change: float = 0.0
    ages_in_order: bool = False
    together: str | None = None

    def __post_init__(self) -> None:
        share(self.no_change, "The weight no_change")
        if self.together not in (None, "sex", "group"):
            raise ModelError(f"`together` is 'sex' or 'group', not {self.together!r}.")
        object.__setattr__(
            self, "terms", (self.terms,) if isinstance(self.terms, Term) else tuple(self.terms)
        )
        object.__setattr__(self, "likelihood", as_likelihood(self.likelihood))
        if not isinstance(self.skeleton, Skeleton):
            raise ModelError(
                f"The skeleton must be one of stmort.skeletons, such as Siler(), not {self.skeleton!r}."
            )
        for term in self.terms:
            if not isinstance(term, Term) or isinstance(term, Skeleton):
                raise ModelError(f"Each term must be one of stmort.terms, such as Trend(), not {term!r}.")

    @on_device("cpu")
    def _problem(self, panel: Panel) -> Problem:
        if self.together and len(panel.split(self.together)) == 1:
            raise ModelError(
                f"This model was composed for more than one {self.together}, and the panel holds only one. "
                "Compose it again, for the panel that it is to be fitted to."
            )
        initial = StartingValues.of(stack(panel, self.together) if self.together else panel)
        resolved = ResolvedModel.resolve(
            [self.skeleton, *self.terms], as_likelihood(self.likelihood), initial
        )
        problem = Problem(resolved, initial)
        check(problem)
        return problem

    def check(self, panel: Panel, to: int | None = None) -> None:
        """Raise, before any long work, whatever error a fit and a forecast would raise.

        Parameters
        ----------
        panel
            The data to be fitted.
        to
            The last year to be forecast, if any.
        """
        problem = self._problem(panel)
        with on_device(self.device):
            choose_solver(problem.dimensions, self.solver)
            problem.inputs(0 if to is None else max(to - int(panel.years[-1]), 0))

    def fit(self, panel: Panel, *, exact_errors: bool = False) -> LatentFit | Any:
        """Maximise the marginal likelihood, times the priors if there are any.

        Parameters
        ----------
        panel
            The data, for one sex, or for those that are fitted `together`.
        exact_errors
            Take standard errors from the exact curvature, which costs one more evaluation a parameter.
            Otherwise they come from a cheaper one nearby, which the fit names. The optimum is the same.

        Returns
        -------
        LatentFit
            Its `forecast(to)` gives joint draws of every cell.
        """
        return unstacked(self._fit_stacked(panel, exact_errors), panel)

    def _together(self, panel: Panel) -> str | None:
        return self.together

    def _fit_stacked(self, panel: Panel, exact_errors: bool) -> LatentFit:
        problem = self._problem(panel)
        preferred = gpu_for(problem.dimensions.work_for_gpu if self.solver != "markov" else 0)
        notes: list[str] = []
        fit = on_best_device(self.device, preferred, partial(self._fit_on, problem, exact_errors), notes)
        return replace(fit, notes=(*notes, *fit.notes))

    def _fit_on(self, problem: Problem, exact_errors: bool, device: str) -> LatentFit:
        solver = choose_solver(problem.dimensions, self.solver)
        notes = remarks(problem)
        for note in notes:
            log.warning(note)
        effects = problem.effects()  # first, as it takes the longest to compile
        problem.density.prepare(problem.observations)
        prepare_normals(problem.dimensions.n_cells)
        found = estimate(
            effects,
            problem.density,
            solver,
            problem.space,
            problem.data,
            problem.curve_parameters,
            exact_errors=exact_errors,
            is_cause=problem.dimensions.is_cause,
        )
        return self._as_fit(problem, found, solver.name, device, notes)

    def _as_fit(
        self, problem: Problem, found: Estimate, solver: str, device: str, notes: tuple[str, ...]
    ) -> LatentFit:
        space = problem.space
        status, covariance = assess(
            space,
            found.minimum,
            found.hessian,
            inner_converged=bool(found.marginal.inner_converged),
            singular=SINGULAR,
            scales=problem.scales,
        )
        values, slope, _ = space.transform(found.minimum.x)
        slope[found.ridges.held] = 0.0
        covariance = covariance * np.outer(slope, slope)
        known = (np.diag(covariance) > 0) & ~found.ridges.undetermined
        errors = np.where(known, np.sqrt(np.diag(covariance)), np.nan)
        if found.ridges.undetermined.any():
            names = ", ".join(compress(space.names, found.ridges.undetermined))
            notes += (
                f"These ages do not determine {names} one by one, so those have no standard errors. "
                "The rates and their intervals are not affected.",
            )
        skeleton, *terms = problem.model.terms
        assert isinstance(skeleton, Skeleton)
        return LatentFit(
            model=replace(self, skeleton=skeleton, terms=terms, likelihood=problem.model.likelihood),
            panel=problem.initial.panel,
            status=status,
            loglik=-float(found.marginal.value),
            parameters=dict(zip(space.names, values.tolist(), strict=True)),
            std_errors=dict(zip(space.names, errors.tolist(), strict=True)),
            solver=solver,
            device=device,
            notes=notes,
            formula=problem.model,
            covariance=covariance,
            std_errors_from=found.hessian_source,
            monte_carlo_error=float(found.marginal.monte_carlo_error),
            levels=problem.initial.levels,
            mode=np.asarray(found.marginal.log_rates),
            score=np.asarray(found.marginal.dual),
            variances=np.asarray(found.marginal.variances),
            mean_score=jax.device_get(found.marginal).mean_dual,
            no_change=self.no_change,
            ages_in_order=self.ages_in_order,
        )
