"""`stmort estimate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from stmort.cli.help import subcommand
from stmort.cli.lists import Listing, regions_option
from stmort.cli.measures import a0_option, ax_option, measure_options, single_ages_option
from stmort.cli.models import (
    cluster_option,
    joint_sexes_option,
    model_settings,
    models_for,
    save_fits_option,
    tell,
)
from stmort.cli.options import data_note, data_options, split_names
from stmort.cli.results import output_options, results_folder
from stmort.cli.steering import Steering
from stmort.errors import DataError
from stmort.io.write import write_csv, write_json
from stmort.measures.answers.request import Request
from stmort.measures.poisson_intervals import METHODS
from stmort.models.base import Fit
from stmort.models.estimate import answer
from stmort.models.fit_parts import fit_parts, fit_past
from stmort.panel import Panel


def _two_years(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    start, _, end = text.partition(":")
    if not (start.strip().isdecimal() and end.strip().isdecimal()):
        raise click.BadParameter(f"{text!r} is not two years, such as 2010:2019.")
    return int(start), int(end)


def _scores(ctx: click.Context, param: click.Parameter, source: Path | None) -> dict[str, float] | None:
    if source is None:
        return None
    listing = Listing.read(source, ("location", "score"))
    scores: dict[str, float] = {}
    for location, score in zip(listing.labels("location"), listing.numbers("score"), strict=True):
        if scores.setdefault(location, score) != score:
            raise DataError(f"{source} gives {location} two scores.")
    return scores


@subcommand(
    "estimate",
    first="--out --exposure --neighbours --ages --measure --standard --per --model",
    examples=[
        "stmort estimate simulated-us --neighbours us-states --out out",
        "stmort estimate deaths.csv --ages 0:74 --standard european --per 100000 --out out",
    ],
)
@data_options
@output_options
@measure_options
@single_ages_option
@click.option(
    "--compare", metavar="A:B", callback=_two_years, help="The years of a change. [default: the last ten]"
)
@click.option(
    "--against", metavar="NAME|all", help="Split the gap in life expectancy to this location, group or sex."
)
@click.option("--order", metavar="GROUP,GROUP", help="The groups in order, for the slope index.")
@click.option(
    "--scores",
    type=click.Path(path_type=Path),
    metavar="FILE",
    callback=_scores,
    help="Order the places by the columns location,score, for the slope index.",
)
@regions_option
@click.option("--xlsx", is_flag=True, help="Also write the tables as one workbook.")
@click.option(
    "--model",
    default="pooled",
    show_default=True,
    metavar="observed|NAME",
    help="observed gives the plain figures. Any model of stmort forecast smooths them.",
)
@click.option("--interval", type=click.Choice(METHODS), help="Of an observed rate. [default: tiwari]")
@a0_option
@ax_option
@model_settings
@joint_sexes_option()
@cluster_option
@save_fits_option
def command(
    panel: Panel,
    out: Path,
    level: float,
    draws: int | None,
    seed: int,
    report: bool,
    asked: Request,
    single_ages: bool,
    compare: tuple[int, int] | None,
    against: str | None,
    order: str | None,
    scores: dict[str, float] | None,
    regions: Any,
    xlsx: bool,
    model: str,
    interval: str | None,
    a0: str | float,
    ax: str,
    joint_sexes: bool,
    cluster: str | None,
    save_fits: bool,
    **settings: Any,
) -> None:
    """Estimate mortality in each place and year of DATA: its level, rank, change and gaps.

    Writes estimates.csv, changes.csv, gaps.csv, contributions.csv and report.html. By default the measures
    are life expectancy and the standardised rate.
    """
    is_observed = model == "observed"
    if interval and not is_observed:
        raise click.UsageError("--interval is for --model observed. A model's intervals come from its draws.")
    of_model = [value for name, value in settings.items() if name not in ("neighbours", "contiguity")]
    if is_observed and (save_fits or cluster or joint_sexes or any(value is not None for value in of_model)):
        raise click.UsageError("--model observed fits nothing, so it takes none of a model's options.")
    asked = replace(
        asked,
        options=replace(asked.options, interval=interval or METHODS[0], a0=a0, ax=ax),
        compare=compare,
        against=against,
        order=None if order is None else split_names(order, panel.groups),
        scores=scores,
    )
    chosen = models_for(panel, *([] if is_observed else [model]), **settings)
    with results_folder(out) as directory:
        source: Panel | Fit = panel
        if not is_observed:
            asked.check_before_fit(panel)
            Steering(single_ages).check_before_fit(panel, panel.years[-1], asked.options.closure)
            fit = fit_parts if save_fits else fit_past  # only a saved fit may be asked for a forecast
            source = tell(fit(panel, chosen[0], joint_sexes=joint_sexes, cluster=cluster))
        found = answer(asked, source, draws, seed, single_ages=single_ages)
        for table, frame in found.tables.items():
            write_csv(frame, directory / f"{table}.csv")
        if found.fit:
            entries = found.fit.to_dict()["parts"]
            write_json([entry | {"warnings": found.warnings} for entry in entries], directory / "fit.json")
        if found.fit and save_fits:
            from stmort.io.saved import save_fit

            save_fit(found.fit, directory / f"fit-{'-'.join(panel.sexes)}.stmort")
        if xlsx:
            found.to_excel(directory / "estimates.xlsx")
        if report:
            from stmort.report import write_estimate_report

            boundaries = settings["neighbours"] if regions is None else None  # they are the locations'
            write_estimate_report(directory / "report.html", found, boundaries=boundaries, notes=data_note())
