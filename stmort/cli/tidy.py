"""`stmort tidy`: any data that we can read, as one plain table."""

import sys

import click
import numpy as np
import pandas as pd

from stmort._core.labels import SUPPRESSED
from stmort._core.suppression import RANGE_COLUMNS, range_columns
from stmort.cli.help import subcommand
from stmort.cli.options import any_data_options
from stmort.io.write import write_csv
from stmort.panel import Panel

_CELLS_A_CHUNK = 500_000
_UNSTATED_SEX = 0.05
"""The share by which a total may differ from the two sexes, through rounding and deaths of unstated sex."""


@subcommand(
    "tidy",
    first="--exposure --explain",
    examples=["stmort tidy deaths.csv --exposure population.csv --explain"],
)
@any_data_options
@click.option(
    "--explain", is_flag=True, help="Say what role each column was given, and which rows were left out."
)
def command(panel: Panel) -> None:
    """Print DATA as a tidy table, a row a cell.

    DATA is a file, a folder of HMD pairs, or the name denmark, simulated-us, us-states or us-states-age5.
    The last two are downloads, from addresses that are untried.
    Several files make one panel, in which the later one wins where two overlap.
    The columns are location, sex, age_start, age_end, year, deaths and exposure, and rate if there are only
    rates. Several groups, and several causes, each add a column. age_end is exclusive, and empty for an open
    group.
    """
    printed = _printed(panel)
    rates_only = not panel._has_deaths
    bounds = np.where(printed, panel.bounds(), np.nan)
    ranges = range_columns(bounds, panel.suppressed & printed, own=panel.suppressed_bounds is not None)
    step = max(1, _CELLS_A_CHUNK // panel.deaths[..., 0, :, :].size)
    for start in range(0, len(panel.locations), step):
        chunk = np.s_[..., start : start + step, :, :]
        own = {name: ends.reshape(printed.shape)[chunk].ravel() for name, ends in ranges.items()}
        table = _tidy(panel.select(locations=panel.locations[chunk[1]]), printed[chunk], own)
        write_csv(table if rates_only else table.drop(columns="rate"), sys.stdout, header=start == 0)


def _printed(panel: Panel) -> np.ndarray:
    """Every cell but the total of the sexes where its parts are present, if they do add up to it."""
    keep = np.ones(panel.deaths.shape, bool)
    if len(panel.sexes) == 3 and _sexes_add_up(panel):
        present = ~np.isnan(panel.deaths) | ~np.isnan(panel.rates) | panel.suppressed
        female, male, both = np.moveaxis(present, -4, 0)
        keep[..., 2, :, :, :] = both & ~(female & male)
    return keep


def _sexes_add_up(panel: Panel) -> bool:
    female, male, both = np.moveaxis(panel.deaths, -4, 0)
    known = ~np.isnan(female + male + both)
    return bool(np.isclose((female + male)[known].sum(), both[known].sum(), rtol=_UNSTATED_SEX))


def _tidy(panel: Panel, keep: np.ndarray, ranges: dict[str, np.ndarray]) -> pd.DataFrame:
    """The cells that `keep` marks, by location, with the whole table's columns of `ranges`."""
    order = np.moveaxis(np.arange(keep.size).reshape(keep.shape), -3, 0)[np.moveaxis(keep, -3, 0)]
    table = panel.to_frame().drop(columns=list(RANGE_COLUMNS), errors="ignore").assign(**ranges).iloc[order]
    if table["suppressed"].any():
        table["deaths"] = table["deaths"].astype(object).mask(table["suppressed"], SUPPRESSED)
    return table.drop(columns="suppressed")
