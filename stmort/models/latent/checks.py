"""What is checked before a fit starts, and what is worth saying about its data."""

import numpy as np

from stmort._core.suppression import range_in_words
from stmort.engine.parameters import Parameter
from stmort.errors import ModelError
from stmort.likelihoods import Gaussian, NegativeBinomial
from stmort.models.latent.problem import Problem
from stmort.skeletons import FreeLevels
from stmort.structures import Independent
from stmort.terms import AgeEffect, Covariate, Field, Shocks, Trend
from stmort.terms.base import Term

FEWEST_YEARS = 3
COLLINEAR = 1e-6  # a share of a regressor's length that is no more than rounding
UNSEEN = "{} with nothing observed, whose rates rest on the model: {}."
OUTSIDE = "Shocks outside the fitted years, which change nothing: {}."
ALL_ZERO = (
    "{} with no deaths at all: {}. Zeros count as observations, and false ones distort the fit and widen "
    "every interval. If those deaths are unknown, leave their cells empty."
)


def _is_open(term: object, *attributes: str) -> bool:
    """Whether one of these settings is estimated with no prior."""
    settings = (getattr(term, attribute, None) for attribute in attributes)
    return any(isinstance(setting, Parameter) and setting.prior is None for setting in settings)


def _shocks(problem: Problem) -> set[int]:
    """Those that are certain. A year that may be calm still says something of the trend."""
    terms = [term for term in problem.model.terms if isinstance(term, Shocks)]
    doubtful = {year for term in terms for year, chance in getattr(term, "chances", ()) if chance < 1}
    return {year for term in terms for year in term.years} - doubtful


def check(problem: Problem) -> None:
    """Raise if the data are too few, or if two parts of the model could take each other's place."""
    years, informative = problem.initial.panel.years, problem.informative
    n_years = len(set(years[informative.any(axis=(0, 1))].tolist()) - _shocks(problem))
    if n_years < FEWEST_YEARS:
        raise ModelError(
            f"Too few years: a fit needs {FEWEST_YEARS} with data, shocks apart, and the panel has "
            f"{n_years}. Select more years. For a single year's age pattern, fit a law instead."
        )
    _check_random_terms(problem)
    _check_regressors(problem, informative)


def _check_random_terms(problem: Problem) -> None:
    terms, likelihood = problem.model.terms, problem.model.likelihood
    fields = [term for term in terms if isinstance(term, Field)]
    if len(fields) > 1:
        raise ModelError(
            "A model has one Field at most. Mix structures within it by Mixture, Shared and Noisy."
        )
    seen: dict[object, Term] = {}
    for term in terms:
        twin = seen.setdefault(term.likeness(), term)
        if twin is not term and all(_is_open(one, "sd", "beta", "coefficient") for one in (twin, term)):
            raise ModelError(
                f"The terms {twin.name!r} and {term.name!r} cannot be told apart: remove one, or change "
                "its structure."
            )
        if isinstance(term, AgeEffect) and isinstance(terms[0], FreeLevels):
            raise ModelError(
                "An AgeEffect cannot be told from FreeLevels: remove it, or use a law or a spline."
            )
    for field in fields:
        white = all(
            isinstance(structure, Independent) for structure in (field.location, field.age, field.year)
        )
        noisy = isinstance(likelihood, Gaussian | NegativeBinomial) and _is_open(
            likelihood, "sd", "dispersion"
        )
        if white and noisy and _is_open(field, "sd"):
            raise ModelError(
                "A Field that is independent on every axis cannot be told from the likelihood's "
                "own noise: correlate it along an axis, or use the Poisson."
            )


def _check_regressors(problem: Problem, informative: np.ndarray) -> None:
    """Each free coefficient's column must add something to the skeleton and to those before it."""
    axes, inputs = problem.inputs()
    columns = {
        term.name: inputs[term.name] if isinstance(term, Covariate) else axes.time[None, None, :]
        for term in problem.model.terms
        if isinstance(term, Trend | Covariate)
        and (_is_open(term, "beta", "coefficient") or getattr(term, "standardised", False))
    }
    age = np.nonzero(informative)[1]
    group = age if isinstance(problem.model.terms[0], FreeLevels) else np.zeros_like(age)
    earlier: dict[str, np.ndarray] = {}
    for name, values in columns.items():
        column = np.broadcast_to(values, informative.shape)[informative]
        size, rivals = np.linalg.norm(column), []
        column = column - (np.bincount(group, column) / np.maximum(np.bincount(group), 1))[group]
        for other, unit in earlier.items():
            if abs(unit @ column) > COLLINEAR * size:
                rivals.append(repr(other))
            column -= (unit @ column) * unit
        if np.linalg.norm(column) <= COLLINEAR * size:
            rival = " and ".join(rivals) or "the skeleton"
            raise ModelError(f"The term {name!r} cannot be told from {rival}: remove one.")
        earlier[name] = column / np.linalg.norm(column)


def remarks(problem: Problem) -> tuple[str, ...]:
    """What the likelihood leaves out, and what looks odd."""
    initial, data = problem.initial, problem.data.observations
    panel, cells, notes = initial.panel, initial.panel.cells(), []
    if missing := int((~initial.known).sum()):
        notes.append(f"Missing cells, left out of the likelihood and still modelled: {missing:,}.")
    if len(data.suppressed):
        held = range_in_words(
            panel.bounds()[:, 0, cells.suppressed], "a count from {} to {}", "a count in its own range"
        )
        notes.append(f"Suppressed cells, each taken as {held}: {len(data.suppressed):,}.")
    if isinstance(problem.model.likelihood, Gaussian):
        for kind, left_out in [("with no deaths", cells.rates == 0), ("suppressed", cells.suppressed)]:
            if left_out.any():
                notes.append(
                    f"Cells {kind}, left out by the Gaussian likelihood: {left_out.sum():,}. That biases "
                    "their rates upwards; a count likelihood uses them."
                )
    for what, labels, others in [("Ages", panel.ages.labels, (0, 2)), ("Years", panel.years, (0, 1))]:
        empty = ~((cells.rates > 0) | cells.suppressed).any(axis=others)
        zero = empty & problem.informative.any(axis=others)
        for chosen, note in [(empty & ~zero, UNSEEN), (zero, ALL_ZERO)]:
            if chosen.any() and not (note == ALL_ZERO and panel.causes):  # a cause may well be absent
                notes.append(note.format(what, ", ".join(np.array(labels).astype(str)[chosen])))
    if outside := sorted(_shocks(problem) - set(panel.years.tolist())):
        notes.append(OUTSIDE.format(", ".join(map(str, outside))))
    return tuple(notes)
