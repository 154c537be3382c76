"""`stmort forecast`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import pandas as pd

from stmort.cli.help import subcommand
from stmort.cli.lists import regions_option
from stmort.cli.measures import measure_options, require_measures
from stmort.cli.models import (
    cluster_option,
    fit_and_tell,
    joint_sexes_option,
    model_option,
    model_settings,
    models_for,
    outlook_options,
    save_fits_option,
)
from stmort.cli.options import data_note, data_options
from stmort.cli.results import output_options, results_folder, to_option, write_forecasts, write_sex_gap
from stmort.cli.steering import Steering, steering_options
from stmort.errors import ModelError
from stmort.io.write import write_csv
from stmort.measures.answers.request import Request
from stmort.measures.lifetable.regions import Regions, members_of
from stmort.models.base import check_horizon
from stmort.models.forecast import Modelled
from stmort.models.latent.joint_sexes import JointForecast
from stmort.panel import Panel


@subcommand(
    "forecast",
    first="--to --out --exposure --neighbours --sex --years --ages",
    examples=[
        "stmort forecast denmark --ages 50:99 --to 2040 --out out",
        "stmort forecast export.txt --neighbours us-states --to 2030 --out out",
    ],
)
@data_options
@to_option
@output_options
@model_option
@model_settings
@outlook_options
@joint_sexes_option()
@click.option(
    "--exact-errors", is_flag=True, help="Standard errors from the exact curvature, which is slower."
)
@regions_option
@measure_options
@steering_options
@cluster_option
@save_fits_option
def command(
    panel: Panel,
    to: int,
    out: Path,
    level: float,
    draws: int | None,
    seed: int,
    report: bool,
    model: str,
    exact_errors: bool,
    joint_sexes: bool,
    regions: Regions | None,
    asked: Request,
    steering: Steering,
    cluster: str | None,
    save_fits: bool,
    **settings: Any,
) -> None:
    """Fit a model to each sex, group and cause in DATA, and forecast every cell to the year --to.

    Writes forecast.csv, life_expectancy.csv, fit.json and report.html. --measure adds measures.csv, and
    --joint-sexes adds both sexes and sex_gap.csv. With --regions, the tables are of the regions.
    """
    check_horizon(panel, to)
    if exact_errors and model not in ("pooled", "geosiler"):
        raise ModelError("--exact-errors is for the models pooled and geosiler.")
    require_measures(asked)
    if asked.measures:
        asked.check_before_fit(panel)
    if regions is not None:
        members_of(regions, panel.locations)  # so that a slip shows before the fit
    steering.check_before_fit(panel, to, asked.options.closure)
    (chosen,) = models_for(panel, model, **settings)
    with results_folder(out) as directory:
        forecasts: list[Modelled] = []
        exact = {"exact_errors": True} if exact_errors else {}
        for fit in fit_and_tell(chosen, panel, joint_sexes=joint_sexes, cluster=cluster, **exact):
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
            boundaries=settings["neighbours"],
            measures=asked.measures or (),
            standard=asked.options.standard,
            notes=data_note(),
        )
