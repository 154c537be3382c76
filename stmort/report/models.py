"""The models and their fits, as a report introduces them."""

from collections.abc import Iterable
from dataclasses import MISSING, fields, is_dataclass
from typing import Any, NamedTuple

from stmort._core.labels import counted
from stmort.geography import Neighbours
from stmort.models.latent import Pooled
from stmort.models.summary import fit_facts, parameter_rows
from stmort.plots.comparison import find_model
from stmort.plots.words import SEXES
from stmort.report.sentences import joined, raised


class About(NamedTuple):
    title: str
    summary: str = ""
    locations_apart: bool = False
    """Whether each location's future is drawn independently of the others'."""
    future_crises: bool = False


_ABOUT = {
    "Pooled": About(
        "Pooled",
        "Log death rates are a national pattern over age, year and cohort, plus local departures from it. "
        "Neighbouring places, ages and years share information, so small places borrow from the rest.",
    ),
    "GeoSiler": About(
        "GeoSiler",
        "Log death rates are Siler's curve over age, plus a linear trend, plus a random field that is "
        "correlated between neighbouring places, ages and years.",
    ),
    "LatentModel": About("Latent", "Log death rates are a curve over age plus the terms named below."),
    "LeeCarter": About(
        "Lee-Carter",
        "In each location, log death rates are a level for each age, plus an age pattern times one index, "
        "which goes on as a random walk with drift.",
        True,
    ),
    "LiLee": About(
        "Li-Lee",
        "All locations share one Lee-Carter trend, and each has its own departure from it, which fades.",
    ),
    "NoChange": About("No-change", "Every death rate stays where it was last observed. This is a baseline."),
    "NationalDrift": About(
        "National-drift",
        "Each age group goes on at its average national pace, and each location keeps its recent ratio to "
        "the nation. This is a baseline.",
    ),
    "APC": About("APC", "In each location, log death rates add an effect of age, year and cohort.", True),
    "RenshawHaberman": About(
        "Renshaw-Haberman", "In each location, Lee-Carter's model with an effect for each cohort.", True
    ),
    "M7": About(
        "M7",
        "In each location, each year's log death rates are a quadratic in age, plus a cohort effect.",
        True,
    ),
    "Plat": About(
        "Plat",
        "In each location, log death rates are a level for each age, plus a level and slopes for each year, "
        "plus a cohort effect.",
        True,
    ),
    "HyndmanUllah": About(
        "Hyndman-Ullah",
        "Log death rates are smoothed over age, and their principal components go on as damped trends. In "
        "the coherent form these are shared, and each location's departures from them fade.",
    ),
    "ProductRatio": About("Product-ratio"),  # the command's name for the coherent Hyndman-Ullah
    "Ensemble": About("Ensemble", "Each draw of the forecast comes from one of several models."),
    "LawModel": About(
        "Law", "A law of mortality is fitted to each year, and its parameters go on as a random walk.", True
    ),
    "RelationalModel": About(
        "Relational",
        "Each year's mortality is related to a standard, by parameters that go on as a random walk.",
        True,
    ),
    "CBD": About(
        "CBD",
        "The logit of the probability of dying is a straight line in age, whose level and slope go on as a "
        "random walk with drift.",
        True,
    ),
    "TrendChangeCBD": About(
        "Trend-change CBD",
        "The logit of the probability of dying is a straight line in age. Its level and slope follow "
        "trends that bend at random times, in the future as often and as sharply as they did in the past.",
        True,
    ),
}


def about(model: object) -> About:
    name = type(model).__name__
    found = _ABOUT.get(name, About(name))._replace(future_crises=getattr(model, "future_crises", False))
    return found._replace(locations_apart=True) if getattr(model, "coherent", None) is False else found


def model_title(name: str) -> str:
    """`Lee-Carter` for `lee-carter` or `LeeCarter`. Any other name is the user's own, and stays as it is."""
    same = (kind for kind in _ABOUT if find_model([name], kind) and find_model([kind], name))
    return next((_ABOUT[kind].title for kind in same), name)


def fit_cards(fits: Iterable[Any]) -> list[dict[str, Any]]:
    """For each fit: whom it is of, whether it converged, its facts in words, and its parameters."""
    return [
        {
            "name": raised(joined(SEXES[sex] for sex in fit.panel.sexes)),
            "converged": fit.converged,
            "facts": _options(fit.model) | {name: fact for name, fact in fit_facts(fit) if name != "options"},
            "parameters": parameter_rows(fit),
        }
        for fit in fits
    ]


def _options(model: Any) -> dict[str, str]:
    """Those in which a model differs from its defaults."""
    shown = {}
    for field in fields(model) if is_dataclass(model) else ():
        value = getattr(model, field.name)
        simple = isinstance(value, str | int | float | tuple | None)
        if not (simple and field.default is not MISSING and value == field.default):
            shown[field.name.replace("_", " ")] = _in_words(value)
    if hasattr(model, "neighbours") and "neighbours" in shown:
        pairs = model.neighbours.pairs if isinstance(model.neighbours, Neighbours) else None
        count = "" if pairs is None else f", in {counted(len(pairs), 'pair')}"
        shown["neighbours"] = f"Neighbouring places inform each other{count}"
    if isinstance(model, Pooled):
        breaks = [f"{one[1]} for {one[0]}" if isinstance(one, tuple) else one for one in model.breaks]
        named = {"breaks": breaks, "covariates": [term.name for term in model.covariates]}
        shown |= {option: joined(names) for option, names in named.items() if names}
    return shown


def _in_words(value: Any) -> str:
    """A part of a model is named by its kind."""
    if isinstance(value, tuple | list):
        return joined(map(_in_words, value)) if value else "none"
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    return str(value) if isinstance(value, str | int | float) else about(value).title
