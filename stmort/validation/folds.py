"""A fold is one model, one sex and one origin, with all its groups and causes: its checks, and its run."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from stmort._core.labels import listed
from stmort.engine.devices import on_device
from stmort.errors import DataError, ModelError, StmortError
from stmort.models.base import LONGEST_HORIZON
from stmort.models.unseen import unseen_causes, without_causes
from stmort.panel import Panel
from stmort.validation.parts import PartKey, forecast_parts, parts_of, summed_log_rates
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
        labels = [held[0] for held in self.train.splits.values() if len(held) == 1]
        return f"{self.name}, {', '.join(labels)}, origin {self.origin}"


@dataclass(frozen=True, eq=False)
class Outcome:
    """The tallies of each group, cause and total that was scored, and the error of any other."""

    tallies: dict[PartKey, Tallies] = field(default_factory=dict)
    error: str = ""

    @classmethod
    def of_failure(cls, error: BaseException) -> "Outcome":
        words = str(error) if isinstance(error, StmortError) else ""
        return cls(error=words or f"{type(error).__name__}: {error}")


def run_fold(fold: Fold, **chosen: Any) -> Outcome:
    """Fit, forecast and score all of a fold, or the `chosen` cause or group.

    The model is given the training years and nothing else. If several fail together, each is tried alone.
    """
    train, test = fold.train.select(**chosen), fold.test.select(**chosen)
    unseen = unseen_causes(train)
    try:
        if unseen and unseen == train.causes:
            raise DataError("There are no deaths to fit.")
        options = {"draws": fold.draws, "seed": fold.seed, "device": fold.device}
        with on_device(fold.device):
            forecasts = forecast_parts(fold.model, without_causes(train, unseen), test, options)
        tallies = {}
        for key, part in parts_of(test):
            if key[1] not in unseen:
                log_rates = summed_log_rates(forecasts, key, test)
                tallies[key] = score(log_rates, part, draws=fold.draws or POINT_DRAWS, seed=fold.seed)
        return Outcome(tallies)
    except Exception as error:
        log.debug("The fold %s failed.", fold, exc_info=True)
        failure = Outcome.of_failure(error)
    axis = next((axis for axis in ("cause", "group") if axis in train.axes), None)
    if axis is None:
        return failure
    labels = [label for label in train.splits[axis] if axis != "cause" or label not in unseen]
    apart = {label: run_fold(fold, **chosen, **{axis: label}) for label in labels}
    failed: dict[str, list[str]] = {}
    for label, outcome in apart.items():
        if outcome.error:
            failed.setdefault(outcome.error, []).append(label)
    return Outcome(
        {key: tallies for outcome in apart.values() for key, tallies in outcome.tallies.items()},
        " ".join(f"{listed(labels)}: {error}" for error, labels in failed.items()) or failure.error,
    )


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
    if panel.causes and unseen_causes(panel) == panel.causes:
        raise DataError(f"There are no deaths from {listed(panel.causes)} to fit or to score.")
    chosen = _origins(panel, origins, horizon, window or FEWEST_YEARS)
    splits = [_split(part, origin, horizon, window) for part in panel.by_sex() for origin in chosen]
    folds = [
        Fold(name, model, *split, draws, seed, device) for name, model in named.items() for split in splits
    ]
    for fold in folds:
        if callable(getattr(fold.model, "check", None)):
            _check(fold)
    for train, test in splits:
        if new := [cause for cause in unseen_causes(train) if cause not in unseen_causes(test)]:
            log.warning(
                f"There are no deaths from {listed(new)} up to {train.years[-1]}, so that origin forecasts "
                "none. The later ones count only in the scores of all causes, and of life expectancy."
            )
    return folds


def _check(fold: Fold) -> None:
    """Raise what the model's own check finds, unless some group or cause passes it."""
    errors = []
    for part in fold.train.split():
        try:
            return fold.model.check(part, to=int(fold.test.years[-1]))
        except StmortError as error:
            errors.append(error)
    raise type(errors[0])(f"{fold}: {errors[0]}") from errors[0]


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
