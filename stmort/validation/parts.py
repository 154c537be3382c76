"""A model's forecasts of each group and cause of one sex, and the totals that they add up to."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stmort._core.splits import ALL
from stmort.models.base import Fit
from stmort.models.fit_parts import fit_parts
from stmort.panel import Panel
from stmort.validation.predictions import log_rates_by_location

PartKey = tuple[str, str]
"""A group and a cause. `all` is their total, and stands for one that the data do not name."""


def part_key(panel: Panel) -> PartKey:
    (group,), (cause,) = panel.groups or (ALL,), panel.causes or (ALL,)
    return group, cause


def parts_of(panel: Panel) -> Iterator[tuple[PartKey, Panel]]:
    """Each group and cause, with their totals. Without counts, groups have none."""

    def with_total(whole: Panel, axis: str) -> list[Panel]:
        has_total = axis in whole.axes and (axis == "cause" or whole.has_counts)
        total: dict[str, Any] = {axis: ALL}
        return [*whole.split(axis), *([whole.select(**total)] if has_total else [])]

    for people in with_total(panel, "group"):
        yield from ((part_key(part), part) for part in with_total(people, "cause"))


def forecast_parts(model: Any, train: Panel, test: Panel, options: Mapping[str, Any]) -> dict[PartKey, Any]:
    """The forecast of each group and cause, without totals. `options` are for a `Fit`'s `forecast`.

    A user's own model need not give a `Fit`, so it is given one population at a time.
    """

    def forecast(fit: Any) -> Any:
        given = {**options, "device": options["device"] or getattr(model, "device", None)}
        if given["device"] is None:
            del given["device"]
        return fit.forecast(to=int(test.years[-1]), **(given if isinstance(fit, Fit) else {}))

    is_ours = any(base.__module__.startswith("stmort.") for base in type(model).__mro__)
    if is_ours and (train.causes or len(train.groups) > 1):
        fit = fit_parts(train, model, strict=True)  # a model that fails is not scored as no change
        found = {part_key(one.fit.panel): one for one in forecast(fit).split()}
        return {key: found[key] for key in map(part_key, train.split())}
    # Each has a copy, for models that keep their fit in themselves.
    return {part_key(part): forecast(copy.copy(model).fit(part)) for part in train.split()}


def summed_log_rates(forecasts: Mapping[PartKey, Any], key: PartKey, test: Panel) -> Iterator[np.ndarray]:
    """Each location's draws (draw, age, year) for a part or a total.

    Causes add up. Groups are weighted by the exposures that the `test` years had, so that a change in their
    shares is no error of the forecast.
    """
    if key in forecasts:
        yield from log_rates_by_location(forecasts[key], test)
        return
    members = [own for own in forecasts if key[0] in (own[0], ALL) and key[1] in (own[1], ALL)]
    shares = _shares(test) if key[0] == ALL and len(test.groups) > 1 else {}
    sources = [log_rates_by_location(forecasts[own], test) for own in members]
    for place in range(len(test.locations)):
        weights = (shares[group][place] if shares else 1.0 for group, _ in members)
        with np.errstate(over="ignore"):
            total = sum(weight * np.exp(next(own)) for weight, own in zip(weights, sources, strict=True))
        yield np.log(total)


def _shares(test: Panel) -> dict[str, np.ndarray]:
    """Each group's share of the people (location, age, year). They are equal where nobody is known."""
    exposure = np.nan_to_num(test.exposure).reshape(-1, len(test.groups), *test.exposure.shape[-3:])[0]
    exposure = np.where(exposure.any(axis=0), exposure, 1.0)
    return dict(zip(test.groups, exposure / exposure.sum(axis=0), strict=True))
