"""The report of a backtest."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.display import describe_line
from stmort._core.labels import counted
from stmort._core.splits import ALL
from stmort.errors import ModelError
from stmort.measures import check_panel
from stmort.plots.comparison import gain, main_score, pooled, scope, splits_of, usual_reference
from stmort.plots.words import SCORE_WORDS, SCORES, SEXES
from stmort.report import scores
from stmort.report.models import model_title
from stmort.report.page import as_notes, write_page
from stmort.report.sentences import MOST_FIGURES, Figure, span
from stmort.report.subjects import Places, Who, grid, totals_first
from stmort.validation import Backtest


def write_backtest_report(
    path: str | os.PathLike[str],
    backtest: Backtest,
    *,
    boundaries: Any = None,
    title: str | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Write one HTML file: which model did best, scores by horizon, age and location, and what failed.

    Parameters
    ----------
    path, boundaries, title, notes
        As in `write_forecast_report`.
    backtest : Backtest
        What `stmort.backtest` gives.
    """
    if backtest.scores.empty:
        raise ModelError("Every fold failed, so there are no scores to report.")
    panel, order = backtest.panel, scores.ranked(backtest)
    best, places = order[0], Places(panel.locations, boundaries)
    rival = scores.rival_of(backtest, best)
    findings = [
        rival and scores.comparison(backtest, best, rival),
        *(rival and scores.of_parts(backtest, best, rival, axis) for axis in splits_of(backtest)),
        scores.calibration(backtest, best),
        scores.expectancy_error(backtest, best),
        scores.gaps(backtest, best),
        scores.failures(backtest),
    ]
    origins, horizons = (sorted(backtest.by(by)[by].unique()) for by in ("origin", "horizon"))
    groups = {"horizon": horizons, "origin": origins, "age": panel.ages.labels, "location": panel.locations}
    groups["overall"], columns = [ALL], scores.score_columns(backtest)
    columns.pop("gap_slope", None)  # it compares all places at once, so it has no chart or map
    data = {
        "level": 95,
        "models": list(map(model_title, order)),
        "main": main_score(backtest),
        "scores": {name: {"heading": columns[name][0], "name": SCORES[name]} for name in columns},
        "horizons": horizons,
        "origins": origins,
        "ages": {"labels": panel.ages.labels, "middles": panel.ages.midpoints},
        "populations": [
            {"labels": who} | {by: _grid(rows, by, order, at, list(columns)) for by, at in groups.items()}
            for who, rows in _populations(backtest)
        ],
    }
    write_page(
        path,
        "backtest",
        data,
        places=places,
        warnings=check_panel(panel),
        title=title or "Backtest of mortality forecasts",
        scope=[*scope(backtest), f"Data {span(*panel.years[[0, -1]])}", counted(len(origins), "origin")],
        headline=_headline(backtest, order),
        figures=list(_figures(backtest, order)),
        findings=findings,
        has_origins=len(origins) > 1,
        tested=scores.tested(backtest),
        described=describe_line(panel),
        folds=len(backtest.folds),
        failures=[
            f"{model_title(row.model)}, {SEXES[row.sex]}, fitted up to {row.origin}: {row.error}"
            for row in backtest.failures.itertuples()
        ],
        notes=[*as_notes(notes), *panel.notes],
    )


def _populations(backtest: Backtest) -> list[tuple[Who, pd.DataFrame]]:
    """The scores of each sex, or of each of its groups and causes and their totals, as `parts` has them."""
    splits = ["sex", *splits_of(backtest)]
    rows = backtest.parts if splits_of(backtest) else backtest.scores.rename(columns={"group": "at"})
    each = dict(iter(rows.groupby(splits, sort=False)))
    labels = totals_first(dict(zip(splits, key, strict=True)) for key in each)
    return [(who, each[tuple(who.values())]) for who in labels]


def _headline(backtest: Backtest, order: list[str]) -> str:
    best = model_title(order[0])
    if len(order) == 1:
        return f"How the {best} model forecast years that it had not seen"
    if not gain(backtest, order[0], order[1]) >= scores.TIE:
        return f"Nothing clearly separates {best} from {model_title(order[1])}"
    return f"The {best} model made the most accurate forecasts of the {len(order)} scored"


def _figures(backtest: Backtest, order: list[str]) -> Iterator[Figure]:
    rows, score, reference = backtest.by("overall"), main_score(backtest), usual_reference(backtest)
    means, covered = pooled(rows, score, "model"), pooled(rows, "coverage95", "model")
    for name in order[:MOST_FIGURES]:
        value = f"{means[name]:,.0f}" if means[name] >= 100 else f"{means[name]:#.3g}"
        standing = "The reference" if name == reference else scores.against(backtest, name, reference)
        lines = [standing, f"{covered[name]:.0%} inside the 95% interval"]
        yield Figure(model_title(name), value, SCORE_WORDS[score], lines)


def _grid(rows: pd.DataFrame, by: str, models: list[str], labels: Any, columns: list[str]) -> dict[str, Any]:
    """Each score as (model, label), to five significant figures."""
    values = grid(rows[rows["by"] == by], columns, model=models, at=list(map(str, labels)))
    return dict(zip(columns, np.char.mod("%.5g", values).astype(float), strict=True))
