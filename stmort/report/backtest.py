"""The report of a backtest."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.display import describe_line
from stmort._core.labels import UNNAMED_LOCATION, counted
from stmort.errors import ModelError
from stmort.measures import check_panel
from stmort.plots.comparison import gain, main_score, pooled, usual_reference
from stmort.plots.words import COLOURS, SCORE_WORDS, SCORES, SEXES
from stmort.report import scores
from stmort.report.findings import Figure
from stmort.report.maps import svg_map
from stmort.report.models import model_title
from stmort.report.outlook import WHOLE
from stmort.report.page import write_page
from stmort.validation import Backtest

MOST_FIGURES = 4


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
    path : str or path
        The file to write. It appears whole or not at all.
    backtest : Backtest
        What `stmort.backtest` gives.
    boundaries : str, path or GeoDataFrame, optional
        `us-states`, `us-counties` or polygons, for a map.
    title : str, optional
        Says what the data are, above the findings.
    notes : iterable of str
        Further notes, for the end of the page.
    """
    if backtest.scores.empty:
        raise ModelError("Every fold failed, so there are no scores to report.")
    panel, order, reference = backtest.panel, scores.ranked(backtest), usual_reference(backtest)
    best, several = order[0], len(panel.locations) > 1
    rival = reference if reference != best else next(iter(order[1:]), None)
    findings = [
        rival and scores.comparison(backtest, best, rival),
        scores.calibration(backtest, best),
        scores.expectancy_error(backtest, best),
        scores.gaps(backtest, best),
        scores.failures(backtest),
    ]
    drawn_map, map_notes = svg_map(boundaries, panel.locations)
    origins, horizons = (sorted(backtest.by(by)[by].unique()) for by in ("origin", "horizon"))
    groups = {"horizon": horizons, "origin": origins, "age": panel.ages.labels, "location": panel.locations}
    columns = scores.score_columns(backtest)
    columns.pop("gap_slope", None)  # it compares all places at once, so it has no chart or map
    data = {
        "places": [WHOLE] * several + list(panel.locations),
        "models": [
            {"name": model_title(m), "colour": COLOURS[i % len(COLOURS)]} for i, m in enumerate(order)
        ],
        "main": main_score(backtest),
        "scores": {
            name: {"heading": heading, "name": SCORES[name]} for name, (heading, _) in columns.items()
        },
        "horizons": horizons,
        "origins": origins,
        "ages": {"labels": panel.ages.labels, "middles": panel.ages.midpoints},
        "map": drawn_map,
        "sexes": [
            {"name": SEXES[sex].capitalize()}
            | {by: _grid(rows, by, order, labels, columns) for by, labels in groups.items()}
            for sex, rows in backtest.scores.groupby("sex", sort=False)
        ],
    }
    where = counted(len(panel.locations), "location") if several else panel.locations[0]
    write_page(
        path,
        "backtest",
        data,
        warnings=check_panel(panel),
        title=title or "Backtest of mortality forecasts",
        scope=[
            *([] if where == UNNAMED_LOCATION else [where]),
            f"Data {panel.years[0]}\N{EN DASH}{panel.years[-1]}",
            counted(len(origins), "origin"),
        ],
        headline=_headline(backtest, order),
        figures=_figures(backtest, order, reference),
        findings=[finding for finding in findings if finding],
        several=several,
        has_map=drawn_map is not None,
        has_origins=len(origins) > 1,
        table=scores.score_table(backtest),
        protocol=scores.protocol(backtest),
        described=describe_line(panel),
        folds=len(backtest.folds),
        failures=[
            f"{model_title(row.model)}, {SEXES[row.sex]}, fitted up to {row.origin}: {row.error}"
            for row in backtest.failures.itertuples()
        ],
        notes=[*([notes] if isinstance(notes, str) else notes), *panel.notes, *map_notes],
    )


def _headline(backtest: Backtest, order: list[str]) -> str:
    best = model_title(order[0])
    if len(order) == 1:
        return f"How the {best} model forecast years that it had not seen"
    if not gain(backtest, order[0], order[1]) >= scores.TIE:
        return f"Nothing clearly separates {best} from {model_title(order[1])}"
    return f"The {best} model made the most accurate forecasts of the {len(order)} scored"


def _figures(backtest: Backtest, order: list[str], reference: str) -> list[Figure]:
    rows, score = backtest.by("overall"), main_score(backtest)
    means, covered = pooled(rows, score, "model"), pooled(rows, "coverage95", "model")
    return [
        Figure(
            model_title(name),
            f"{means[name]:,.0f}" if means[name] >= 100 else f"{means[name]:#.3g}",
            SCORE_WORDS[score],
            [
                "The reference" if name == reference else scores.against(backtest, name, reference),
                f"{covered[name]:.0%} inside the 95% interval",
            ],
        )
        for name in order[:MOST_FIGURES]
    ]


def _grid(
    rows: pd.DataFrame, by: str, models: list[str], labels: Any, columns: Iterable[str]
) -> dict[str, Any]:
    """Each score as (model, group), to five significant figures."""
    cells = pd.MultiIndex.from_product([models, list(map(str, labels))])
    table = rows[rows["by"] == by].set_index(["model", "group"]).reindex(cells)
    return {
        name: np.array([float(f"{value:.5g}") for value in table[name]]).reshape(len(models), -1)
        for name in columns
    }
