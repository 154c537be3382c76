"""`stmort tables`."""

import logging
from pathlib import Path

import click

from stmort._core.messages import gathered
from stmort.cli.basis import Projection, experience_table, projection_options, write_results
from stmort.cli.help import subcommand
from stmort.cli.options import data_note, data_options
from stmort.cli.results import results_folder, to_option
from stmort.panel import Panel
from stmort.pricing.tables import SMOOTHING, scale_of, wide_tables

log = logging.getLogger("stmort")


@subcommand(
    "tables",
    first="--to --out --exposure --ages --single-ages --long-term-improvement",
    examples=["stmort tables denmark --ages 50:99 --single-ages --to 2060 --out out"],
)
@data_options
@to_option
@click.option(
    "--smoothing",
    type=click.FloatRange(0, 1000),
    default=SMOOTHING,
    metavar="YEARS",
    show_default=True,
    help="The length in years of the waves of improvement that are halved.",
)
@click.option(
    "--draws", type=click.IntRange(2), default=1000, metavar="N", show_default=True, help="Joint draws."
)
@projection_options
def command(
    panel: Panel,
    to: int,
    smoothing: float,
    draws: int,
    projection: Projection,
    out: Path,
    level: float,
    seed: int,
) -> None:
    """Write the median q and a smooth scale of improvement, by age and year, as wide CSV and Excel."""
    with results_folder(out) as directory:
        with gathered() as said:
            log.info(data_note())
            rates = projection.rates(panel, to, draws, seed)
            wide = wide_tables(rates, {"q": lambda q, *_: q, "improvement": scale_of(rates, smoothing)})
            log.info(f"q(x, t) = q(x, t - 1) (1 - improvement(x, t)), from the q of {panel.years[-1] + 1}.")
            experience = experience_table(rates, level)
        sheets = {}
        for name, table in wide.items():  # a sheet for each sex, and where it can be, a bare age by year
            alike = [
                label for label in ("location", "group") if label in table and table[label].nunique() == 1
            ]
            for sex, own in table.groupby("sex"):
                sheets[f"{name} {sex}"] = own.drop(columns=["sex", *alike])
        write_results(directory / "tables.xlsx", wide | experience, sheets | experience, said)
