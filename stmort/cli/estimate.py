"""`stmort estimate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from stmort._core.files import staged_directory
from stmort.cli.forecast import tell
from stmort.cli.lists import Listing, covariates_option, regions_option
from stmort.cli.measures import a0_option, ax_option, measure_options, single_ages_option
from stmort.cli.options import breaks_option, data_note, data_options, shocks_option, split_names
from stmort.cli.results import announce, device_option, neighbours_options, output_options
from stmort.cli.steering import Steering
from stmort.errors import DataError
from stmort.geography import Neighbours
from stmort.io.write import write_csv, write_json
from stmort.likelihoods import LIKELIHOOD_NAMES
from stmort.measures.answers.request import Request
from stmort.measures.poisson_intervals import METHODS
from stmort.models.base import Fit
from stmort.models.estimate import answer
from stmort.models.fit_parts import fit_parts
from stmort.models.registry import build_model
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


@click.command("estimate")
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
    "name",
    default="pooled",
    show_default=True,
    metavar="observed|NAME",
    help="observed gives the plain figures. Any model of stmort forecast smooths them.",
)
@click.option("--interval", type=click.Choice(METHODS), help="Of an observed rate. [default: tiwari]")
@a0_option
@ax_option
@click.option("--likelihood", type=click.Choice(LIKELIHOOD_NAMES), help="[default: the model's own]")
@click.option("--law", metavar="NAME", help="The law of --model law.")
@neighbours_options
@shocks_option
@breaks_option
@covariates_option
@device_option
@click.option("--cluster", metavar="ADDRESS", help="Fit the parts on the Dask scheduler at this address.")
@click.option("--save-fits", is_flag=True, help="Also write the fit, for stmort.load_fit.")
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
    name: str,
    interval: str | None,
    a0: str | float,
    ax: str,
    neighbours: str | None,
    contiguity: str,
    cluster: str | None,
    save_fits: bool,
    **options: Any,
) -> None:
    """Estimate mortality in each place and year of DATA: its level, rank, change and gaps.

    Writes estimates.csv, changes.csv, gaps.csv, contributions.csv and report.html. By default the measures
    are life expectancy and the standardised rate. For premature mortality:

    stmort estimate DATA --ages 0:74 --standard european --per 100000 --out out
    """
    is_observed = name == "observed"
    if interval and not is_observed:
        raise click.UsageError("--interval is for --model observed. A model's intervals come from its draws.")
    if is_observed and (save_fits or cluster or any(value is not None for value in options.values())):
        raise click.UsageError("--model observed fits nothing, so it takes none of a model's options.")
    asked = replace(
        asked,
        options=replace(asked.options, interval=interval or METHODS[0], a0=a0, ax=ax),
        compare=compare,
        against=against,
        order=None if order is None else split_names(order, panel.groups),
        scores=scores,
    )
    graph = Neighbours.build(neighbours, panel.locations, contiguity) if neighbours else None
    with staged_directory(out) as directory:
        source: Panel | Fit = panel
        if not is_observed:
            model = build_model(name, neighbours=graph, **options)
            asked.check_before_fit(panel)
            Steering(single_ages).check_before_fit(panel, panel.years[-1], asked.options.closure)
            source = tell(fit_parts(model, panel, cluster=cluster))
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

            boundaries = neighbours if regions is None else None  # they are the locations'
            write_estimate_report(directory / "report.html", found, boundaries=boundaries, notes=data_note())
        written = sorted(path.name for path in directory.iterdir())
    announce(out, written)
