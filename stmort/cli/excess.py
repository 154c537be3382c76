"""`stmort excess`."""

import logging
import sys
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from stmort._core.splits import ALL
from stmort.cli.help import subcommand
from stmort.cli.lists import regions_option
from stmort.cli.measures import measure_options, require_measures
from stmort.cli.models import cluster_option, model_option, model_settings, models_for
from stmort.cli.options import data_note, data_options
from stmort.cli.results import output_options, results_folder
from stmort.errors import StmortError
from stmort.io.write import write_csv, write_json
from stmort.measures.answers.request import Request
from stmort.measures.excess.result import AXES, ExcessDeaths, axes_of
from stmort.measures.lifetable.regions import Regions, members_of
from stmort.models.excess import excess_deaths
from stmort.panel import Panel

log = logging.getLogger("stmort")

EVERY_AXIS = ("location", "sex", "group", "cause", "age", "year")
LABELS = ["location", "sex", "group", "cause", "age_start", "age_end", "year"]
MEASURED_BY = [("sex",), ("sex", "year"), ("location", "sex"), ("location", "sex", "year")]


def _by(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    if text is None:
        return None
    names = () if text.strip() == "total" else tuple(name.strip() for name in text.split(","))
    if not set(names) <= set(EVERY_AXIS):
        raise click.BadParameter(f"give any of {', '.join(EVERY_AXIS)}, or total.")
    return names


@subcommand(
    "excess",
    first="--from --out --exposure --neighbours --by",
    examples=["stmort excess export.txt --neighbours us-states --from 2020 --by location --out out"],
)
@data_options
@click.option("--from", "start", type=int, required=True, metavar="YEAR", help="The first year to compare.")
@output_options
@click.option(
    "--by",
    metavar="A,B|total",
    callback=_by,
    help=f"The rows to print, by any of {', '.join(EVERY_AXIS)}. [default: year, for each of any --regions]",
)
@model_option
@model_settings
@regions_option
@measure_options
@cluster_option
def command(
    panel: Panel,
    start: int,
    out: Path,
    level: float,
    draws: int | None,
    seed: int,
    report: bool,
    by: tuple[str, ...] | None,
    model: str,
    regions: Regions | None,
    asked: Request,
    cluster: str | None,
    **settings: Any,
) -> None:
    """Compare the deaths in DATA from the year --from on with a baseline fitted to the years before it.

    Prints observed, expected and excess deaths, and their ratio. Writes them for every cell in excess.csv and
    for every sum in excess_sums.csv, with life_expectancy_lost.csv, fit.json and report.html. --measure adds
    measures.csv. With --regions, the tables are of the regions, and the report has both.
    """
    if by is None:
        by = ("year",) if regions is None else ("location", "year")
    _check(panel, start, by, asked)
    (baseline,) = models_for(panel, model, **settings)
    with results_folder(out) as directory:
        result = excess_deaths(panel, start, baseline, draws=draws, seed=seed, cluster=cluster)
        result = replace(result, _closure=asked.options.closure)  # for the report's life tables too
        log.info(f"The baseline is {type(baseline).__name__}, fitted to {panel.years[0]}-{start - 1}.")
        write_csv(result.to_frame(level=level, regions=regions), directory / "excess.csv")
        write_csv(_sums(result, asked), directory / "excess_sums.csv")
        _write_years_lost(result, asked, directory / "life_expectancy_lost.csv")
        if asked.measures:
            write_csv(_measures(result, asked), directory / "measures.csv")
        wholes, warnings = [fit.to_dict() for fit in result.fits], {"warnings": result._all_warnings(level)}
        entries = [warnings | entry | warnings for whole in wholes for entry in whole.get("parts", [whole])]
        write_json(entries, directory / "fit.json")
        if report:
            from stmort.report import write_excess_report

            path, boundaries = directory / "report.html", settings["neighbours"]
            write_excess_report(
                path, result, level=level, boundaries=boundaries, regions=regions, notes=data_note()
            )
    printed = result.to_frame(by, level, regions=regions)
    decimals = {name: 4 if "ratio" in name else 2 for name in printed if name not in LABELS}
    write_csv(printed.round(decimals), sys.stdout)


def _check(panel: Panel, start: int, by: tuple[str, ...], asked: Request) -> None:
    """Find slips before the fit."""
    for axis in sorted(set(by) - set(axes_of(panel))):
        raise click.UsageError(f"--by {axis} needs data with several {axis}s. --{axis}-column names them.")
    if asked.regions is not None:
        members_of(asked.regions, panel.locations)
    require_measures(asked)
    if asked.measures and start <= panel.years[-1]:
        asked.check_before_fit(panel.select(years=(start, None)))


def _sums(result: ExcessDeaths, asked: Request) -> pd.DataFrame:
    splits = [axis for axis in axes_of(result.panel) if axis not in AXES]
    kept = [by for size in range(len(AXES)) for by in combinations(AXES, size)]
    return _stacked((by, result.to_frame([*by, *splits], asked.level, regions=asked.regions)) for by in kept)


def _write_years_lost(result: ExcessDeaths, asked: Request, path: Path) -> None:
    options: dict[str, Any] = {"level": asked.level, "regions": asked.regions}
    try:
        table = _stacked((by, result.life_expectancy_lost(by, **options)) for by in MEASURED_BY)
    except StmortError as error:
        log.warning(f"No {path.name} is written. {error}")
    else:
        write_csv(table, path)


def _measures(result: ExcessDeaths, asked: Request) -> pd.DataFrame:
    options: dict[str, Any] = {"regions": asked.regions, "pool": asked.pool, "per": asked.per}
    options["standard"], names = asked.options.standard, asked.measures or ()
    return _stacked((by, result.measure(names, by, asked.level, **options)) for by in MEASURED_BY)


def _stacked(tables: Iterable[tuple[tuple[str, ...], pd.DataFrame]]) -> pd.DataFrame:
    """One table, whose column `by` says which labels each row keeps, so that no two of a kind overlap.

    The others are empty, or `all` for a group or a cause.
    """
    frames = []
    for by, table in tables:
        names = pd.Series("", table.index)
        for axis in EVERY_AXIS:
            is_kept = table[axis] != ALL if axis in table and axis not in AXES else axis in by
            names += np.where(is_kept, f"+{axis}", "")
        frames.append(table.assign(by=names.str.removeprefix("+").replace("", "total")))
    frame = pd.concat(frames)
    first = ["by", *(label for label in LABELS if label in frame)]
    return frame[[*first, *frame.columns.drop(first)]]
