"""`stmort forecast`."""

import logging
from pathlib import Path
from typing import Any

import click

from stmort._core.files import staged_directory
from stmort.cli.model_choice import MODEL_CHOICE
from stmort.cli.options import data_name, data_options, shocks_option
from stmort.cli.results import announce, forecast_options, neighbours_options, write_forecasts, write_sex_gap
from stmort.engine.devices import on_device
from stmort.engine.latent.solvers.choose import SOLVERS
from stmort.errors import ConvergenceError, DataError, ModelError
from stmort.geography import Neighbours
from stmort.likelihoods import LIKELIHOOD_NAMES
from stmort.models.base import Fit, check_horizon
from stmort.models.forecast import Forecast
from stmort.models.latent.joint_sexes import JointForecast
from stmort.models.registry import build_model
from stmort.models.stacking import has_both_sexes
from stmort.panel import Panel

log = logging.getLogger("stmort")


def fit_and_tell(model: Any, panel: Panel, **options: Any) -> Fit:
    """Fit the panel and say how it went. A fit that did not converge is an error."""
    fit: Fit = model.fit(panel, **options)
    for warning in fit.warnings:
        log.warning(warning)
    for note in fit.notes:
        log.info(note)
    title = f"{type(model).__name__}, {' and '.join(panel.sexes)}" + (
        f", {fit.solver} solver" if fit.solver else ""
    )
    if not fit.converged:
        raise ConvergenceError(f"{title}. {fit.status} Nothing was written.")
    log.info(f"{title}. {fit.status}")
    return fit


@click.command("forecast")
@data_options
@forecast_options
@click.option("--model", "name", type=MODEL_CHOICE, default="pooled", show_default=True)
@click.option("--likelihood", type=click.Choice(LIKELIHOOD_NAMES), help="[default: the model's own]")
@neighbours_options
@shocks_option
@click.option(
    "--jump-off", type=click.Choice(["fitted", "observed"]), help="Where a rival's forecast starts."
)
@click.option("--law", metavar="NAME", help="The law of --model law.")
@click.option("--solver", type=click.Choice(SOLVERS), help="[default: chosen from the model and its size]")
@click.option("--device", metavar="cpu|gpu|gpu:N", help="[default: JAX's own]")
@click.option(
    "--exact-errors", is_flag=True, help="Standard errors from the exact curvature, which is slower."
)
@click.option("--joint-sexes", is_flag=True, help="Fit women and men together, and add both and their gap.")
@click.option("--save-fits", is_flag=True, help="Also write each fit, for stmort.load_fit.")
def command(
    panel: Panel,
    to: int,
    out: Path,
    level: float,
    draws: int | None,
    seed: int,
    report: bool,
    name: str,
    neighbours: str | None,
    contiguity: str,
    exact_errors: bool,
    joint_sexes: bool,
    save_fits: bool,
    **options: Any,
) -> None:
    """Fit a model to each sex in DATA, and forecast every cell to the year --to."""
    check_horizon(panel, to)
    if exact_errors and name not in ("pooled", "geosiler"):
        raise ModelError("--exact-errors is for the models pooled and geosiler.")
    if joint_sexes and name != "pooled":
        raise ModelError(f"--joint-sexes is for the model pooled, not {name}.")
    if joint_sexes and not has_both_sexes(panel):
        raise DataError(f"--joint-sexes needs women and men, and the data hold {' and '.join(panel.sexes)}.")
    graph = Neighbours.build(neighbours, panel.locations, contiguity) if neighbours else None
    model = build_model(name, neighbours=graph, **options)
    with staged_directory(out) as directory, on_device(options["device"]):
        forecasts: list[Forecast[Any]] = []
        for part in [panel] if joint_sexes else panel.by_sex():
            fit = fit_and_tell(model, part, **({"exact_errors": True} if exact_errors else {}))
            forecast = fit.forecast(to, draws=draws, seed=seed)
            if isinstance(forecast, JointForecast):
                forecasts += forecast.by_sex()
                write_sex_gap(directory, forecast, level)
            forecasts.append(forecast)
        if save_fits:
            from stmort.io.saved import save_fit

            for forecast in forecasts:
                save_fit(forecast.fit, directory / f"fit-{forecast.fit.panel.sex}.stmort")
        write_forecasts(
            directory, forecasts, level=level, report=report, boundaries=neighbours, title=data_name()
        )
        written = sorted(path.name for path in directory.iterdir())
    announce(out, written)
