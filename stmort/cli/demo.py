"""`stmort demo`."""

import logging
import sys
from pathlib import Path

import click

from stmort.cli.help import subcommand
from stmort.cli.models import device_option, fit_and_tell
from stmort.cli.results import results_folder, write_forecasts
from stmort.geography import Neighbours
from stmort.io.read import read_panel
from stmort.io.write import write_csv
from stmort.models.registry import build_model
from stmort.validation import backtest

log = logging.getLogger("stmort")

HELD_OUT, TO = 5, 2040
SIMULATED = (
    "These data are simulated: the states have their real names, borders and rough sizes, and no more."
)


@subcommand("demo", first="--out", examples=["stmort demo"])
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="stmort-demo",
    show_default=True,
    metavar="DIR",
    help="The folder to write in.",
)
@device_option
def command(out: Path, device: str | None) -> None:
    """Score the default model against Lee-Carter on a simulated US panel, then forecast it."""
    panel = read_panel("simulated-us")
    graph = Neighbours.build("us-states", panel.locations)
    models = {name: build_model(name, neighbours=graph) for name in ("pooled", "lee-carter")}
    with results_folder(out) as directory:
        log.info(f"Scoring both models on the last {HELD_OUT} years. A first run also compiles the kernels.")
        scored = backtest(panel, models, horizon=HELD_OUT)
        forecasts = [fit.forecast(TO) for fit in fit_and_tell(models["pooled"], panel)]
        write_csv(scored.scores, directory / "scores.csv")
        write_forecasts(
            directory,
            forecasts,
            level=95,
            report=True,
            boundaries="us-states",
            backtest=scored,
            title="A forecast of simulated US mortality",
            notes=[SIMULATED],
        )
    overall = scored.by("overall")
    write_csv(overall[["model", "sex", "deviance", "rmse", "coverage95"]], sys.stdout)
    deviance = overall.groupby("model")["deviance"].mean()
    ratio = deviance["pooled"] / deviance["lee-carter"]
    log.info(f"On simulated data, Pooled has {ratio:.2f} of Lee-Carter's deviance.")
