"""`stmort excess`."""

import logging
import sys
from itertools import combinations
from pathlib import Path
from typing import Any

import click
import pandas as pd

from stmort._core.files import staged_directory
from stmort.cli.model_choice import MODEL_CHOICE
from stmort.cli.options import breaks_option, data_note, data_options, shocks_option
from stmort.cli.results import announce, neighbours_options, output_options
from stmort.errors import StmortError
from stmort.geography import Neighbours
from stmort.io.write import write_csv, write_json
from stmort.likelihoods import LIKELIHOOD_NAMES
from stmort.measures.excess.result import AXES, ExcessDeaths
from stmort.models.excess import excess_deaths
from stmort.models.registry import build_model
from stmort.panel import Panel

log = logging.getLogger("stmort")

LABELS = ["location", "sex", "age_start", "age_end", "year"]


def _by(ctx: click.Context, param: click.Parameter, text: str) -> tuple[str, ...]:
    names = () if text.strip() == "total" else tuple(name.strip() for name in text.split(","))
    if not set(names) <= set(AXES):
        raise click.BadParameter(f"give any of {', '.join(AXES)}, or total.")
    return names


@click.command("excess")
@data_options
@click.option("--from", "start", type=int, required=True, metavar="YEAR", help="The first year to compare.")
@output_options
@click.option(
    "--by",
    default="year",
    show_default=True,
    metavar=f"{','.join(AXES)}|total",
    callback=_by,
    help="The rows to print. Deaths are summed over the rest.",
)
@click.option(
    "--model",
    "name",
    type=MODEL_CHOICE,
    default="pooled",
    show_default=True,
    help="The baseline.",
)
@click.option("--likelihood", type=click.Choice(LIKELIHOOD_NAMES), help="[default: the model's own]")
@click.option("--law", metavar="NAME", help="The law of --model law.")
@neighbours_options
@shocks_option
@breaks_option
def command(
    panel: Panel,
    start: int,
    out: Path,
    level: float,
    draws: int | None,
    seed: int,
    report: bool,
    by: tuple[str, ...],
    name: str,
    neighbours: str | None,
    contiguity: str,
    **options: Any,
) -> None:
    """Compare the deaths in DATA from the year --from on with a baseline fitted to the years before it.

    Prints observed, expected and excess deaths, and their ratio. Writes them for every cell in excess.csv and
    for every sum in excess_sums.csv, with life_expectancy_lost.csv, fit.json and report.html.
    """
    graph = Neighbours.build(neighbours, panel.locations, contiguity) if neighbours else None
    model = build_model(name, neighbours=graph, **options)
    with staged_directory(out) as directory:
        result = excess_deaths(panel, start, model, draws=draws, seed=seed)
        log.info(f"The baseline is {type(model).__name__}, fitted to {panel.years[0]}-{start - 1}.")
        write_csv(result.to_frame(level=level), directory / "excess.csv")
        kept = [by for size in range(len(AXES)) for by in combinations(AXES, size)]
        sums = _stacked({by: result.to_frame(by, level) for by in kept})
        write_csv(sums, directory / "excess_sums.csv")
        _write_years_lost(result, level, directory / "life_expectancy_lost.csv")
        entries = [fit.to_dict() | {"warnings": result.warnings} for fit in result.fits]
        write_json(entries, directory / "fit.json")
        if report:
            from stmort.report import write_excess_report

            path = directory / "report.html"
            write_excess_report(path, result, level=level, boundaries=neighbours, notes=data_note())
        written = sorted(path.name for path in directory.iterdir())
    printed = result.to_frame(by, level)
    decimals = {name: 4 if "ratio" in name else 2 for name in printed if name not in LABELS}
    write_csv(printed.round(decimals), sys.stdout)
    announce(out, written)


def _write_years_lost(result: ExcessDeaths, level: float, path: Path) -> None:
    kept = [("sex",), ("sex", "year"), ("location", "sex"), ("location", "sex", "year")]
    try:
        tables = {by: result.life_expectancy_lost(by, level=level) for by in kept}
    except StmortError as error:
        log.warning(f"No {path.name} is written. {error}")
    else:
        write_csv(_stacked(tables), path)


def _stacked(tables: dict[tuple[str, ...], pd.DataFrame]) -> pd.DataFrame:
    """One table, whose column `by` says which labels each row keeps. The others are empty."""
    frame = pd.concat([table.assign(by="+".join(by) or "total") for by, table in tables.items()])
    first = ["by", *(label for label in LABELS if label in frame)]
    return frame[[*first, *frame.columns.drop(first)]]
