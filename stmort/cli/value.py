"""`stmort value`."""

import logging
import sys
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from click.core import ParameterSource

from stmort._core.labels import NO_YEAR
from stmort._core.messages import gathered
from stmort.cli.basis import Projection, experience_table, projection_options, read_rows, write_results
from stmort.cli.help import subcommand
from stmort.cli.lifetable import _as_probabilities
from stmort.cli.lists import Listing
from stmort.cli.options import data_note, schedule_options
from stmort.cli.results import results_folder
from stmort.cli.steering import Steering
from stmort.errors import DataError, StmortError
from stmort.io.write import write_csv
from stmort.measures.lifetable.closure import LAST_AGE
from stmort.measures.lifetable.columns import TIMINGS
from stmort.panel import Panel
from stmort.pricing import value
from stmort.pricing.members import NUMBERS, check_before_fit
from stmort.pricing.payments import Interest, Payments

log = logging.getLogger("stmort")

DRAWS = 5000  # with 25 beyond the 99.5% quantile


def _interest(ctx: click.Context, param: click.Parameter, text: str) -> Interest:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        if not Path(text).is_file():
            raise click.BadParameter(f"{text!r} is neither a rate, such as 0.03, nor a file.") from None
    return read_rows(Path(text), ("term", "rate"), ("term", "rate"))


@subcommand(
    "value",
    first="--members --interest --out --exposure --ages --experience",
    examples=["stmort value denmark --ages 50:99 --members members.csv --interest 0.03 --out out"],
)
@schedule_options
@click.option(
    "--members",
    type=click.Path(path_type=Path),
    required=True,
    metavar="FILE",
    help="age, sex and pension, with any start_age, end_age, sum_assured, spouse_pension and spouse_age.",
)
@click.option(
    "--interest",
    required=True,
    metavar="RATE|FILE",
    callback=_interest,
    help="Such as 0.03, or a yield curve with the columns term,rate.",
)
@click.option("--year", type=int, help="Value on 1 January of this year. [default: the first after DATA]")
@click.option(
    "--frequency",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    show_default=True,
    help="Payments in a year.",
)
@click.option(
    "--timing",
    type=click.Choice(TIMINGS),
    default="due",
    show_default=True,
    help="In advance, in arrears or continuously.",
)
@click.option("--increase", type=float, default=0.0, help="The pensions' yearly rise, such as 0.02.")
@click.option("--probabilities", is_flag=True, help="DATA is a table of q, to be used as it is.")
@click.option(
    "--draws", type=click.IntRange(2), default=DRAWS, metavar="N", show_default=True, help="Joint draws."
)
@projection_options
def command(
    panel: Panel,
    members: Path,
    year: int | None,
    probabilities: bool,
    draws: int,
    projection: Projection,
    out: Path,
    level: float,
    seed: int,
    **payments: Any,
) -> None:
    """Value the members' benefits on a forecast of DATA, with the one-year 99.5% value at risk.

    The forecast runs until the youngest is 110. The liability's distribution is printed too.
    """
    Payments.of(**payments)
    people = read_rows(members, ("age",), NUMBERS)
    with results_folder(out) as directory:
        with gathered() as said:
            log.info(data_note())
            if probabilities:
                _refuse_a_models_options()
                mortality: Any = _as_probabilities(panel).dropna(subset="qx").assign(**_marks())
            elif panel.years[0] == NO_YEAR:
                raise DataError("DATA has no years to forecast from. For a table of q, add --probabilities.")
            else:
                youngest, first = check_before_fit(people, panel), int(panel.years[-1]) + 1
                to = (first if year is None else year) + int(np.ceil(max(LAST_AGE - youngest, 0)))
                mortality = projection.rates(panel, max(to, first), draws, seed)
            found = value(mortality, people, year=year, seed=seed, **payments)
            tables: dict[str, pd.DataFrame] = {
                "liability": found.to_frame(level),
                "cash_flows": found.cash_flows,
                **experience_table(mortality, level),
            }
        write_results(directory / "value.xlsx", tables | {"values": found.members}, tables, said)
    write_csv(tables["liability"], sys.stdout)
    log.info(str(found))


def _marks() -> dict[str, str]:
    """A scenario's table stays marked as one, although a panel has no such column."""
    marks: list[str] = []
    for file in click.get_current_context().params["data"]:
        with suppress(StmortError, OSError):
            marks += Listing.read(Path(file), ("scenario",)).labels("scenario").tolist()
    return {"scenario": " + ".join(dict.fromkeys(marks))} if marks else {}


def _refuse_a_models_options() -> None:
    ctx = click.get_current_context()
    of_models = {"draws", *(field.name for kind in (Projection, Steering) for field in fields(kind))}
    for param in ctx.command.params:
        is_given = ctx.get_parameter_source(str(param.name)) is ParameterSource.COMMANDLINE
        if is_given and param.name in of_models:
            raise click.UsageError(f"{param.opts[0]} is for a forecast, and --probabilities fits no model.")
