"""What the commands that forecast have in common: their options and their files."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import pandas as pd

from stmort.errors import StmortError
from stmort.io.write import write_csv, write_json
from stmort.models.forecast import Forecast

log = logging.getLogger("stmort")

OPTIONAL_FILES = ("life_expectancy.csv", "report.html", "trend.json", "longevity.csv")


def forecast_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that reach a command as `to`, `out`, `level`, `draws`, `seed` and `report`."""
    options = [
        click.option("--to", type=int, required=True, metavar="YEAR", help="The last year to forecast."),
        click.option(
            "--out", type=click.Path(path_type=Path), required=True, metavar="DIR", help="Where to write."
        ),
        click.option(
            "--level",
            type=click.FloatRange(1, 100, max_open=True),
            default=95.0,
            show_default=True,
            help="The intervals' level, in percent.",
        ),
        click.option(
            "--draws", type=click.IntRange(2), help="Joint draws. [default: 1000; fewer if very large]"
        ),
        click.option(
            "--seed", type=click.IntRange(0, 2**63 - 1), default=0, help="The draws' seed. [default: 0]"
        ),
        click.option("--report/--no-report", default=True, help="Whether to write report.html."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def write_forecasts(
    directory: Path,
    forecasts: Sequence[Forecast],
    *,
    level: float,
    report: bool,
    boundaries: Any = None,
    **report_options: Any,
) -> None:
    """Write forecast.csv, fit.json, life_expectancy.csv if the ages allow it, and on request report.html."""
    write_json([forecast.fit.to_dict() for forecast in forecasts], directory / "fit.json")
    for i, frame in enumerate(frame for forecast in forecasts for frame in forecast.frames(level)):
        write_csv(frame, directory / "forecast.csv", header=i == 0)
    try:
        expectancies = pd.concat([forecast.summary(level) for forecast in forecasts])
    except StmortError as error:
        log.warning(f"No life_expectancy.csv is written. {error}")
    else:
        write_csv(expectancies, directory / "life_expectancy.csv")
    if report:
        from stmort.report import write_forecast_report

        path = directory / "report.html"
        write_forecast_report(path, list(forecasts), level=level, boundaries=boundaries, **report_options)


def announce(out: Path, written: Sequence[str]) -> None:
    """Say what was written, and what in `out` is left from an earlier run."""
    log.info(f"Wrote {', '.join(written)} in {out}.")
    if stale := [name for name in OPTIONAL_FILES if name not in written and (out / name).exists()]:
        log.warning(f"Left as it was, from an earlier run: {', '.join(stale)}.")
