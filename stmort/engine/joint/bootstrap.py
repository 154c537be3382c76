"""Fits to many simulated data sets, and the intervals that they give."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stmort._core.progress import progress
from stmort.engine.joint.batches import run_all
from stmort.engine.joint.building import with_data
from stmort.engine.joint.data import Data
from stmort.engine.joint.fitting import maximise
from stmort.engine.joint.marginal import Marginal
from stmort.engine.joint.search import Optimum
from stmort.engine.joint.uncertainty import JointNormal
from stmort.engine.memory import require_memory
from stmort.engine.status import Status
from stmort.errors import ConvergenceError, ModelError

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("stmort")

Simulator = Callable[[dict[str, Any], np.random.Generator], Any]


class Replicate(NamedTuple):
    """The model on simulated data, and the random effects behind them: the fit's own, if none were given."""

    marginal: Marginal
    effects: np.ndarray


def replicates(
    normal: JointNormal, simulate: Simulator, count: int, rng: np.random.Generator, *, needs_effects: bool
) -> Iterator[Replicate]:
    marginal, layout = normal.marginal, normal.marginal.layout
    estimates = np.append(normal.fixed, normal.mode)
    for _ in range(count):
        simulated = simulate(layout.named(normal.fixed, normal.mode), rng)
        match simulated:
            case (Mapping() as named, data) if Data.of(simulated).tree != marginal.density.data.tree:
                effects = np.asarray(layout.pack(named, estimates)[1])
            case _ if needs_effects:
                raise ModelError("`simulate` must return a pair: a dict of random effects, and the data.")
            case _:
                data, effects = simulated, normal.mode
        yield Replicate(with_data(marginal, data, estimates), effects)


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """What `LaplaceFit.bootstrap` found. Fits that did not converge are left out of all but `failures`.

    Parameters
    ----------
    estimates
        Those of each fit, shaped like `start`, along a new first axis.
    failures
        The status of each fit that did not converge, by its number among the simulations, counted from 0.
    level
        That of the table's intervals, as a percentage.
    """

    estimates: dict[str, np.ndarray]
    failures: dict[int, Status]
    level: float
    _table: dict[str, Any] = field(kw_only=True)

    @property
    def n_failed(self) -> int:
        """How many fits did not converge."""
        return len(self.failures)

    def to_frame(self) -> "pd.DataFrame":
        """The free fixed effects as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each `parameter`, with the first fit's `estimate`; the `bias` and `std_error` of the
            simulated fits; their quantiles `lower` and `upper`; and the share of them that are `at_bound`.
        """
        import pandas as pd

        return pd.DataFrame(self._table)

    def __repr__(self) -> str:
        count = len(next(iter(self.estimates.values())))
        title = f"Bootstrap: {count:,} fits converged and {self.n_failed:,} failed; {self.level:g}% intervals"
        return f"{title}\n{self.to_frame().to_string(index=False, max_rows=30, float_format='{:.4g}'.format)}"


def bootstrap(
    normal: JointNormal,
    optimum: Optimum,
    simulate: Simulator,
    count: int,
    level: float,
    rng: np.random.Generator,
) -> Bootstrap:
    layout = normal.marginal.layout
    require_memory(8.0 * 4 * count * len(layout.source), f"the estimates of {count:,} fits", "Ask for fewer.")

    def refit(replicate: Replicate) -> tuple[Optimum, np.ndarray]:
        surface, found = maximise(replicate.marginal, replicate.effects, optimum, needs_errors=False)
        return found, np.asarray(surface.solve(found.x)[1].mode)

    simulated = replicates(normal, simulate, count, rng, needs_effects=False)
    kept, failures = [], {}
    with progress("Bootstrap", count, "fit") as advance:
        for i, (found, mode) in enumerate(run_all(refit, simulated, count, normal.marginal)):
            if found.status.converged:
                kept.append((found.x, mode, ~found.free))
            else:
                failures[i] = found.status
            advance(1)

    if failures:
        first = next(iter(failures.values()))
        message = f"{len(failures):,} of {count:,} bootstrap fits failed. The first says: {first}"
        if len(kept) < 2:
            raise ConvergenceError(message)
        log.warning("%s They are left out, so the intervals may be too narrow.", message)
    fixed, random, at_bound = map(np.array, zip(*kept, strict=True))
    lower, upper = np.percentile(fixed, [50 - level / 2, 50 + level / 2], axis=0)
    table = {
        "parameter": layout.labels,
        "estimate": optimum.x,
        "bias": fixed.mean(axis=0) - optimum.x,
        "std_error": fixed.std(axis=0, ddof=1),
        "lower": lower,
        "upper": upper,
        "at_bound": at_bound.mean(axis=0),
    }
    return Bootstrap(layout.named(fixed, random), failures, level, _table=table)
