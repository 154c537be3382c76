"""What the commands that write a folder have in common: their options and their files."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import pandas as pd

from stmort._core.files import staged_directory
from stmort.cli.earlier import set_aside
from stmort.cli.help import together
from stmort.errors import StmortError
from stmort.io.write import write_csv, write_json
from stmort.measures.death_rates import Rates
from stmort.measures.lifetable.regions import Regions
from stmort.measures.lifetable.table import headline_ages
from stmort.models.forecast import own_forecast, warnings_of
from stmort.models.latent.joint_sexes import sex_gap

log = logging.getLogger("stmort")

level_option = click.option(
    "--level",
    type=click.FloatRange(1, 100, max_open=True),
    default=95.0,
    metavar="PERCENT",
    help="The intervals' level. [default: 95]",
)
seed_option = click.option(
    "--seed", type=click.IntRange(0, 2**63 - 1), default=0, metavar="N", help="The draws' seed. [default: 0]"
)


to_option = click.option("--to", type=int, required=True, metavar="YEAR", help="The last year to forecast.")
out_option = click.option(
    "--out", type=click.Path(path_type=Path), required=True, metavar="DIR", help="The folder to write in."
)
draws_option = click.option(
    "--draws", type=click.IntRange(2), metavar="N", help="Joint draws. [default: 1000; fewer if very large]"
)
report_option = click.option("--report/--no-report", default=True, help="Whether to write report.html.")
output_options = together(out_option, level_option, draws_option, seed_option, report_option)


@contextmanager
def results_folder(out: Path) -> Iterator[Path]:
    """A folder whose files move into `out` if the block succeeds. An earlier run's are then set aside."""
    with staged_directory(out) as directory:
        yield directory
        written = sorted(path.name for path in directory.iterdir())
    log.info(f"Wrote {', '.join(written)} in {out}.")
    set_aside(out, written)


def write_forecasts(
    directory: Path,
    forecasts: Sequence[Rates],
    *,
    level: float,
    report: bool,
    regions: Regions | None = None,
    boundaries: Any = None,
    **report_options: Any,
) -> None:
    """Write forecast.csv, fit.json, life_expectancy.csv if the ages allow it, and on request report.html."""
    shown = [forecast.sum(locations=regions) for forecast in forecasts]
    for i, frame in enumerate(frame for rates in shown for frame in rates.frames(level)):
        write_csv(frame, directory / "forecast.csv", header=i == 0)
    try:
        expectancies = pd.concat([rates.summary(level) for rates in shown])
    except StmortError as error:
        log.warning(f"No life_expectancy.csv is written. {error}")
    else:
        write_csv(expectancies, directory / "life_expectancy.csv")
    entries = []
    for forecast in forecasts:
        whole = own_forecast(forecast).fit.to_dict()
        first: dict[str, Any] = {"warnings": warnings_of(forecast, level)}
        steps = [{"step": step.verb, "note": step.note, **step.settings} for step in forecast._labels.steps]
        first |= forecast._labels.marks | ({"steering": steps} if steps else {})
        entries += [first | entry | first for entry in whole.get("parts", [whole])]
    for warning in (warning for entry in entries for warning in entry["warnings"]):
        log.warning(warning)
    write_json(entries, directory / "fit.json")
    if report:
        from stmort.report import write_forecast_report

        path = directory / "report.html"
        write_forecast_report(
            path, list(forecasts), level=level, boundaries=boundaries, regions=regions, **report_options
        )


def write_sex_gap(directory: Path, both: Rates, level: float, regions: Regions | None) -> None:
    """Write sex_gap.csv for a joint forecast, steered or not, if the ages allow a life table."""
    try:
        gap = sex_gap(both, headline_ages(both._ages), level, regions)
    except StmortError as error:
        log.warning(f"No sex_gap.csv is written. {error}")
    else:
        write_csv(gap, directory / "sex_gap.csv")
