"""The options that choose a model, and fitting it for a command."""

import logging
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click
import pandas as pd

from stmort.cli.help import together
from stmort.cli.lists import Listing
from stmort.cli.options import parse_years
from stmort.engine.devices import on_device
from stmort.engine.latent.solvers.choose import SOLVERS
from stmort.errors import ConvergenceError, DataError
from stmort.geography import Neighbours
from stmort.likelihoods import LIKELIHOOD_NAMES
from stmort.models.base import Fit, Model
from stmort.models.fit_parts import fit_each, fit_parts, plan_parts, shared_options
from stmort.models.registry import MODEL_NAMES, build_model
from stmort.panel import Panel

log = logging.getLogger("stmort")


class _ModelName(click.Choice):
    """Its choices are the registry's own view, which takes in the models that are registered later."""

    def __init__(self) -> None:
        super().__init__(())
        self.choices: Any = MODEL_NAMES


class _ModelOption(click.Option):
    """Lists the models in its help, where so many can be wrapped."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        flag, text = super().get_help_record(ctx) or ("", "")
        return flag, text.replace("MODELS", ", ".join(MODEL_NAMES))


def _shocks(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[int, ...] | None:
    """None leaves the choice to the model, and no years turn its search off."""
    if text is None:
        return None
    return () if text.strip().lower() == "none" else parse_years(ctx, param, text)


def _breaks(ctx: click.Context, param: click.Parameter, items: tuple[str, ...]) -> tuple[Any, ...] | None:
    """Each is a year, or a cause with its year."""
    breaks: list[Any] = []
    for item in items:
        cause, _, years = item.rpartition("=")
        for year in parse_years(ctx, param, years):
            breaks.append((cause.strip(), year) if cause.strip() else year)
    return tuple(breaks) or None


def _covariates(ctx: click.Context, param: click.Parameter, source: Path | None) -> tuple[Any, ...] | None:
    """A covariate may have gaps, so long as they are in places that the data do not have."""
    if source is None:
        return None
    from stmort.models.latent.covariates import as_covariates
    from stmort.terms.covariate import LABELS

    listing = Listing.read(source, ("location",))
    if "" in listing.names or len(set(listing.names)) < len(listing.names):
        raise DataError(f"Each column of {source} needs a name of its own. It has {','.join(listing.names)}.")
    columns = {}
    for name in listing.names:
        filled = listing if name in LABELS else listing.filled(name)
        try:
            values = filled.labels(name) if name in LABELS else filled.numbers(name)
        except DataError as error:
            fault = str(error).partition(". Leave")[0].rstrip(".")  # the reader's advice is for DATA
            raise DataError(f"{fault}. Give each covariate as numbers, and remove other columns.") from None
        columns[name] = pd.Series(values, filled.rows + 1)
    return as_covariates(pd.DataFrame(columns))


def device_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `--device`, which reaches a command as `device`. The whole command runs there."""

    @click.option(
        "--device",
        metavar="cpu|gpu|gpu:N",
        help="Where to compute. [default: a GPU for large work, and otherwise the CPU]",
    )
    @wraps(command)
    def on_chosen_device(*args: Any, device: str | None, **options: Any) -> Any:
        with on_device(device):
            return command(*args, device=device, **options)

    return on_chosen_device


def joint_sexes_option(default: bool | None = False) -> Any:
    """`joint_sexes`, as `fit_parts` takes it."""
    usual = "together, where the model can" if default is None else "apart"
    return click.option(
        "--joint-sexes/--sexes-apart",
        default=default,
        help=f"Fit women and men together, as their gap and their sum need, or apart. [default: {usual}]",
    )


model_option = click.option(
    "--model",
    cls=_ModelOption,
    type=_ModelName(),
    metavar="NAME",
    default="pooled",
    show_default=True,
    help="One of MODELS.",
)
shocks_option = click.option(
    "--shocks",
    metavar="YEAR,A:B|none",
    callback=_shocks,
    help="Years to keep out of the trend. [default: pooled finds its own, and other models have none]",
)
outlook_options = together(
    click.option(
        "--future-crises",
        is_flag=True,
        default=None,
        help="For pooled: add future wars and epidemics, as frequent and as large as those of 1900-2019.",
    ),
    click.option(
        "--no-catch-up",
        "catch_up",
        flag_value=False,
        default=None,
        help="For pooled: do not expect these people to catch up with the leading countries.",
    ),
)
cluster_option = click.option(
    "--cluster", metavar="ADDRESS", help="Run the fits on the Dask scheduler at this address."
)
save_fits_option = click.option("--save-fits", is_flag=True, help="Also write each fit, for stmort.load_fit.")

# The arguments of `models_for`, which every command that fits a regional model takes alike.
model_settings = together(
    click.option(
        "--neighbours",
        metavar="us-states|us-counties|FILE",
        help="Which places inform each other: bundled boundaries, pairs or polygons. Also for maps.",
    ),
    click.option(
        "--contiguity",
        type=click.Choice(["queen", "rook"]),
        default="queen",
        show_default=True,
        help="Whether polygons that meet at a point are neighbours, or only those with a common edge.",
    ),
    shocks_option,
    click.option(
        "--breaks",
        metavar="[CAUSE=]YEAR",
        multiple=True,
        callback=_breaks,
        help="The first year under a new coding of causes, such as ICD-10. Repeat it for several causes.",
    ),
    click.option(
        "--covariates",
        type=click.Path(path_type=Path),
        metavar="FILE",
        callback=_covariates,
        help="For pooled: the column location, and a column for each covariate, such as deprivation.",
    ),
    click.option(
        "--likelihood",
        type=click.Choice(LIKELIHOOD_NAMES),
        help="How deaths vary about their rates. [default: the model's own]",
    ),
    click.option("--law", metavar="NAME", help="The law of mortality, for the model called law."),
    click.option(
        "--jump-off",
        type=click.Choice(["fitted", "observed"]),
        help="Which rates a rival's forecast starts from. [default: fitted]",
    ),
    click.option(
        "--solver",
        type=click.Choice(SOLVERS),
        help="The linear solver. [default: chosen from the model and its size]",
    ),
    device_option,
)


def models_for(
    panel: Panel, *names: str, neighbours: str | None, contiguity: str, **settings: Any
) -> list[Model]:
    """The named models. Their neighbours are built once, so a cluster's workers need no file."""
    graph = Neighbours.build(neighbours, panel.locations, contiguity) if neighbours else None
    return [build_model(name, neighbours=graph, **settings) for name in names]


def fit_and_tell(
    model: Any, panel: Panel, *, joint_sexes: bool = False, cluster: str | None = None, **options: Any
) -> list[Fit]:
    """A fit for each sex, or one for them all, and how each went."""
    if len(panel.groups) > 1 or len(panel.causes) > 1:
        return [tell(fit_parts(panel, model, joint_sexes=joint_sexes, cluster=cluster, **options))]
    parts = plan_parts(model, panel, joint_sexes=joint_sexes)
    return list(map(tell, fit_each(model, parts, cluster, **shared_options(model, panel), **options)))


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
