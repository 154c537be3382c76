"""`stmort backtest`: score models on years that they have not seen."""

import logging
import sys
from pathlib import Path
from typing import Any

import click

from stmort._core.files import staged_directory
from stmort.cli.earlier import set_aside
from stmort.cli.lists import covariates_option
from stmort.cli.options import breaks_option, data_note, data_options, parse_years, shocks_option
from stmort.cli.results import device_option
from stmort.errors import ModelError
from stmort.geography import Neighbours
from stmort.io.write import write_csv
from stmort.models.registry import MODEL_NAMES, build_model
from stmort.panel import Panel
from stmort.validation import backtest

log = logging.getLogger("stmort")


@click.command("backtest")
@data_options
@click.option(
    "--models",
    default="pooled,lee-carter,no-change,national-drift",
    show_default=True,
    metavar="A,B",
    help=f"Any of {', '.join(MODEL_NAMES)}.",
)
@click.option(
    "--origins",
    callback=parse_years,
    metavar="Y,A:B[:STEP]",
    help="The last years fitted.  [default: the one that holds out the last years]",
)
@click.option("--horizon", type=int, required=True, help="Years forecast after each origin.")
@click.option("--window", type=int, help="Fit only this many years up to each origin.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="Output folder.")
@click.option("--neighbours", metavar="us-states|FILE", help="For the models that use them, and for maps.")
@click.option("--likelihood", help="For the models that offer a choice.")
@shocks_option
@breaks_option
@covariates_option
@device_option
@click.option("--draws", type=int, help="Draws of each forecast.  [default: 1000, fewer for huge panels]")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--cluster", metavar="ADDRESS", help="Run the folds on the Dask scheduler at this address.")
@click.option("--no-report", is_flag=True, help="Write no report.html.")
def command(
    panel: Panel,
    models: str,
    origins: tuple[int, ...],
    horizon: int,
    window: int | None,
    out: Path,
    neighbours: str | None,
    likelihood: str | None,
    shocks: tuple[int, ...] | None,
    breaks: tuple[int | tuple[str, int], ...] | None,
    covariates: tuple[Any, ...] | None,
    device: str | None,
    draws: int | None,
    seed: int,
    cluster: str | None,
    no_report: bool,
) -> None:
    """Score forecasts on years that the models have not seen.

    Writes scores.csv, folds.csv and report.html, and prints the overall scores. Each group and cause is
    scored in part_scores.csv. Finished folds are kept in OUT/folds, so the same command resumes an
    interrupted run.
    """
    # Built once, here: a mistake shows before any fit, and a cluster's workers need no file.
    graph = Neighbours.build(neighbours, panel.locations) if neighbours else None
    options: dict[str, Any] = {
        "neighbours": graph,
        "likelihood": likelihood,
        "shocks": shocks,
        "device": device,
    }
    names = [name.strip() for name in models.split(",") if name.strip()]
    chosen = {
        name: build_model(name, lenient=True, breaks=breaks, covariates=covariates, **options)
        for name in names
    }
    if covariates and not any(getattr(model, "covariates", ()) for model in chosen.values()):
        raise ModelError("None of these models takes --covariates: leave it out, or add pooled to --models.")
    with staged_directory(out) as stage:
        result = backtest(
            panel,
            chosen,
            origins=origins or None,
            horizon=horizon,
            window=window,
            draws=draws,
            seed=seed,
            checkpoint=out / "folds",
            cluster=cluster,
            device=device,
        )
        if result.scores.empty and result.parts.empty:
            raise ModelError("Every fold failed, so there are no scores.")
        write_csv(result.scores, stage / "scores.csv")
        write_csv(result.folds, stage / "folds.csv")
        if not result.parts.empty:
            write_csv(result.parts, stage / "part_scores.csv")
        if result.scores.empty:
            log.warning("Every fold failed in some group or cause, so only part_scores.csv has scores.")
        elif not no_report:
            from stmort.report import write_backtest_report

            write_backtest_report(stage / "report.html", result, boundaries=neighbours, notes=data_note())
        written = [path.name for path in stage.iterdir()]
    set_aside(out, written)
    write_csv(result.by("overall"), sys.stdout)
    log.info(f"Scored {len(result.folds) - len(result.failures)} of {len(result.folds)} folds, in {out}.")
