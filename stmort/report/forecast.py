"""The report of a forecast."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stmort._core.messages import held_back
from stmort._core.splits import ALL, SPLITS
from stmort.engine.draws import interval
from stmort.errors import DataError
from stmort.measures.death_rates import Rates
from stmort.measures.lifetable.regions import Regions
from stmort.measures.lifetable.standards import Standard
from stmort.models.forecast import Forecast, own_forecast, warnings_of
from stmort.models.split_fit import SplitForecast
from stmort.plots.comparison import find_model, model_names
from stmort.plots.shocks import runs
from stmort.plots.words import PER, RATE
from stmort.report import packing, scores
from stmort.report.courses import Course
from stmort.report.findings import Findings
from stmort.report.models import about, fit_cards
from stmort.report.outlook import Outlook, base_year, outlook_of
from stmort.report.page import as_json, as_notes, write_page
from stmort.report.sentences import Finding, by_sex, span
from stmort.report.shocks import shock_finding
from stmort.report.subjects import Places, Who, totals_first, whose
from stmort.report.trends import has_trends, trend_data, trend_finding
from stmort.validation import Backtest

ALWAYS_SHOWN = ("life-expectancy", "standardised-rate")
MUCH_UNSEEN = 0.1  # the share of cells without a count that deserves a warning
AS_GIVEN = "The intervals are the model's, and take all this as certain."
UNSEEN = "Missing and suppressed cells have modelled rates like the rest, and no dot in the charts."


def write_forecast_report(
    path: str | os.PathLike[str],
    forecasts: Rates | Sequence[Rates],
    *,
    level: float = 95,
    boundaries: Any = None,
    regions: Regions | None = None,
    measures: str | Sequence[str] = (),
    standard: Standard = "who",
    backtest: Backtest | None = None,
    title: str | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Write one HTML file: the findings, charts for each place and population, the model, and the notes.

    Warnings about the data, the fit and the answer come first. Shock years are shaded, and if the model gives
    it, the charts show the path that the trend would have taken without them.

    Parameters
    ----------
    path : str or path
        The file to write. It appears whole or not at all.
    forecasts : Forecast, SplitForecast or sequence of them
        One with all the populations, or one for each sex, of the same model, locations, ages and years.
        They may have been steered, and a scenario is then shown beside the model's own forecast.
    level : float
        The intervals' level, in percent.
    boundaries : str, path or GeoDataFrame, optional
        `us-states`, `us-counties` or polygons, for maps. Without them the locations are only ranked.
    regions : mapping, optional
        The locations in each region, whose sums the reader can then pick too.
    measures : str or sequence of str
        Measures to chart, by their names in `Rates.measure`, beside life expectancy and the standardised
        rate. The charts open on the first, and if that is the standardised rate, the findings are of it too.
    standard : str or mapping
        The standard population, as in `Rates.standardised_rate`.
    backtest : Backtest, optional
        Scores of this model and its rivals on the same data.
    title : str, optional
        Says what the data are, above the findings.
    notes : iterable of str
        Further sentences on the data.
    """
    sources = list(forecasts) if isinstance(forecasts, Sequence) else [forecasts]
    parts = _populations(sources)
    fits, panel = [own_forecast(source).fit for source in sources], parts[0][2].fit.panel
    places, model = Places(panel.locations, boundaries, regions), about(fits[0].model)
    members = dict(list(places.sums.items())[1:])  # the regions, which follow the whole
    since = min(base_year(forecast) for who, _, forecast in parts if whose(who) == whose(parts[0][0]))
    asked = [measures] if isinstance(measures, str) else list(dict.fromkeys(measures))
    others = [name for name in asked if name not in ALWAYS_SHOWN]
    outlooks = [
        outlook_of(source, own, who, members, since, level, standard=standard, others=others)
        for who, source, own in parts
    ]
    opening = asked[0] if asked else ALWAYS_SHOWN[0]
    data, packing_notes = _data(outlooks, opening, len(places.sums), level)

    told = Findings(outlooks, level, of_rates=opening == "standardised-rate")
    leads = list(told.leads.values())
    apart = ["places"] * model.locations_apart + ["groups"] * _apart(fits[0])
    findings = told.findings(places.names, apart)
    findings.insert(1, trend_finding(leads) if all(map(has_trends, leads)) else None)
    if backtest is not None and backtest.scores.empty:
        backtest = None
    names = [" and ".join(fit.panel.sexes) for fit in fits]
    with held_back():
        doubts = {name: warnings_of(source, level) for name, source in zip(names, sources, strict=True)}
    said = {warning for own in doubts.values() for warning in own}
    of_fits = {name: [n for n in fit.notes if n not in said] for name, fit in zip(names, fits, strict=True)}
    of_outlooks: dict[str, list[str]] = {}
    for outlook in outlooks:
        of_outlooks.setdefault(outlook.who["sex"], []).extend(n for n in outlook.notes if n not in said)
    unseen = np.mean([np.isnan(fit.panel.rates).mean() for fit in fits])
    steps = [step for source in sources for step in source._labels.steps]
    of_each = (" ".join(step.note for step in source._labels.steps if step.mark) for source in sources)
    moves = " ".join(dict.fromkeys(of_each))
    scenario = Finding("This is a scenario, and not the model's own forecast.", f"{moves} {AS_GIVEN}", True)
    write_page(
        path,
        "forecast",
        data,
        places=places,
        title=title or ("Mortality scenario" if moves else "Mortality forecast"),
        scope=[f"Data {span(*panel.years[[0, -1]])}", f"{model.title} model"],
        warnings=[*by_sex(doubts), *_unseen_warning(float(unseen))],
        headline=told.headline(),
        figures=told.figures(),
        findings=[
            moves and scenario,
            shock_finding(told),
            *findings,
            *(_tested(backtest, fits[0].model) if backtest else ()),
        ],
        has_trends=any(map(has_trends, outlooks)),
        model=model,
        fits=fit_cards(fits),
        draws=f"{sources[0].n_draws:,}",
        tested=backtest and scores.tested(backtest),
        notes=[
            *as_notes(notes),
            *(step.note for step in steps if not step.mark),
            *(note for fit in fits for note in fit.panel.notes),
            *by_sex(of_fits),
            *by_sex(of_outlooks),
            *packing_notes,
            *([UNSEEN] if unseen else []),
        ],
    )


def _populations(sources: Sequence[Any]) -> list[tuple[Who, Rates, Forecast]]:
    """Each population's labels, the forecast that was given for it, and its own."""
    owns: list[Any] = [own_forecast(source) if isinstance(source, Rates) else None for source in sources]
    if not sources or not all(isinstance(own, Forecast | SplitForecast) for own in owns):
        raise DataError(
            "A report needs a whole forecast, or one for each sex, as `fit.forecast(to=year)` gives."
        )
    splits = [axis for axis in SPLITS if any(axis in source._labels.splits for source in sources)]
    found, count = {}, 0
    for source, own in zip(sources, owns, strict=True):
        each = own.split() if isinstance(own, SplitForecast) else [own]
        for key, forecast in zip(source._labels.populations(), each, strict=True):
            who = dict.fromkeys(splits, ALL) | source._labels.named(key)
            found[tuple(who.values())], count = (who, source, forecast), count + 1
    cells = {
        (s._labels.locations, s._ages, s._labels.last_data, *s._labels.years[[0, -1]], bool(s._labels.marks))
        for s in sources
    }
    if len(cells) > 1 or len({type(own.fit.model) for own in owns}) > 1 or len(found) < count:
        raise DataError(
            "A report takes one forecast a sex, all of the same model, locations, ages and years. "
            "All or none are scenarios."
        )
    return [found[tuple(who.values())] for who in totals_first(who for who, *_ in found.values())]


def _charted(outlook: Outlook, opening: str) -> list[Course]:
    """Every course, starting with that of the measure on which the charts open."""
    *expectancies, standardised = outlook.courses
    if opening == "life-expectancy":
        return [*outlook.courses, *outlook.others]
    if opening == "standardised-rate":
        return [standardised, *expectancies, *outlook.others]
    return [*outlook.others, *outlook.courses]


def _data(
    outlooks: Sequence[Outlook], opening: str, sums: int, level: float
) -> tuple[dict[str, Any], list[str]]:
    """What the charts need, and notes on any detail for which there was no room."""
    first = outlooks[0]
    ages, needed = first.ages, [*first.ends, len(first.panel.years) - 1]
    count = sum(course.values.size for outlook in outlooks for course in _charted(outlook, opening))
    kept, notes = packing.years_shown(count, len(first.years), needed, packing.ROOM // 2)

    def packed(course: Course) -> dict[str, Any]:
        changes = interval(np.diff(course.draws)[..., 0], level)
        return packing.measure_data(course.scale, values=course.values[..., kept], changes=changes)

    populations: list[dict[str, Any]] = [
        {
            "labels": dict(outlook.who),
            "absent": outlook.absent,
            "shocks": runs(outlook.forecast.fit.shocks),
            "trends": trend_data(outlook) if has_trends(outlook) else None,
            "measures": list(map(packed, _charted(outlook, opening))),
        }
        for outlook in outlooks
    ]
    room = packing.ROOM - len(as_json(populations))
    rates, of_rates, more = packing.pack_rates([outlook.rates for outlook in outlooks], sums, needed, room)
    data = {
        "level": level,
        "years": first.years[kept],
        "lastFitted": first.panel.years[-1],
        "compared": first.compared,
        "isScenario": first.is_scenario,
        "ages": {"labels": ages.labels, "middles": ages.midpoints},
        "rates": {"per": PER, "unit": RATE, "years": first.years[of_rates]},
        "populations": [own | {"rates": by_age} for own, by_age in zip(populations, rates, strict=True)],
    }
    return data, [*notes, *more]


def _apart(fit: Any) -> bool:
    """Whether no part of a fit covers several groups."""
    members = getattr(fit, "members", [fit])
    return not any(getattr(member.panel.ages, "axis", None) == "group" for member in members)


def _unseen_warning(share: float) -> list[str]:
    if share < MUCH_UNSEEN:
        return []
    return [
        f"{share:.0%} of the cells are missing or suppressed. Their rates come from the model, so they rest "
        "on its assumptions more than the others do."
    ]


def _tested(backtest: Backtest, model: object) -> list[Finding | None]:
    """How this model fared in the backtest, against Lee-Carter if it can be."""
    names = model_names(backtest)
    ours = find_model(names, type(model).__name__) or names[0]
    rival = scores.rival_of(backtest, ours)
    compared = scores.comparison(backtest, ours, rival) if rival else None
    return [compared, scores.calibration(backtest, ours), scores.failures(backtest)]
