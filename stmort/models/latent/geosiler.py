"""The model of Marquez's paper."""

from dataclasses import KW_ONLY, dataclass

from stmort.likelihoods import Likelihood
from stmort.models.latent.model import LatentModel
from stmort.models.latent.preset import Preset
from stmort.panel import Panel
from stmort.skeletons import ModifiedSiler
from stmort.structures import AR1, CAR
from stmort.terms import Field, Shocks, Term, Trend


@dataclass(frozen=True)
class GeoSiler(Preset):
    """The GeoTemporal Siler model of Marquez's *Forecasting US Mortality*.

        log m = S(age) + beta time + phi,      phi ~ N(0, sd^2 (Q_location x Q_age x Q_time)^-1)

    S is the modified Siler curve. Q_location = I - rho W for the neighbours' adjacency matrix W, and the
    other two are the precisions of first-order autoregressions.

    Parameters
    ----------
    neighbours
        "us-states", "us-counties", a file of pairs or polygons, or anything else that `Neighbours.build`
        takes. Without it, locations are independent.
    likelihood
        "gaussian" on log rates, as in the paper; or "poisson", "negative-binomial", "binomial" or a
        `Likelihood`.
    shocks
        Years that get a free age pattern of their own, which is gone in the next year. None are sought.
    solver
        "dense", "spectral", "block", "markov" or "iterative". By default it is chosen from the panel's size.
    device
        "cpu", "gpu" or "gpu:N". By default a GPU for a large panel, if there is one, and otherwise the CPU.

    Examples
    --------
    >>> panel = stmort.read_panel("simulated-us").select(sex="male")
    >>> stmort.GeoSiler("us-states").fit(panel).parameters["beta"]
    """

    _: KW_ONLY
    likelihood: Likelihood | str = "gaussian"

    def __post_init__(self) -> None:
        object.__setattr__(self, "shocks", () if self.shocks is None else self.shocks)
        super().__post_init__()

    def compose(self, panel: Panel) -> LatentModel:
        terms: list[Term] = [Trend(), Field(CAR(self.neighbours), AR1(), AR1(), shocks=self.shocks or ())]
        if self.shocks:
            terms.append(Shocks(self.shocks))
        return LatentModel(ModifiedSiler(), terms, self.likelihood, solver=self.solver, device=self.device)
