"""A fold is one model, one sex and one origin: what is checked before any runs, and how one is run."""

import copy
import logging
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from stmort.errors import DataError, ModelError, StmortError
from stmort.models.base import LONGEST_HORIZON, Fit
from stmort.panel import Panel
from stmort.validation.predictions import log_rates_by_location
from stmort.validation.scores import Tallies, score

FEWEST_YEARS = 3
POINT_DRAWS = 1000  # Poisson counts drawn about a forecast that brings few draws of its own

log = logging.getLogger("stmort")


@dataclass(frozen=True, eq=False)
class Fold:
    """A model, the years that it may see, and the years that it is scored on."""

    name: str
    model: Any
    train: Panel
    test: Panel
    draws: int | None
    seed: int
    device: str | None = None

    @property
    def origin(self) -> int:
        return int(self.train.years[-1])

    def __str__(self) -> str:
        return f"{self.name}, {self.train.sex}, origin {self.origin}"


@dataclass(frozen=True, eq=False)
class Outcome:
    """A fold's tallies, or the error that stopped it."""

    tallies: Tallies | None = None
    error: str = ""

    @classmethod
    def of_failure(cls, error: BaseException) -> "Outcome":
        return cls(error=str(error) if isinstance(error, StmortError) else f"{type(error).__name__}: {error}")


def run_fold(fold: Fold) -> Outcome:
    """Fit, forecast and score. The model is given the training years and nothing else."""
    try:
        fit = copy.copy(fold.model).fit(fold.train)  # a copy, for models that keep their fit in themselves
        options: dict[str, Any] = {}
        if isinstance(fit, Fit):
            options = {"draws": fold.draws, "seed": fold.seed}
            if device := fold.device or getattr(fold.model, "device", None):
                options["device"] = device
        forecast = fit.forecast(to=int(fold.test.years[-1]), **options)
        log_rates = log_rates_by_location(forecast, fold.test)
        return Outcome(score(log_rates, fold.test, draws=fold.draws or POINT_DRAWS, seed=fold.seed))
    except Exception as error:
        log.debug("The fold %s failed.", fold, exc_info=True)
        return Outcome.of_failure(error)


def plan_folds(
    panel: Panel,
    models: Any,
    origins: int | Iterable[int] | None,
    horizon: int,
    window: int | None,
    draws: int | None,
    seed: int,
    device: str | None = None,
) -> list[Fold]:
    """Every fold, after every check that needs no fit."""
    named = _named(models)
    horizon = _whole("horizon", horizon, 1, LONGEST_HORIZON)
    window = None if window is None else _whole("window", window, FEWEST_YEARS)
    draws = None if draws is None else _whole("number of draws", draws, 2)
    seed = _whole("seed", seed, 0, 2**63 - 1)
    chosen = _origins(panel, origins, horizon, window or FEWEST_YEARS)
    splits = [_split(part, origin, horizon, window) for part in panel.by_sex() for origin in chosen]
    folds = [
        Fold(name, model, *split, draws, seed, device) for name, model in named.items() for split in splits
    ]
    for fold in folds:
        if callable(getattr(fold.model, "check", None)):
            try:
                fold.model.check(fold.train, to=int(fold.test.years[-1]))
            except StmortError as error:
                raise type(error)(f"{fold}: {error}") from error
    return folds


def _whole(what: str, value: Any, least: float = -np.inf, most: float = np.inf) -> int:
    whole = isinstance(value, Real) and value % 1 == 0
    if not (whole and least <= value <= most):
        span = ""
        if most < np.inf:
            span = f" from {least} to {most}"
        elif least > -np.inf:
            span = f" of at least {least}"
        raise ModelError(f"The {what} must be a whole number{span}, not {value!r}.")
    return int(value)


def _named(models: Any) -> dict[str, Any]:
    if isinstance(models, Mapping):
        pairs = [(str(name), model) for name, model in models.items()]
    else:
        several = isinstance(models, Iterable) and not isinstance(models, str) and not hasattr(models, "fit")
        pairs = [(type(model).__name__, model) for model in (models if several else [models])]
        names = [name for name, _ in pairs]
        pairs = [(name + _options(model) if names.count(name) > 1 else name, model) for name, model in pairs]
    if not pairs:
        raise ModelError("A backtest needs at least one model.")
    named: dict[str, Any] = {}
    for name, model in pairs:
        if isinstance(model, type):
            raise ModelError(f"Give a model, not its class: {model.__name__}() for {model.__name__}.")
        if not callable(getattr(model, "fit", None)):
            raise ModelError(f"{model!r} is not a model, such as stmort.LeeCarter(): it has no fit(panel).")
        if name in named:
            raise ModelError(f"Two models are called {name}. Give a mapping from names to models.")
        named[name] = model
    return named


def _options(model: Any) -> str:
    """The simple options in which a dataclass differs from its defaults, as they would be written."""
    given = [
        f"{field.name}={value!r}"
        for field in (fields(model) if is_dataclass(model) else ())
        if isinstance(value := getattr(model, field.name, MISSING), str | Real) and value != field.default
    ]
    return f"({', '.join(given)})" if given else ""


def _origins(panel: Panel, origins: int | Iterable[int] | None, horizon: int, fewest: int) -> list[int]:
    first, last = int(panel.years[0]), int(panel.years[-1])
    earliest = first + fewest - 1
    if earliest >= last or (origins is None and last - horizon < earliest):
        raise DataError(
            f"Too few years: {first} to {last} cannot give {fewest} to fit and {horizon} to test. "
            "Use more years, or a shorter horizon or window."
        )
    if origins is None:
        return [last - horizon]
    given = origins if isinstance(origins, Iterable) and not isinstance(origins, str) else [origins]
    chosen = sorted({_whole("origin", origin) for origin in given})
    advice = f"An origin is the last year fitted: choose from {earliest} to {last - 1}."
    if not chosen:
        raise ModelError(f"A backtest needs at least one origin. {advice}")
    for origin in chosen:
        if not first <= origin <= last:
            raise DataError(f"The origin {origin} is outside the data, {first} to {last}. {advice}")
        if origin == last:
            raise DataError(f"The origin {origin} leaves no years to test. {advice}")
        if origin < earliest:
            raise DataError(f"The origin {origin} leaves too few years to fit: {fewest} are needed. {advice}")
        if origin + horizon > last:
            log.info(
                f"The data end in {last}, so the origin {origin} is scored up to horizon {last - origin}."
            )
    return chosen


def _split(panel: Panel, origin: int, horizon: int, window: int | None) -> tuple[Panel, Panel]:
    train = panel.select(years=(origin - window + 1 if window else None, origin))
    test = panel.select(years=(origin + 1, origin + horizon))
    if np.isnan(test.rates).all():
        raise DataError(
            f"The origin {origin} has nothing to score: every {panel.sex} cell of {test.years[0]} to "
            f"{test.years[-1]} is missing or suppressed. Choose another origin or a longer horizon."
        )
    return train, test
