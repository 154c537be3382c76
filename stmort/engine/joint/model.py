"""`laplace`: a marginal likelihood from a joint one."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from stmort.engine.cache import keeping_programs
from stmort.engine.devices import gpu_for, on_best_device, on_device
from stmort.engine.joint import checks
from stmort.engine.joint.building import build_marginal, first_with_pattern
from stmort.engine.joint.layout import Bounds, Held, Layout
from stmort.engine.joint.limits import Box
from stmort.engine.joint.marginal import Marginal
from stmort.engine.joint.result import LaplaceFit, fit_marginal
from stmort.errors import ModelError

log = logging.getLogger("stmort")

Values = Mapping[str, ArrayLike]


def laplace(
    joint_nll: Callable[..., Any],
    start: Values,
    random: str | Iterable[str] = (),
    *,
    data: Any = None,
    fixed: Held = (),
    tied: Iterable[str | Sequence[str]] = (),
    bounds: Bounds | None = None,
    solver: str = "auto",
    device: str | None = None,
) -> "LaplaceModel":
    """Integrate the `random` parameters out of a joint negative log-likelihood, by Laplace's method.

    With f the function, theta the fixed effects, u the n random effects and H the Hessian of f in u, the
    marginal negative log-likelihood is taken to be

        f(theta, u) + log det H / 2 - n log(2 pi) / 2,   at the u that minimises f

    The sparsity of H is found from the function itself. Options name whole arrays (`"beta"`) or parts of
    them (`"beta[0]"`, `"u[1:,0]"`).

    Parameters
    ----------
    joint_nll
        A JAX function of a dict shaped like `start`, and of `data` too if that is given.
    start
        Each parameter's starting value, a number or an array.
    random
        The random effects. Naming the regression coefficients too gives restricted maximum likelihood.
    data
        Arrays, data frames or SciPy sparse matrices, in any nesting of dicts and tuples. A fit's `refit`,
        `bootstrap`, `check` and `one_step_residuals` need them passed this way.
    fixed
        Names to hold at their start, or a dict of the values to hold them at.
    tied
        Lists of names. All the entries in one list share a value.
    bounds
        A pair (lower, upper) by name, with None for no bound. An estimate may lie on its bound.
    solver
        `auto` chooses from the Hessian's pattern. `sparse`, `block-diagonal` or `dense` insists on one.
    device
        `cpu`, `gpu` or `gpu:N`; by default a GPU for very large data, and otherwise the CPU.

    Returns
    -------
    LaplaceModel
        The marginal likelihood, checked and compiled. Its `fit()` maximises it.

    Examples
    --------
    >>> y = np.array([3.0, 5.0, 4.0, 9.0, 14.0, 12.0, 25.0, 19.0])
    >>> def joint_nll(p):
    ...     steps = jax.scipy.stats.norm.logpdf(jnp.diff(p["u"]), 0.0, jnp.exp(p["log_sd"]))
    ...     return -steps.sum() - stmort.densities.poisson_logpmf(y, jnp.exp(p["u"])).sum()
    >>> fit = stmort.laplace(joint_nll, {"log_sd": 0.0, "u": np.zeros(8)}, random=["u"]).fit()
    """
    layout = Layout.build(start, random, fixed, tied, bounds)
    box = Box.of(layout)
    point = np.concatenate([box.inside(box.start), layout.random_start])
    size = max([len(point), *(np.size(array) for array in jax.tree.leaves(data))])

    def build(used: str) -> LaplaceModel:
        return LaplaceModel(build_marginal(joint_nll, layout, data, solver, point), box, used)

    with keeping_programs():
        return on_best_device(device, gpu_for(size), build)


class LaplaceModel:
    """A marginal likelihood, made by `laplace`. Call `fit`, or use its JAX functions directly.

    `objective`, `gradient` and `mode` work under `jax.jit`, `jax.vmap`, `jax.grad` and `jax.hessian`. They
    give NaN where the random effects have no mode, and they do not apply the bounds.

    Parameters
    ----------
    marginal, box, device
        What `laplace` has built: the compiled likelihood, the bounds, and the device's name.
    """

    def __init__(self, marginal: Marginal, box: Box, device: str | None) -> None:
        self._layout, self._device = marginal.layout, device
        fixed, guess = box.inside(box.start), self._layout.random_start
        self._marginal, (value, gradient, inner) = first_with_pattern(marginal, fixed, guess)
        if runaway := checks.runaway(self._marginal, inner):
            log.warning("%s", runaway)
        else:
            checks.require_mode(self._marginal, float(value), np.asarray(gradient), inner)
        self._first_mode = guess if runaway else np.asarray(inner.mode)

    @property
    def labels(self) -> list[str]:
        """The names of the free fixed effects, such as `beta[0]`."""
        return self._layout.labels

    @property
    def start(self) -> np.ndarray:
        """The free fixed effects' starting values."""
        return self._layout.fixed_start

    @property
    def solver(self) -> str:
        """`sparse`, `block-diagonal` or `dense`."""
        return self._marginal.solver.name

    def _vector(self, parameters: Values | ArrayLike) -> Array:
        if isinstance(parameters, Mapping):
            return self._layout.pack(parameters)[0]
        x = jnp.asarray(parameters, float)
        if x.shape != (self._layout.n_fixed,):
            raise ModelError(f"Expected one value for each of {', '.join(self.labels)}, not shape {x.shape}.")
        return x

    def _guess(self, guess: Values | None) -> ArrayLike:
        if not isinstance(guess, Mapping | None):
            raise ModelError("`guess` must be a dict of random effects, such as `mode` returns.")
        return self._first_mode if guess is None else self._layout.pack(guess)[1]

    def objective(self, parameters: Values | ArrayLike, *, guess: Values | None = None) -> Array:
        """The marginal negative log-likelihood.

        Parameters
        ----------
        parameters
            The fixed effects: a vector in the order of `labels`, or a dict. Arrays left out keep their start.
        guess
            An earlier `mode`, from which to start the search for the random effects.

        Returns
        -------
        jax.Array
            One number.
        """
        with on_device(self._device):
            return self._marginal.value(self._vector(parameters), self._guess(guess))

    def gradient(self, parameters: Values | ArrayLike, *, guess: Values | None = None) -> Any:
        """The gradient of `objective`.

        Parameters
        ----------
        parameters
            The fixed effects: a vector in the order of `labels`, or a dict. Arrays left out keep their start.
        guess
            An earlier `mode`, from which to start the search for the random effects.

        Returns
        -------
        jax.Array or dict
            In the form of `parameters`.
        """
        with on_device(self._device):
            if not isinstance(parameters, Mapping):
                return self._marginal.evaluate(self._vector(parameters), self._guess(guess)).gradient
            arrays = {name: jnp.asarray(value, float) for name, value in parameters.items()}
            x, by_name = jax.vjp(self._vector, arrays)
            return by_name(self._marginal.evaluate(x, self._guess(guess)).gradient)[0]

    def mode(self, parameters: Values | ArrayLike, *, guess: Values | None = None) -> dict[str, Array]:
        """The random effects that minimise `joint_nll` at these fixed effects.

        Parameters
        ----------
        parameters
            The fixed effects: a vector in the order of `labels`, or a dict. Arrays left out keep their start.
        guess
            An earlier `mode`, from which to start the search for the random effects.

        Returns
        -------
        dict
            Each array that has random effects, by name.
        """
        with on_device(self._device):
            x = self._vector(parameters)
            value, _, inner = self._marginal.evaluate(x, self._guess(guess))
            named = self._layout.unpack(x, inner.mode * jnp.where(jnp.isfinite(value), 1.0, jnp.nan))
        return {name: named[name] for name in self._layout.random_arrays}

    def fit(self) -> LaplaceFit:
        """Maximise the marginal likelihood.

        Returns
        -------
        LaplaceFit
            The estimates and their uncertainty. A fit that fails says why in its `status`, and in the log.
        """
        return fit_marginal(self._marginal, self._first_mode, None, self._device)

    def __repr__(self) -> str:
        layout, detail = self._layout, self._marginal.solver.detail
        return (
            f"<LaplaceModel: {layout.n_fixed} fixed and {layout.n_random:,} random effects; "
            f"{self.solver} solver{': ' + detail if detail else ''}>"
        )
