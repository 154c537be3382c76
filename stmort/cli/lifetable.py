"""`stmort lifetable`: life tables, or one measure of them with its interval."""

import sys
from typing import Any

import click
import pandas as pd

from stmort.cli.help import subcommand
from stmort.cli.lists import ages_option, closure_option, regions_option
from stmort.cli.measures import a0_option, ax_option, single_ages_option, standard_option
from stmort.cli.options import schedule_options
from stmort.errors import DataError
from stmort.io.write import write_csv
from stmort.measures import LifeTable, Measure, life_table, rates
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.columns import TIMINGS, age_index
from stmort.measures.lifetable.frames import panel_from
from stmort.measures.lifetable.regions import Regions
from stmort.panel import Panel

_INTERVALS = ("level", "draws", "seed")
OPTIONS_OF = {
    None: ("abridge",),
    "life-expectancy": ("at_age", *_INTERVALS),
    "survival": ("at_age", *_INTERVALS),
    "disparity": ("at_age", *_INTERVALS),
    "annuity": ("at_age", "interest", "timing", *_INTERVALS),
    "standardised-rate": ("standard", *_INTERVALS),
}


@subcommand(
    "lifetable",
    first="--exposure --sex --years --measure --at-age",
    examples=[
        "stmort lifetable denmark --years 2012",
        "stmort lifetable denmark --measure life-expectancy --at-age 0,65",
    ],
)
@schedule_options
@click.option(
    "--probabilities", is_flag=True, help="DATA's rates are probabilities of dying, as with --rate-column qx."
)
@a0_option
@ax_option
@closure_option
@single_ages_option
@click.option(
    "--from-age", type=float, metavar="AGE", help="Where the tables start. [default: the first age]"
)
@click.option("--cohort", is_flag=True, help="Follow those who reach the first age in each year.")
@regions_option
@click.option(
    "--abridge", metavar="AGE,...", callback=ages_option, help="Cut into groups that start at these ages."
)
@click.option(
    "--measure",
    type=click.Choice([name for name in OPTIONS_OF if name]),
    help="Print this, with its interval.",
)
@click.option(
    "--at-age",
    "--at",
    "at_age",
    metavar="AGE,...",
    callback=ages_option,
    help="The measure's ages; two for survival. [default: the first]",
)
@click.option("--interest", type=float, help="An annuity's interest, such as 0.02.")
@click.option("--timing", type=click.Choice(TIMINGS), help="When an annuity is paid. [default: due]")
@standard_option
@click.option(
    "--level",
    type=click.FloatRange(1, 100, max_open=True),
    metavar="PERCENT",
    help="The interval's level. [default: 95]",
)
@click.option(
    "--draws", type=click.IntRange(2), metavar="N", help="Replicates behind the interval. [default: 1000]"
)
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Their seed. [default: 0]")
def command(
    panel: Panel,
    probabilities: bool,
    a0: str | float,
    ax: str,
    closure: str | None,
    single_ages: bool,
    from_age: float | None,
    cohort: bool,
    regions: Regions | None,
    measure: str | None,
    **options: Any,
) -> None:
    """Print a life table for each location, sex and year of DATA, by the Human Mortality Database's protocol.

    The columns are location, sex, year, age_start, age_end, mx, qx, ax, lx, dx, Lx, Tx and ex. With
    --measure, they are the labels, the measure, and its interval for Poisson sampling as lower and upper.
    """
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in OPTIONS_OF[measure]:
            where = f"to --measure {measure}" if measure else "without --measure"
            raise click.UsageError(f"--{name.replace('_', '-')} does not apply {where}.")
    drawing = {name: given.pop(name) for name in ("draws", "seed") if name in given}
    level = given.pop("level", 95)
    source: Any = _as_probabilities(panel) if probabilities else panel
    if single_ages:
        grouped = panel_from(source, Rules("both", a0, ax), closure) if probabilities else panel
        source = rates(grouped, **drawing).sum(locations=regions).single_ages(closure=closure, a0=a0, ax=ax)
        regions, closure, ax = None, None, "slope"  # which have done their work on the groups
    if measure == "standardised-rate" and not (probabilities or cohort):  # which needs no life table
        observed = rates(source, **drawing)
        if from_age is not None:
            age_index(observed._ages, from_age)
        observed = observed.select(ages=(from_age, None)).sum(locations=regions)
        write_csv(observed.standardised_rate(**given).to_frame(level), sys.stdout)
        return
    table = life_table(
        source,
        cohort=cohort,
        from_age=from_age,
        regions=regions,
        a0=a0,
        ax=ax,
        closure=closure,
        **drawing,
    )
    if measure is None:
        write_csv(table.to_frame(given.get("abridge")), sys.stdout)
    else:
        write_csv(_measure(table, measure, **given).to_frame(level), sys.stdout)


def _measure(table: LifeTable, name: str, at_age: list[float] | None = None, **options: Any) -> Measure:
    if name == "survival":
        if at_age is None or len(at_age) != 2:
            raise click.UsageError("Survival needs two ages, as in --at-age 15,60.")
        return table.survival(*at_age)
    if name == "annuity":
        if "interest" not in options:
            raise click.UsageError("An annuity needs --interest, such as 0.02 for 2%.")
        return table.annuity(at_age, **options)
    if name == "standardised-rate":
        return table.standardised_rate(**options)
    return table.disparity(at_age) if name == "disparity" else table.life_expectancy(at_age)


def _as_probabilities(panel: Panel) -> pd.DataFrame:
    if panel.has_counts:
        raise DataError("--probabilities is for data without counts, and these have deaths and exposures.")
    panel._require_unsplit()
    if panel.causes:
        raise DataError(f"--probabilities is for all causes, and these are of {panel.causes[0]} alone.")
    return panel.to_frame().drop(columns=["deaths", "exposure"]).rename(columns={"rate": "qx"})
