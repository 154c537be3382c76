"""`stmort inequality`: a table of populations under each weighting."""

import logging
import sys
from pathlib import Path

import click
import numpy as np
import pandas as pd

from stmort._core.labels import is_total, listed, parse_sex
from stmort.cli.help import subcommand
from stmort.cli.lists import Listing
from stmort.errors import DataError
from stmort.io.write import write_csv
from stmort.measures.checks.answers import MEAN_AGE_AT_DEATH
from stmort.measures.inequalities.comparison import compare_weightings, weights_table
from stmort.measures.inequalities.weights import WEIGHTINGS

log = logging.getLogger("stmort")

NUMBERS = ("life_expectancy", "population_share")


@subcommand(
    "inequality",
    first="--total --weighting --sex --table",
    examples=["stmort inequality countries.csv --sex male --total 74.49"],
)
@click.argument("table", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--total", type=float, metavar="E", help="The whole population's life expectancy.")
@click.option("--weighting", metavar="NAME,NAME", help=f"Of {', '.join(WEIGHTINGS)}. [default: all]")
@click.option(
    "--floor", type=float, help="The least weight of the exact methods. [default: 1e-5, or a smaller share]"
)
@click.option(
    "--pinned", metavar="NAME", help="The population whose share cubic keeps. [default: the smallest]"
)
@click.option("--sex", metavar="female|male|both", help="The rows to use, if TABLE has several sexes.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if unclear.")
@click.option(
    "--table",
    "shown",
    type=click.Choice(["indices", "weights"]),
    default="indices",
    show_default=True,
    help="What to print: the indices, or each population's weights.",
)
@click.option("--weights", is_flag=True, hidden=True)  # the released spelling of --table weights
def command(
    table: Path,
    total: float | None,
    weighting: str | None,
    floor: float | None,
    pinned: str | None,
    sex: str | None,
    decimal: str | None,
    shown: str,
    weights: bool,
) -> None:
    """Print inequality in life expectancy between populations, a row a weighting.

    TABLE has a row a population, and the columns life_expectancy and population_share (counts, percentages or
    fractions). With a column group, Theil and GE(2) are split within and between groups. The indices are not
    multiplied by 100.
    """
    populations = _populations(_one_sex(Listing.read(table, NUMBERS), sex), decimal)
    _check(populations)
    names = [name.strip() for name in weighting.split(",")] if weighting else None
    position = None if pinned is None else _position(populations, pinned)
    if total is None and not names:
        log.info("Without --total, the only weightings are equal and shares.")
    if weights or shown == "weights":
        result = pd.concat([populations, weights_table(populations, total, names, floor, position)], axis=1)
    else:
        result = compare_weightings(populations, total, weightings=names, floor=floor, pinned=position)
    write_csv(result, sys.stdout)


def _check(populations: pd.DataFrame) -> None:
    values = populations["life_expectancy"]
    absurd = values[values > MEAN_AGE_AT_DEATH]
    if len(absurd):
        log.warning(
            f"TABLE holds a life expectancy beyond that of any human population: {listed(absurd)}. "
            "Every index rests on it."
        )


def _one_sex(listing: Listing, sex: str | None) -> Listing:
    if not sex:
        return listing
    if "sex" not in listing.names:
        raise DataError(f"{listing.sheet.name} has no column sex, so --sex cannot choose rows.")
    sexes = np.array([parse_sex(label) for label in listing.labels("sex")])
    if parse_sex(sex) not in sexes:
        raise DataError(f"{listing.sheet.name} holds no sex {sex!r}, only {listed(np.unique(sexes))}.")
    return listing.only(sexes == parse_sex(sex))


def _populations(listing: Listing, decimal: str | None) -> pd.DataFrame:
    """Every column, as text but for the two of numbers, and without a row that totals the others."""
    table = pd.DataFrame({name: listing.text(name) for name in listing.names if name})
    for name in NUMBERS:
        table[name] = listing.numbers(name, decimal)
    shares, labels = table["population_share"], table.drop(columns=[*NUMBERS, "sex"], errors="ignore")
    if "sex" in table and table["sex"].nunique() > 1:
        sums = shares.groupby(table["sex"]).sum()
        if any(np.allclose(sums, whole, rtol=0.01) for whole in (1, 100)):
            raise DataError(
                f"The shares of each sex in {listing.sheet.name} add up apart. Choose one with --sex."
            )
        log.warning("The sexes count as separate populations. To compare within one, give --sex.")
    if "cause" in table and table["cause"].nunique() > 1:
        raise DataError(
            f"{listing.sheet.name} has rows for several causes, which are the same people. Keep one row for "
            "each population, with its life expectancy from all causes."
        )
    totals = labels.map(is_total).any(axis=1).to_numpy() & np.isclose(
        shares, shares.sum() - shares, rtol=0.01
    )
    summed = table["group"].map(is_total).to_numpy() if "group" in table else np.zeros(len(table), bool)
    if totals.sum() == 1 and len(table) > 2:
        log.info(f"{listing.sheet.where(listing.rows[totals][0])} totals the other rows, and is left out.")
        listing, table = listing.only(~totals), table[~totals]
    elif summed.sum() > 1 and np.isclose(shares[summed].sum(), shares[~summed].sum(), rtol=0.01):
        log.info(f"The group {table['group'][summed].iloc[0]!r} totals the others, and is left out.")
        listing, table = listing.only(~summed), table[~summed]
    if "group" in table:
        listing.labels("group")
    return table


def _position(populations: pd.DataFrame, name: str) -> int:
    rows = np.flatnonzero((populations == name).any(axis=1))
    if len(rows) != 1:
        raise DataError(f"--pinned must name one population, and {len(rows)} rows have the label {name!r}.")
    return int(rows[0])
