"""`stmort relate`: how the groups of a panel depart from a standard."""

import logging
import sys
from pathlib import Path
from typing import Any

import click
import pandas as pd

from stmort._core.labels import NO_YEAR, listed
from stmort._core.splits import ALL
from stmort.cli.help import subcommand
from stmort.cli.law import table_of
from stmort.cli.models import device_option
from stmort.cli.options import schedule_options
from stmort.cli.results import level_option
from stmort.errors import ConvergenceError, DataError
from stmort.io.datasets import DATASETS
from stmort.io.read import read_panel
from stmort.io.write import write_csv
from stmort.models.curves.schedules import LIKELIHOODS
from stmort.models.relational import Regression, fit_relational, relate
from stmort.models.relational.fitting import ESTIMATORS
from stmort.models.relational.matching import SWEDEN
from stmort.models.relational.relations import RELATIONS
from stmort.panel import Panel

log = logging.getLogger("stmort")

TABLES = ("models", "parameters", "ratios", "curve", "residuals", "life-expectancy", "life-table")


def _models(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, Any] | None:
    models = {}
    for value in values:
        pairs = [] if value == "standard" else [pair.split("=") for pair in value.replace(",", " ").split()]
        if any(len(pair) != 2 for pair in pairs) or not value.strip():
            raise click.BadParameter(
                "write it as level=separate,old_age=common, or as standard for no terms."
            )
        models[" ".join(map("=".join, pairs)) or value] = dict(pairs)
    return models or None


@subcommand(
    "relate",
    first="--standard --terms --model --relation --table --likelihood",
    examples=["stmort relate denmark --years 1983 --ages 60:98 --standard sweden-1982 --terms level"],
)
@schedule_options
@click.option(
    "--standard",
    required=True,
    metavar=f"FILE|LOCATION|{SWEDEN}",
    help="A table of one population, one of DATA's locations, or the bundled Swedish laws.",
)
@click.option("--standard-exposure", metavar="FILE", help="The standard's exposures, if its file has none.")
@click.option("--standard-year", type=int, metavar="YEAR", help="The standard's year. [default: the data's]")
@click.option(
    "--terms",
    metavar="TERM,TERM",
    help="Among level, infant, adult, old_age and hump. [default: all that apply]",
)
@click.option(
    "--model",
    "models",
    metavar="TERM=MODE,...",
    multiple=True,
    callback=_models,
    help="Try only these models. Give it once for each.",
)
@click.option(
    "--significance",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    help="The least P-value of a permissible model. [default: 0.05]",
)
@click.option(
    "--relation",
    type=click.Choice(list(RELATIONS)),
    help="Fit this to each schedule, in place of the regression.",
)
@click.option(
    "--estimator", type=click.Choice(ESTIMATORS), help="For --relation. [default: maximum-likelihood]"
)
@click.option(
    "--likelihood", type=click.Choice(LIKELIHOODS), help="Hannerz's own is binomial. [default: poisson]"
)
@click.option(
    "--table", type=click.Choice(TABLES), help="What to print. [default: models; parameters with --relation]"
)
@level_option
@device_option
def command(
    panel: Panel,
    standard: str,
    standard_exposure: str | None,
    standard_year: int | None,
    table: str | None,
    level: float,
    **options: Any,
) -> None:
    """Relate the locations of DATA to a standard, by Hannerz's reducible regression.

    Each of the level, infant, adult, old_age and hump terms may be absent, common to the groups, or separate.
    Prints a row a model, with its likelihood-ratio test against the largest. The smallest permissible model,
    and each group's life expectancy under it, follow on standard error.
    """
    given = {name: value for name, value in options.items() if value is not None}
    _check_options(given, table)
    panel._require_unsplit()
    source = _standard(standard, standard_exposure, standard_year, panel)
    if isinstance(source, Panel) and standard in panel.locations:
        panel = panel.select(drop=standard)
    if "relation" in given:
        fit = fit_relational(panel, source, **given)
        frame = fit.ratios(level) if table == "ratios" else table_of(fit, table or "parameters", level)
        return write_csv(frame, sys.stdout)
    if "terms" in given:
        given["terms"] = given["terms"].replace(",", " ").split()
    results = [relate(part, source, **given) for part in panel.by_sex()]
    write_csv(pd.concat(_table(result, table or "models", level) for result in results), sys.stdout)
    for result in results:
        _announce(result, level)
    return None


def _check_options(given: dict[str, Any], table: str | None) -> None:
    used = {f"--{name.replace('models', 'model')}" for name in given} | {f"--table {table}"}
    if "relation" in given:
        for option in sorted(used & {"--terms", "--model", "--significance", "--table models"}):
            raise click.UsageError(f"{option} is for the regression, so it cannot go with --relation.")
    else:
        for option in sorted(used & {"--estimator", "--table ratios"}):
            raise click.UsageError(f"{option} needs --relation.")


def _standard(name: str, exposure: str | None, year: int | None, panel: Panel) -> str | Panel:
    if name in panel.locations or name == SWEDEN:
        if exposure or (year is not None and name not in panel.locations):
            raise click.UsageError("--standard-exposure and --standard-year are for a standard in a file.")
        return name if year is None else panel.select(locations=name, years=(year, year))
    if name not in DATASETS and not Path(name).expanduser().exists():
        raise DataError(
            f"The standard {name!r} is not a file, {SWEDEN}, or one of the data's locations "
            f"({listed(panel.locations)})."
        )
    table = read_panel(name, exposure=exposure, default_year=NO_YEAR)
    chosen: dict[str, Any] = {"group": ALL} if "group" in table.axes else {}
    if "cause" in table.axes:
        chosen["cause"] = panel.causes[0] if panel.causes else ALL
    if chosen:
        log.info(
            f"The standard is that of {listed(f'the {axis} {label!r}' for axis, label in chosen.items())}."
        )
    return table.select(years=None if year is None else (year, year), **chosen)


def _table(result: Regression, table: str, level: float) -> pd.DataFrame:
    if table == "models":
        return result.to_frame()
    if table == "parameters":
        return result.departures()
    return (
        result.life_expectancy(level=level)
        if table == "life-expectancy"
        else table_of(result.fit(), table, level)
    )


def _announce(result: Regression, level: float) -> None:
    try:
        rows = result.life_expectancy(level=level)
    except (ConvergenceError, DataError) as error:
        log.warning(f"No life expectancies. {error}")
        return
    lines = [f"Smallest permissible model, {rows['sex'][0]}: {result.selected}"]
    lines.append(f"Life expectancy at {rows['age'][0]:g}, with its {level:g}% interval:")
    width = rows["location"].str.len().max()
    for row in rows.dropna().itertuples():
        lines.append(f"  {row.location:<{width}}  {row.ex:6.2f}  ({row.lower:.2f} to {row.upper:.2f})")
    log.info("\n".join(lines))
