"""Running a backtest: plan the folds, skip those already done, run the rest here or on a cluster."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from stmort._core.progress import progress
from stmort.engine.cluster import on_cluster
from stmort.engine.devices import on_device
from stmort.engine.draws import few_draws
from stmort.panel import Panel
from stmort.validation.checkpoint import Checkpoint
from stmort.validation.folds import Fold, Outcome, plan_folds, run_fold
from stmort.validation.result import Backtest, tabulate
from stmort.validation.scores import LEVELS

log = logging.getLogger("stmort")


def backtest(
    panel: Panel,
    models: Iterable[Any] | Mapping[str, Any],
    *,
    horizon: int,
    origins: int | Iterable[int] | None = None,
    window: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    cluster: Any = None,
    device: str | None = None,
) -> Backtest:
    """Fit each model to each sex up to each origin, and score its forecast of the next `horizon` years.

    A fold, which is one model, sex and origin, may fail. It is then recorded, and the rest go on.
    Its groups and causes are fitted as `fit_parts` does, and each is scored, as are their totals.

    Parameters
    ----------
    panel
        The data, with any sexes, groups and causes.
    models
        A list, or a mapping from names. A model is anything whose `fit(panel)` returns something with
        `forecast(to=year)`, which gives a `Forecast`, a data frame or an array of rates.
    horizon
        The years forecast after each origin.
    origins
        The last years fitted. By default there is one, which holds out the last `horizon` years.
    window
        Fit only this many years up to each origin, rather than all of them.
    draws
        The draws of each forecast: by default 1,000, and fewer for the largest panels.
    seed
        The seed of those draws, and of the Poisson counts drawn about them.
    checkpoint
        A directory that keeps finished folds. A later run reuses those whose data, model and options are
        unchanged.
    cluster
        A Dask client or scheduler address to run the folds on, rather than in this process.
    device
        "cpu", "gpu" or "gpu:N", for the draws, and for the fits of models that name none themselves.

    Returns
    -------
    Backtest
        The scores, overall and by origin, horizon, age and location, and how each fold ended.

    Examples
    --------
    >>> panel = stmort.read_panel("denmark").select(ages=(60, 89))
    >>> result = stmort.backtest(panel, [stmort.LeeCarter(), stmort.NoChange()], horizon=6)
    >>> scores = result.by("horizon")
    """
    folds = plan_folds(panel, models, origins, horizon, window, draws, seed, device)
    if device is not None and cluster is None:
        with on_device(device):  # an absent device is an error here, not a failure of every fold
            pass
    files: dict[Fold, Checkpoint] = {}
    if checkpoint is not None:
        Path(checkpoint).mkdir(parents=True, exist_ok=True)
        files = {fold: Checkpoint(Path(checkpoint), fold) for fold in folds}
    done: dict[Fold, Outcome] = {fold: found for fold, file in files.items() if (found := file.load())}
    if done:
        log.info(f"Resuming: {len(done)} of {len(folds)} folds are already scored.")

    waiting = [fold for fold in folds if fold not in done]
    if cluster is not None and waiting:
        finished = on_cluster(run_fold, waiting, cluster)
    else:
        finished = ((position, run_fold(fold)) for position, fold in enumerate(waiting))
    with closing(finished), progress("Backtesting", len(waiting), "fold") as advance:
        for position, result in finished:
            fold = waiting[position]
            outcome = result if isinstance(result, Outcome) else Outcome.of_failure(result)
            done[fold] = outcome
            if outcome.error:
                kept = " but for those of its other groups or causes" if outcome.tallies else ""
                log.warning(
                    f"The fold {fold} failed, and is left out of that model's scores{kept}. {outcome.error}"
                )
            if files:
                files[fold].save(outcome)
            advance(1)
    for warning in few_draws(draws or 0, max(LEVELS)):
        log.warning(warning)
    return tabulate(panel, {fold: done[fold] for fold in folds})
