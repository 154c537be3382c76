"""`stmort forecast`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import pandas as pd

from stmort._core.files import staged_directory
from stmort.cli.lists import covariates_option, regions_option
from stmort.cli.measures import measure_options, require_measures
from stmort.cli.model_choice import MODEL_CHOICE
from stmort.cli.options import breaks_option, data_note, data_options, shocks_option
from stmort.cli.results import (
    announce,
    device_option,
    forecast_options,
    neighbours_options,
    write_forecasts,
    write_sex_gap,
)
from stmort.cli.steering import Steering, steering_options
from stmort.engine.latent.solvers.choose import SOLVERS
from stmort.errors import ConvergenceError, ModelError
from stmort.geography import Neighbours
from stmort.io.write import write_csv
from stmort.likelihoods import LIKELIHOOD_NAMES
from stmort.measures.answers.request import Request
from stmort.measures.lifetable.regions import Regions, members_of
from stmort.models.base import Fit, check_horizon
from stmort.models.fit_parts import fit_each, fit_parts, plan_parts
from stmort.models.forecast import Modelled
from stmort.models.latent.joint_sexes import JointForecast
from stmort.models.registry import build_model
from stmort.panel import Panel

log = logging.getLogger("stmort")


def fit_and_tell(model: Any, panel: Panel, *, cluster: str | None = None, **options: Any) -> list[Fit]:
    """A fit for each sex, or one for them all, and how each went."""
    fits: list[Fit]
    if len(panel.groups) > 1 or len(panel.causes) > 1:
        fits = [fit_parts(model, panel, cluster=cluster, **options)]
    else:
        parts = plan_parts(model, panel, joint_sexes=options.pop("joint_sexes", False))
        fits = fit_each(model, parts, cluster, **options)
    return list(map(tell, fits))


def tell(fit: Fit) -> Fit:
    """Say how a fit went. One that did not converge is an error."""
    for warning in fit.warnings:
        log.warning(warning)
    for note in fit.notes:
        log.info(note)
    solver = [f"{fit.solver} solver"] if fit.solver else []
    title = ", ".join([type(fit.model).__name__, " and ".join(fit.panel.sexes), *solver])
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
@breaks_option
@covariates_option
@click.option(
    "--jump-off", type=click.Choice(["fitted", "observed"]), help="Where a rival's forecast starts."
)
@click.option("--law", metavar="NAME", help="The law of --model law.")
@click.option("--solver", type=click.Choice(SOLVERS), help="[default: chosen from the model and its size]")
@device_option
@click.option(
    "--exact-errors", is_flag=True, help="Standard errors from the exact curvature, which is slower."
)
@click.option("--joint-sexes", is_flag=True, help="Fit women and men together, and add both and their gap.")
@regions_option
@measure_options
@steering_options
@click.option("--cluster", metavar="ADDRESS", help="Fit the parts on the Dask scheduler at this address.")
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
    regions: Regions | None,
    asked: Request,
    steering: Steering,
    cluster: str | None,
    save_fits: bool,
    **options: Any,
) -> None:
    """Fit a model to each sex, group and cause in DATA, and forecast every cell to the year --to.

    With --regions, the tables are of the regions. The report offers them beside the locations.
    """
    check_horizon(panel, to)
    if exact_errors and name not in ("pooled", "geosiler"):
        raise ModelError("--exact-errors is for the models pooled and geosiler.")
    require_measures(asked)
    if asked.measures:
        asked.check_before_fit(panel)
    if regions is not None:
        members_of(regions, panel.locations)  # so that a slip shows before the fit
    steering.check_before_fit(panel, to, asked.options.closure)
    graph = Neighbours.build(neighbours, panel.locations, contiguity) if neighbours else None
    model = build_model(name, neighbours=graph, **options)
    with staged_directory(out) as directory:
        forecasts: list[Modelled] = []
        exact = {"exact_errors": True} if exact_errors else {}
        for fit in fit_and_tell(model, panel, joint_sexes=joint_sexes, cluster=cluster, **exact):
            forecast = fit.forecast(to, draws=draws, seed=seed)._close_by(asked.options.closure)
            if isinstance(forecast, JointForecast):
                forecasts += forecast.by_sex()
            forecasts.append(forecast)
        results = steering.apply_to_each(forecasts, panel)
        if isinstance(forecasts[-1], JointForecast):
            write_sex_gap(directory, results[-1], level, regions)
        if steering.population is not None:
            deaths = [rates.sum(locations=regions).deaths(seed=seed).to_frame(level) for rates in results]
            write_csv(pd.concat(deaths).drop(columns="age"), directory / "deaths.csv")
        if asked.measures:
            closed = replace(asked, options=replace(asked.options, closure=None))  # the draws hold their own
            tables = [closed.tables(rates, explained=False)["estimates"] for rates in results]
            write_csv(pd.concat(tables), directory / "measures.csv")
        if save_fits:
            from stmort.io.saved import save_fit

            for fit in (forecast.fit for forecast in forecasts):
                save_fit(fit, directory / f"fit-{'-'.join(fit.panel.sexes)}.stmort")
        write_forecasts(
            directory,
            results,
            level=level,
            report=report,
            regions=regions,
            boundaries=neighbours,
            notes=data_note(),
        )
        written = sorted(path.name for path in directory.iterdir())
    announce(out, written)
