"""Causes of death, each fitted by itself, and then made to add up."""

from collections.abc import Mapping
from typing import Any

from stmort._core.splits import ALL
from stmort.measures.labelled.parts import Part, total
from stmort.models.base import Fit, Model
from stmort.panel import Panel


def fit_cause(model: Model, panel: Panel, **options: Any) -> Fit:
    """Fit one cause, of one group or of several together."""
    return model.fit(panel, **options)


def fits_all_causes(model: Model) -> bool:
    """Whether the model is fitted to all causes together as well."""
    return False


def add_up_causes(causes: Mapping[str, Part], direct: Part | None) -> dict[str, Part]:
    """One population's rates for each cause and for `all`, which is their sum in every draw and cell.

    `direct` are the rates from a fit of all causes together, if there is one.
    """
    return {**causes, ALL: total(list(causes.values())).kept()}
