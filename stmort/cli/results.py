"""What the commands that forecast have in common: their options and their files."""

import logging
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

import click
import pandas as pd

from stmort.cli.earlier import set_aside
from stmort.engine.devices import on_device
from stmort.errors import StmortError
from stmort.io.write import write_csv, write_json
from stmort.measures.death_rates import Rates
from stmort.measures.lifetable.regions import Regions
from stmort.measures.lifetable.table import headline_ages
from stmort.models.forecast import own_forecast, warnings_of

log = logging.getLogger("stmort")

level_option = click.option(
    "--level",
    type=click.FloatRange(1, 100, max_open=True),
    default=95.0,
    show_default=True,
    help="The intervals' level, in percent.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(0, 2**63 - 1), default=0, help="The draws' seed. [default: 0]"
)


def forecast_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the option that reaches a command as `to`, and those of `output_options`."""
    to = click.option("--to", type=int, required=True, metavar="YEAR", help="The last year to forecast.")
    return to(output_options(command))


def neighbours_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that reach a command as `neighbours` and `contiguity`."""
    neighbours = click.option(
        "--neighbours", metavar="us-states|us-counties|FILE", help="Bundled boundaries, pairs or polygons."
    )
    contiguity = click.option(
        "--contiguity", type=click.Choice(["queen", "rook"]), default="queen", show_default=True
    )
    return neighbours(contiguity(command))


def output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that reach a command as `out`, `level`, `draws`, `seed` and `report`."""
    options = [
        click.option(
            "--out", type=click.Path(path_type=Path), required=True, metavar="DIR", help="Where to write."
        ),
        level_option,
        click.option(
            "--draws", type=click.IntRange(2), help="Joint draws. [default: 1000; fewer if very large]"
        ),
        seed_option,
        click.option("--report/--no-report", default=True, help="Whether to write report.html."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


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
    from stmort.models.latent.joint_sexes import sex_gap

    try:
        gap = sex_gap(both, headline_ages(both._ages), level, regions)
    except StmortError as error:
        log.warning(f"No sex_gap.csv is written. {error}")
    else:
        write_csv(gap, directory / "sex_gap.csv")


def announce(out: Path, written: Sequence[str]) -> None:
    """Say what was written, and set aside what is left of an earlier run."""
    log.info(f"Wrote {', '.join(written)} in {out}.")
    set_aside(out, written)


def device_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `--device`, which reaches a command as `device`. The whole command runs there."""

    @click.option(
        "--device", metavar="cpu|gpu|gpu:N", help="[default: a GPU for large work, and otherwise the CPU]"
    )
    @wraps(command)
    def on_chosen_device(*args: Any, device: str | None, **options: Any) -> Any:
        with on_device(device):
            return command(*args, device=device, **options)

    return on_chosen_device
