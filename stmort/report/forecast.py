"""The report of a forecast."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stmort.errors import DataError
from stmort.models.forecast import Forecast, Modelled
from stmort.models.split_fit import SplitForecast
from stmort.models.summary import fit_facts, parameter_rows
from stmort.plots.comparison import find_model, model_names, usual_reference
from stmort.plots.shocks import runs
from stmort.plots.words import PER, RATE, SEXES, expectancy_name
from stmort.report import scores
from stmort.report.findings import Finding, by_sex, figures, forecast_findings, headline, unseen_warning
from stmort.report.maps import svg_map
from stmort.report.models import about
from stmort.report.outlook import WHOLE, Outlook
from stmort.report.packing import pack
from stmort.report.page import as_json, scope_of, write_page
from stmort.report.shocks import shock_finding
from stmort.report.trends import has_trends, trend_data, trend_finding
from stmort.validation import Backtest

LARGEST_DATA = 19_000_000  # bytes, which keeps the whole file under 20 MB
UNSEEN = "Missing and suppressed cells have modelled rates like the rest, and no dot in the charts."


def write_forecast_report(
    path: str | os.PathLike[str],
    forecasts: Modelled | Sequence[Modelled],
    *,
    level: float = 95,
    boundaries: Any = None,
    backtest: Backtest | None = None,
    title: str | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Write one HTML file: the findings, charts for each location and sex, the model, and what was left out.

    Warnings about the data, the fit and the answer come first. Shock years are shaded, and if the model gives
    it, the charts show the path that the trend would have taken without them.

    Parameters
    ----------
    path : str or path
        The file to write. It appears whole or not at all.
    forecasts : Forecast or sequence of Forecast
        One for each sex, of the same model, locations, ages and years.
    level : float
        The intervals' level, in percent.
    boundaries : str, path or GeoDataFrame, optional
        `us-states`, `us-counties` or polygons, for a map.
    backtest : Backtest, optional
        Scores of this model and its rivals on the same data.
    title : str, optional
        Says what the data are, above the findings.
    notes : iterable of str
        Further sentences on the data.
    """
    outlooks = [Outlook.of(forecast, level) for forecast in _checked(forecasts)]
    base_year = min(outlook.base_year for outlook in outlooks)
    outlooks = [replace(outlook, base_year=base_year) for outlook in outlooks]
    if not all(outlook.headline_ages for outlook in outlooks):
        outlooks = [replace(o, headline_ages=[], expectancy=o.expectancy[:, :, :0]) for o in outlooks]
    first, fits = outlooks[0], [outlook.forecast.fit for outlook in outlooks]
    panel, model, several = first.panel, about(fits[0].model), len(first.panel.locations) > 1
    drawn_map, map_notes = svg_map(boundaries, panel.locations)
    data = {
        "level": level,
        "rates": {"per": PER, "unit": RATE},
        "places": [WHOLE, *panel.locations] if several else panel.locations,
        "lastFitted": panel.years[-1],
        "compared": first.years[list(first.ends)],
        "ages": {"labels": panel.ages.labels, "middles": panel.ages.midpoints},
        "measures": [expectancy_name(age) for age in first.headline_ages],
        "map": drawn_map,
        "sexes": [_sex_data(outlook) for outlook in outlooks],
    }
    data["packed"], packing_notes = pack(outlooks, LARGEST_DATA - len(as_json(data)))

    findings = forecast_findings(outlooks, level)
    if has_trends(first):
        findings.insert(1, trend_finding(outlooks))
    if shocks := shock_finding(outlooks):
        findings.insert(0, shocks)
    warnings = [*by_sex({o.panel.sex: o.warnings for o in outlooks}), *unseen_warning(outlooks)]
    if backtest is not None and not backtest.scores.empty:
        findings += _tested(backtest, fits[0].model)
    else:
        backtest = None
    on_data = [*([notes] if isinstance(notes, str) else notes), *(n for fit in fits for n in fit.panel.notes)]
    own_notes = {
        o.panel.sex: [note for note in (*o.forecast.fit.notes, *o.notes) if note not in o.warnings]
        for o in outlooks
    }
    on_method = [*by_sex(own_notes), *map_notes, *packing_notes]
    if any(np.isnan(fit.panel.rates).any() for fit in fits):
        on_method.append(UNSEEN)
    write_page(
        path,
        "forecast",
        data,
        title=title or "Mortality forecast",
        scope=[*scope_of(panel), f"{model.title} model"],
        warnings=warnings,
        headline=headline(outlooks),
        figures=figures(outlooks, level),
        findings=findings,
        several=several,
        level=f"{level:g}",
        has_expectancy=bool(first.headline_ages),
        has_map=drawn_map is not None,
        has_trends=has_trends(first),
        model=model,
        fits=[(SEXES[f.panel.sex].capitalize(), f, fit_facts(f), parameter_rows(f)) for f in fits],
        draws=f"{first.forecast.draws.n_draws:,}",
        table=backtest and scores.score_table(backtest),
        protocol=backtest and scores.protocol(backtest),
        notes=[note for note in dict.fromkeys([*on_data, *on_method]) if note not in warnings],
    )


def _checked(forecasts: Any) -> list[Forecast]:
    given = list(forecasts) if isinstance(forecasts, Sequence) else [forecasts]
    if len(given) == 1 and isinstance(split := given[0], SplitForecast):
        given = [split.select(sex=sex, group="all", cause="all") for sex in split.labels["sex"]]
    if not given or not all(isinstance(forecast, Forecast) for forecast in given):
        raise DataError("A report needs a forecast for each sex, as `fit.forecast(to=year)` gives.")
    cells = {(f.draws.locations, f.draws.ages, *f.fit.panel.years[[0, -1]], f.draws.years[-1]) for f in given}
    kinds = {type(forecast.fit.model) for forecast in given}
    if len(cells) > 1 or len(kinds) > 1 or len({forecast.fit.panel.sex for forecast in given}) < len(given):
        raise DataError(
            "A report takes one forecast a sex, all of the same model, locations, ages and years."
        )
    return given


def _sex_data(outlook: Outlook) -> dict[str, Any]:
    return {
        "name": SEXES[outlook.panel.sex].capitalize(),
        # (measure, the two years compared, location): what the map and the ranking need of every location
        "medians": outlook.expectancy[0, 1:][..., list(outlook.ends)].transpose(1, 2, 0).round(3),
        "shocks": runs(outlook.forecast.fit.shocks),
        "trends": trend_data(outlook) if has_trends(outlook) else None,
    }


def _tested(backtest: Backtest, model: object) -> list[Finding]:
    """How this model fared in the backtest, against Lee-Carter if it can be."""
    names, reference = model_names(backtest), usual_reference(backtest)
    ours = find_model(names, type(model).__name__) or names[0]
    rival = reference if reference != ours else next((n for n in scores.ranked(backtest) if n != ours), None)
    found = [rival and scores.comparison(backtest, ours, rival), scores.calibration(backtest, ours)]
    return [finding for finding in (*found, scores.failures(backtest)) if finding]
