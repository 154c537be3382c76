"""The Cairns-Blake-Dowd model, with its indices on a bivariate random walk."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.devices import on_device
from stmort.engine.propagator import Process, normals, random_walk
from stmort.engine.status import Status
from stmort.errors import DataError
from stmort.models.base import Fit
from stmort.models.classical.factors import drift_and_spread
from stmort.models.trend.indices import Indices, fit_indices, marked_years, matrix_root
from stmort.panel import Panel
from stmort_kernels.trend import cbd_log_rates

FEWEST_YEARS = 3  # two steps: one for the drift, and one for the spread about it


@dataclass(frozen=True, kw_only=True)
class CBD:
    """The model of Cairns, Blake and Dowd (2006) for old ages, with its indices on a random walk.

        logit q(x, t) = kappa1(t) + kappa2(t) (x - mean x)
        kappa(t)      = kappa(t - 1) + drift + noise(t)

    Each location has its own walk, whose drift is uncertain.

    Parameters
    ----------
    shocks
        Years that keep their own indices and stay out of the walk.

    Examples
    --------
    >>> import stmort
    >>> panel = stmort.read_panel("denmark").select(sex="male", ages=(60, 98))
    >>> forecast = stmort.CBD().fit(panel).forecast(to=2030)
    """

    shocks: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "shocks", marked_years(self.shocks))

    @on_device(None)
    def fit(self, panel: Panel) -> "CBDFit":
        """Fit each year's indices by binomial likelihood, and then their walk.

        Parameters
        ----------
        panel
            Deaths and exposures of one sex, at old ages, over three years or more.

        Returns
        -------
        CBDFit
        """
        indices = fit_indices(panel)
        walks = map(_walk, panel.locations, indices.unmarked(self.shocks))
        drift, covariance, span = (np.array(part) for part in zip(*walks, strict=True))
        values, errors = indices.named()
        return CBDFit(
            model=self,
            panel=panel,
            status=Status(),
            loglik=indices.loglik,
            parameters={"drift": drift, "step_covariance": covariance, **values},
            std_errors={"drift": np.sqrt(np.einsum("lii->li", covariance) / span[:, None]), **errors},
            notes=indices.notes,
            indices=indices,
        )


def _walk(location: str, kappa: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The drift, the covariance of a year's step, and the years spanned."""
    known = np.flatnonzero(~np.isnan(kappa[:, 0]))
    if len(known) < FEWEST_YEARS:
        raise DataError(
            f"A random walk needs {FEWEST_YEARS} years of data that are not marked as shocks, and {location} "
            f"has {len(known)}."
        )
    drift, spread = drift_and_spread(kappa[known].T, known)
    return drift[:, 0], spread @ spread.T, known[-1] - known[0]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CBDFit(Fit):
    """What `CBD.fit` returns. It has the members of every `Fit`, and one more.

    Parameters
    ----------
    indices
        `indices.kappa` (location, year, 2) holds the fitted indices.
    model, panel, status, loglik, parameters, std_errors, solver, device, notes, warnings, release
        As in `Fit`.
    """

    indices: Indices

    def process(self, horizon: int) -> Process:
        """How random numbers become log rates, for the panel's years and `horizon` more."""
        year = np.arange(len(self.panel.years) + horizon)
        anchors = [np.flatnonzero(~np.isnan(k[:, 0])) for k in self.indices.unmarked(self.model.shocks)]
        walks = {
            "drift": self.parameters["drift"],
            "root": matrix_root(self.parameters["step_covariance"]),
            "span": np.array([at[-1] - at[0] for at in anchors], dtype=float),
            "before": np.array([at[np.maximum(at.searchsorted(year, "right") - 1, 0)] for at in anchors]),
            "after": np.array([at[np.minimum(at.searchsorted(year), len(at) - 1)] for at in anchors]),
        }
        walks["share"] = (year - walks["before"]) / np.maximum(walks["after"] - walks["before"], 1)
        return Process(walk_path, (self.indices.offsets, self.indices.state(horizon), walks))


def walk_path(state: tuple[Array, dict[str, Array], dict[str, Array]], key: Array) -> Array:
    """A free walk, pinned to the unmarked years: a bridge in a gap, and a walk beyond the ends."""
    offsets, fitted, walks = state
    fitted_key, walk_key = jax.random.split(key)
    (errors,) = normals(fitted_key, fitted["kappa"].shape)
    kappa = fitted["kappa"] + jnp.sum(fitted["root"] * errors[..., None, :], axis=-1)
    free = random_walk(walk_key, walks["drift"], walks["root"], walks["span"][:, None], kappa.shape[1]).mT
    before = jnp.take_along_axis(kappa - free, walks["before"][..., None], 1)
    after = jnp.take_along_axis(kappa - free, walks["after"][..., None], 1)
    pinned = free + before + walks["share"][..., None] * (after - before)
    return cbd_log_rates(jnp.where(fitted["known"], kappa, pinned), offsets)
