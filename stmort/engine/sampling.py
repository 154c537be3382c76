"""The No-U-Turn sampler (Hoffman and Gelman 2014), from BlackJAX, as a check on Laplace's method.

An engine gives its exact log-density in coordinates that its own approximation makes standard normal. So the
sampler has little to learn, and the draws show at once how far that approximation is out.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax import Array

from stmort._core.progress import progress
from stmort.engine.compilation import XLA_OPTIONS
from stmort.engine.memory import require_memory
from stmort.engine.streams import generator
from stmort.errors import ModelError

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("stmort")

Named = dict[str, np.ndarray]

CHAINS = 4
LEAST_DRAWS = 40  # for the diagnostics, which cut each chain in two
RESCALE_AT = (0.2, 0.5)  # shares of the warm-up, at which the coordinates' scales are learnt from it
COPIES = 12  # of the draws, that the diagnostics hold at once
MOST_R_HAT, LEAST_EFFECTIVE = 1.05, 100  # the usual 1.01 is passed by chance among thousands of effects
MOST_DIVERGENT = 0.01  # share of the draws, beyond which so much may be missed that there is no verdict
# A median half a standard deviation out, or a spread a fifth too small, cuts a 95% interval to about 90%.
MOST_SHIFT, MOST_RATIO = 0.5, 1.25
CHANCE = 4.0  # Monte Carlo errors that the worst of thousands of effects may show


@dataclass(frozen=True)
class Settings:
    """The arguments of a fit's `sample`, checked."""

    n_draws: int
    n_warmup: int
    acceptance: float

    def __post_init__(self) -> None:
        for name, count in [("n_draws", self.n_draws), ("n_warmup", self.n_warmup)]:
            if not isinstance(count, Integral) or count < LEAST_DRAWS:
                raise ModelError(f"`{name}` must be a whole number from {LEAST_DRAWS}, not {count!r}.")
        if self.n_draws % CHAINS:
            raise ModelError(f"`n_draws` is shared among {CHAINS} chains, so it must be a multiple of that.")
        if not (isinstance(self.acceptance, Real) and 0 < self.acceptance < 1):
            raise ModelError(f"`acceptance` must lie between 0 and 1, not {self.acceptance!r}.")
        _require("blackjax")


def _require(package: str) -> None:
    if find_spec(package) is None:
        raise ModelError(f"This needs the package {package}: pip install 'stmort[sample]'.")


@contextmanager
def _usual_promotion() -> Iterator[None]:
    """BlackJAX needs JAX's usual promotion of types and ranks, which a user may have made stricter."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


class Chains(NamedTuple):
    positions: np.ndarray  # (draw, coordinate), with one chain after another
    statistics: Named  # (chain, draw), under ArviZ's names


def run_chains(
    log_density: Callable[[Any, Array], Array], model: Any, size: int, settings: Settings, seed: int
) -> Chains:
    """Draws from `log_density(model, position)`, which is about standard normal in `size` coordinates.

    The chains go in step, and learn one step size and one diagonal mass matrix from their warm-ups together.
    """
    from blackjax import nuts
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    what = f"{settings.n_draws:,} draws of {size:,} parameters"
    require_memory(8.0 * COPIES * size * max(settings.n_draws, settings.n_warmup), what, "Ask for fewer.")
    begin_tuning, tune, tuned_step = map(jax.jit, dual_averaging_adaptation(settings.acceptance))

    def transition(model: Any, position: Array, step: Array, variances: Array, seed: Array) -> Any:
        sampler = nuts(lambda x: log_density(model, x), step, variances)
        state, info = sampler.step(jax.random.key(seed), sampler.init(position))
        statistics = {
            "diverging": info.is_divergent,
            "acceptance_rate": info.acceptance_rate,
            "n_steps": info.num_integration_steps,
            "energy": info.energy,
        }
        return state.position, state.logdensity_grad, statistics

    compiled = jax.jit(transition, compiler_options=XLA_OPTIONS if jax.default_backend() == "cpu" else None)
    rng, model, variances = generator(seed), jax.device_put(model), np.ones(size)
    positions, step, history = rng.standard_normal((CHAINS, size)), size**-0.25, []
    tuning, rescale_at = begin_tuning(step), [int(share * settings.n_warmup) for share in RESCALE_AT]
    n_turns = settings.n_warmup + settings.n_draws // CHAINS

    with _usual_promotion(), progress("Sampling", n_turns) as advance:
        for turn in range(1, n_turns + 1):
            seeds = rng.integers(2**63, size=CHAINS)
            moves = [
                compiled(model, position, np.float64(step), variances, own)
                for position, own in zip(positions, seeds, strict=True)
            ]
            positions, gradients, statistics = _stacked(jax.device_get(moves), axis=0)
            history.append((positions, gradients if turn <= rescale_at[-1] else None, statistics))
            if turn <= settings.n_warmup:
                tuning = tune(tuning, statistics["acceptance_rate"].mean())
                step = np.exp(tuning.log_step_size)
            if turn in rescale_at:
                variances = _learnt_variances(*_stacked(history[len(history) // 4 :], axis=0)[:2])
                tuning, history = begin_tuning(float(step)), []
            if turn == settings.n_warmup:
                step, history = tuned_step(tuning), []
            advance(1)
    positions, _, statistics = _stacked(history, axis=1)
    return Chains(positions.reshape(-1, size), statistics)


def _stacked(trees: list[Any], axis: int) -> Any:
    return jax.tree.map(lambda *arrays: np.stack(arrays, axis), *trees)


def _learnt_variances(positions: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The spread of each coordinate over that of its gradient, both given as (turn, chain, coordinate).

    For independent normals this is the variance, however few the draws. Where a coordinate is stiffer given
    the others than it is alone, as a variance parameter is, it is a compromise between the two.
    """
    with np.errstate(all="ignore"):
        ratio = positions.std(axis=(0, 1)) / gradients.std(axis=(0, 1))
    return np.where(np.isfinite(ratio) & (ratio > 0), ratio, 1.0)


def _diagnostics(draws: Array) -> tuple[Array, Array]:
    from blackjax.diagnostics import ess_bulk, rhat

    with _usual_promotion():
        return rhat(draws), ess_bulk(draws)


class Sample(Mapping[str, np.ndarray]):
    """Draws from the exact posterior, by name, along a new first axis. A fit's `sample` makes them.

    Parameters
    ----------
    draws, standardised, statistics
        What the sampler found. `standardised` are the draws as z-scores under Laplace's approximation.

    Attributes
    ----------
    verdict : str
        A line that says whether the sampler and Laplace agree, and where they differ most.
    agrees : bool or None
        Whether they do. It is None if the chains have not mixed, or have diverged too often, to tell.
    n_divergent : int
        The draws that followed a trajectory which the sampler could not integrate.
    """

    def __init__(self, draws: Named, standardised: Named, statistics: Named) -> None:
        self._draws, self._statistics = draws, statistics
        self.n_divergent: int = int(statistics["diverging"].sum())
        self._table = _table(draws, standardised)
        doubt = self._mixing()
        if not doubt and statistics["diverging"].mean() > MOST_DIVERGENT:
            doubt = f"{self.n_divergent:,} draws diverged"
        self.agrees: bool | None = None if doubt else not (self._excess() > 0).any()
        self.verdict: str = f"The sampler cannot judge Laplace: {doubt}." if doubt else self._verdict()
        if trouble := self._trouble():
            log.warning("%s", trouble)
        log.log(logging.WARNING if self.agrees is False else logging.INFO, "%s", self.verdict)

    def __getitem__(self, name: str) -> np.ndarray:
        return self._draws[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._draws)

    def __len__(self) -> int:
        return len(self._draws)

    def _mixing(self) -> str:
        """The worst sign that the chains have not mixed, if there is one."""
        names, r_hat, ess = (self._table[column] for column in ("parameter", "r_hat", "ess"))
        if not (r_hat <= MOST_R_HAT).all():
            return f"R-hat is {r_hat.max():.2f} for {names[r_hat.argmax()]}"
        if not (ess >= LEAST_EFFECTIVE).all():
            return f"{names[ess.argmin()]} has only {ess.min():.0f} effective draws"
        return ""

    def _trouble(self) -> str:
        advice = []
        if self.n_divergent:
            advice.append(
                f"{self.n_divergent:,} of {self._statistics['diverging'].size:,} draws diverged, so part of "
                "the posterior may be missed. Raise `acceptance` to 0.95, or write a weakly informed effect "
                "as its sd times a standard normal one."
            )
        if mixing := self._mixing():
            advice.append(
                f"The chains have not mixed: {mixing}. Raise `n_draws` and `n_warmup`, or give a prior to "
                "what the data hardly determine."
            )
        return " ".join(advice)

    def _excess(self) -> np.ndarray:
        """How far each shift and each ratio (2, parameter) is beyond what is allowed, and beyond chance."""
        error = self._table["ess"] ** -0.5
        shift = np.abs(self._table["shift"]) - CHANCE * np.sqrt(np.pi / 2) * error
        log_ratio = np.abs(np.log(self._table["sd_ratio"])) - CHANCE * error
        return np.array([shift / MOST_SHIFT, log_ratio / np.log(MOST_RATIO)]) - 1

    def _verdict(self) -> str:
        worst = self._excess().max(axis=0).argmax()
        name, shift, ratio, coverage = (
            self._table[column][worst] for column in ("parameter", "shift", "sd_ratio", "coverage")
        )
        return (
            f"The sampler and Laplace {'agree' if self.agrees else 'disagree'}. They differ most in {name}, "
            f"whose median is {abs(shift):.2f} standard errors {'higher' if shift > 0 else 'lower'} in the "
            f"sample and its spread {ratio:.2f} times as wide: Laplace's 95% interval holds {coverage:.0%}."
        )

    def to_frame(self) -> "pd.DataFrame":
        """Each entry's summary and diagnostics, and how it compares with Laplace's normal approximation.

        Returns
        -------
        pandas.DataFrame
            For each `parameter` that varies: its `median` and 95% interval from `lower` to `upper`; `r_hat`
            and the effective draws, `ess`; the `shift` of the median from Laplace's, in Laplace's standard
            errors; the `sd_ratio` of the sample's spread to Laplace's; and the share of the draws within
            Laplace's 95% interval, its `coverage`.
        """
        import pandas as pd

        return pd.DataFrame(self._table)

    def to_arviz(self) -> Any:
        """The draws by chain, with the sampler's statistics, for ArviZ's plots and summaries.

        Returns
        -------
        arviz.InferenceData
            Or the `xarray.DataTree` that has taken its place from ArviZ 1.0.
        """
        _require("arviz")
        import arviz

        by_chain = {name: x.reshape(CHAINS, -1, *x.shape[1:]) for name, x in self._draws.items()}
        groups: dict[str, Any] = {"posterior": by_chain, "sample_stats": self._statistics}
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def __repr__(self) -> str:
        return (
            f"Sample: {self._statistics['diverging'].size:,} draws of {', '.join(self)}; "
            f"{self.n_divergent:,} divergent, R-hat up to {self._table['r_hat'].max():.3f}, "
            f"effective draws from {self._table['ess'].min():,.0f}\n{self.verdict}"
        )


def _table(draws: Named, standardised: Named) -> Named:
    """The columns of `Sample.to_frame`. An entry that is constant has NaN for its z-scores, and no row."""
    labels = [
        f"{name}[{','.join(map(str, index))}]" if index else name
        for name, array in draws.items()
        for index in np.ndindex(array.shape[1:])
    ]
    values, scores = (
        np.hstack([x.reshape(len(x), -1) for x in each.values()]) for each in (draws, standardised)
    )
    varies = ~np.isnan(scores).all(axis=0)
    values, scores = values[:, varies], scores[:, varies]
    r_hat, ess = map(np.atleast_1d, jax.jit(_diagnostics)(scores.reshape(CHAINS, -1, scores.shape[1])))
    lower, median, upper = np.percentile(values, [2.5, 50, 97.5], axis=0)
    return {
        "parameter": np.array(labels)[varies],
        "median": median,
        "lower": lower,
        "upper": upper,
        "r_hat": r_hat,
        "ess": ess,
        "shift": np.median(scores, axis=0),
        "sd_ratio": scores.std(axis=0),
        "coverage": np.mean(np.abs(scores) < 1.959964, axis=0),
    }
