"""`stmort backtest`: score models on years that they have not seen."""

import logging
import sys
from pathlib import Path
from typing import Any

import click

from stmort.cli.help import subcommand
from stmort.cli.models import cluster_option, model_settings, models_for
from stmort.cli.options import data_note, data_options, parse_years
from stmort.cli.results import draws_option, out_option, report_option, results_folder, seed_option
from stmort.errors import ModelError
from stmort.io.write import write_csv
from stmort.models.registry import MODEL_NAMES
from stmort.panel import Panel
from stmort.validation import backtest

log = logging.getLogger("stmort")


@subcommand(
    "backtest",
    first="--horizon --out --models --origins --exposure --neighbours",
    examples=["stmort backtest denmark --ages 50:89 --models pooled,lee-carter --horizon 6 --out out"],
)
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
@click.option("--horizon", type=int, required=True, metavar="N", help="Years forecast after each origin.")
@click.option("--window", type=int, metavar="N", help="Fit only this many years up to each origin.")
@out_option
@model_settings
@draws_option
@seed_option
@cluster_option
@report_option
def command(
    panel: Panel,
    models: str,
    origins: tuple[int, ...],
    horizon: int,
    window: int | None,
    out: Path,
    draws: int | None,
    seed: int,
    cluster: str | None,
    report: bool,
    **settings: Any,
) -> None:
    """Score forecasts on years that the models have not seen.

    Writes scores.csv, folds.csv and report.html, and prints the overall scores. Each group and cause is
    scored in part_scores.csv. Finished folds are kept in OUT/folds, so the same command resumes an
    interrupted run.
    """
    names = [name.strip() for name in models.split(",") if name.strip()]
    chosen = dict(zip(names, models_for(panel, *names, lenient=True, **settings), strict=True))
    if settings["covariates"] and not any(getattr(model, "covariates", ()) for model in chosen.values()):
        raise ModelError("None of these models takes --covariates: leave it out, or add pooled to --models.")
    with results_folder(out) as stage:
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
            device=settings["device"],
        )
        if result.scores.empty and result.parts.empty:
            raise ModelError("Every fold failed, so there are no scores.")
        write_csv(result.scores, stage / "scores.csv")
        write_csv(result.folds, stage / "folds.csv")
        if not result.parts.empty:
            write_csv(result.parts, stage / "part_scores.csv")
        if result.scores.empty:
            log.warning("Every fold failed in some group or cause, so only part_scores.csv has scores.")
        elif report:
            from stmort.report import write_backtest_report

            boundaries = settings["neighbours"]
            write_backtest_report(stage / "report.html", result, boundaries=boundaries, notes=data_note())
    write_csv(result.by("overall"), sys.stdout)
    log.info(f"Scored {len(result.folds) - len(result.failures)} of {len(result.folds)} folds, in {out}.")
