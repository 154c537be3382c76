"""`stmort law`: a mortality law fitted to every schedule of a panel."""

import logging
import sys

import click
import pandas as pd

from stmort.cli.help import subcommand
from stmort.cli.models import device_option
from stmort.cli.options import schedule_options
from stmort.cli.results import level_option
from stmort.io.write import write_csv
from stmort.models.curves.curve_fit import CurveFit
from stmort.models.curves.schedules import LIKELIHOODS
from stmort.models.laws import Law, fit_law, rank_laws
from stmort.models.laws.law import known_laws
from stmort.panel import Panel

log = logging.getLogger("stmort")

TABLES = ("parameters", "curve", "single-ages", "residuals", "life-expectancy", "life-table")


def _laws(ctx: click.Context, param: click.Parameter, value: str) -> list[Law]:
    return [
        Law.named(name.strip())
        for name in (known_laws() if value == "all" else dict.fromkeys(value.split(",")))
    ]


@subcommand(
    "law",
    first="--table --exposure --sex --years --ages --likelihood",
    examples=["stmort law gompertz denmark --ages 50:89 --years 2012"],
    epilog="\b\nThe laws:\n"
    + click.wrap_text(" ".join(known_laws()).replace("-", "_"), 76, "  ", "  ").replace("_", "-"),
)
@click.argument("laws", metavar="NAME", callback=_laws)
@schedule_options
@click.option(
    "--likelihood",
    type=click.Choice(LIKELIHOODS),
    help="How deaths vary about their rates. [default: poisson; least-squares for rates alone]",
)
@click.option(
    "--table", type=click.Choice(TABLES), default=TABLES[0], show_default=True, help="What to print."
)
@level_option
@device_option
def command(
    laws: list[Law], panel: Panel, likelihood: str | None, table: str, level: float, device: str | None
) -> None:
    """Fit the law NAME to each location, sex and year of DATA.

    Prints a row a schedule: whether it converged, its deviance, the parameters on true ages, their standard
    errors, and flags for what to distrust. Several names, as in gompertz,makeham, or the name all, rank those
    laws by AIC.
    """
    if len(laws) > 1:
        if table != TABLES[0]:
            raise click.UsageError(f"--table {table} is for one law at a time.")
        return write_csv(rank_laws(panel, laws, likelihood=likelihood, device=device), sys.stdout)
    fit = fit_law(panel, laws[0], likelihood=likelihood, device=device)
    log.info(f"{fit.to_frame()['converged'].sum():,} of {len(fit):,} schedules converged.")
    return write_csv(
        fit.expand(level=level) if table == "single-ages" else table_of(fit, table, level), sys.stdout
    )


def table_of(fit: CurveFit, table: str, level: float) -> pd.DataFrame:
    """The tables that any fitted curve has."""
    readers = {
        "parameters": fit.to_frame,
        "curve": lambda: fit.curve(level=level),
        "residuals": fit.residuals,
        "life-expectancy": lambda: fit.life_expectancy(level=level),
        "life-table": lambda: fit.life_table().to_frame(),
    }
    return readers[table]()
