"""`stmort trend`."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from stmort._core.labels import LabelError, listed, parse_sex
from stmort.cli.help import subcommand
from stmort.cli.models import device_option, fit_and_tell, shocks_option
from stmort.cli.options import data_note, data_options
from stmort.cli.results import output_options, results_folder, to_option, write_forecasts
from stmort.errors import DataError, StmortError
from stmort.io.write import write_csv, write_json
from stmort.measures.lifetable.columns import age_index
from stmort.models.base import check_horizon
from stmort.models.trend import TrendChangeCBD, TrendPool
from stmort.models.trend.indices import YOUNGEST_SUITED
from stmort.models.trend.model import INTERVALS, SLOPES
from stmort.models.trend.pooling import POOLINGS
from stmort.models.trend.reference import AGES
from stmort.panel import Panel

log = logging.getLogger("stmort")

USUAL_AGE = 65
USUAL_PATHS, FEWEST_PATHS, ALL_PATHS = 10_000, 2_000, 40_000  # for each population, and for all together


def _weights(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, float] | None:
    try:
        pairs = [(name, float(weight)) for name, weight in (value.rsplit("=", 1) for value in values)]
    except ValueError:
        raise click.BadParameter("write it as USA=2 or USA:male=2.") from None
    if repeated := [name for name, count in Counter(name for name, _ in pairs).items() if count > 1]:
        raise click.BadParameter(f"{repeated[0]} is given twice.")
    return dict(pairs) or None


@subcommand(
    "trend",
    first="--to --out --sex --ages --pooling --target",
    examples=[
        "stmort trend denmark --sex male --to 2060 --out out",
        "stmort trend hmd-folder --target USA:male --pooling joint --to 2060 --out out",
    ],
)
@data_options
@to_option
@output_options
@click.option(
    "--pooling",
    type=click.Choice(POOLINGS),
    default="none",
    show_default=True,
    help="How other populations inform the chance and size of trend changes.",
)
@click.option(
    "--target", metavar="LOCATION[:SEX]", help="Forecast only this one; the rest of DATA still pools."
)
@click.option(
    "--reference",
    type=click.Choice(["hmd", "none"]),
    default="hmd",
    show_default=True,
    help="Whether the 32 bundled populations join the pool.",
)
@click.option(
    "--weights",
    "--weight",
    "weights",
    metavar="LOCATION[:SEX]=W",
    multiple=True,
    callback=_weights,
    help="A weight in the pool. Repeat it: those not named have none. [default: years of data]",
)
@click.option(
    "--credibility", default=0.5, show_default=True, help="The target's own share, in that pooling."
)
@click.option(
    "--intervals",
    type=click.Choice(INTERVALS),
    default="calibrated",
    show_default=True,
    help="Start paths from a filter over all histories of changes, or from the paper's best broken lines.",
)
@click.option(
    "--slopes",
    type=click.Choice(SLOPES),
    default="free",
    show_default=True,
    help="Reverting slopes turn back towards a long-run pace, which keeps distant tails plausible.",
)
@shocks_option
@click.option(
    "--parameter-uncertainty/--no-parameter-uncertainty",
    default=True,
    show_default=True,
    help="Whether each path draws its own chance and size of changes.",
)
@click.option(
    "--at-age", type=float, metavar="AGE", help="The age in longevity.csv. [default: 65, or the nearest]"
)
@click.option(
    "--interest",
    type=click.FloatRange(-1, 1, min_open=True, max_open=True),
    default=0.02,
    show_default=True,
    help="The annuity's yearly rate, as a fraction.",
)
@device_option
def command(
    panel: Panel,
    to: int,
    out: Path,
    level: float,
    draws: int | None,
    seed: int,
    report: bool,
    target: str | None,
    reference: str,
    at_age: float | None,
    interest: float,
    device: str | None,
    **options: Any,
) -> None:
    """Forecast old-age mortality to the year --to, by the CBD model with random changes of trend.

    DATA is one population or many, such as a folder of HMD files. Besides the files of `forecast`, this
    writes trend.json (the changes found) and longevity.csv (life expectancy and annuities, with their tails).
    """
    panel._require_unsplit()
    options["shocks"] = options["shocks"] or ()
    model = TrendChangeCBD(reference="hmd" if reference == "hmd" else None, **options)
    if click.get_current_context().params["ages"] is None:
        panel = _old_ages(panel)
    wanted = panel if target is None else _target(panel, target)
    check_horizon(wanted, to)
    starts = panel.ages.starts
    age = starts[
        np.argmin(np.abs(starts - USUAL_AGE)) if at_age is None else age_index(panel.ages, at_age)[0]
    ]

    with results_folder(out) as directory:
        model = _pooled_across(model, panel)
        fits: list[Any] = fit_and_tell(model, wanted)
        trends = [entry for fit in fits for entry in fit.trends()]
        _tell(trends)
        write_json(trends[0] if len(trends) == 1 else trends, directory / "trend.json")
        forecasts = [fit.forecast(to, draws=draws, seed=seed) for fit in fits]
        write_forecasts(directory, forecasts, level=level, report=report, notes=data_note())

        paths = draws or int(np.clip(ALL_PATHS // len(trends), FEWEST_PATHS, USUAL_PATHS))
        valuing = {"age": age, "interest": interest, "level": level, "draws": paths, "seed": seed}
        try:
            values = pd.concat([fit.longevity(to, **valuing) for fit in fits])
        except StmortError as error:
            log.warning(f"No longevity.csv is written. {error}")
        else:
            write_csv(values, directory / "longevity.csv")
            log.info(f"Valued {paths:,} paths at age {age:g}, with annuities due at {interest:.2%} interest.")


def _old_ages(panel: Panel) -> Panel:
    """Data for a whole life are cut to the ages that CBD is made for."""
    starts, (youngest, oldest) = panel.ages.starts, AGES
    if starts[0] >= YOUNGEST_SUITED or np.sum((starts >= youngest) & (starts <= oldest)) < 2:
        return panel
    log.info(f"CBD suits old ages, so only {youngest} to {oldest} are used. Choose others with --ages.")
    return panel.select(ages=AGES)


def _target(panel: Panel, name: str) -> Panel:
    """One location, and perhaps one sex, over the years for which it has data."""
    location, colon, sex = name.rpartition(":")
    try:
        whole = name in panel.locations or not colon
        own = panel.select(locations=name) if whole else panel.select(locations=location, sex=parse_sex(sex))
    except LabelError as error:
        raise DataError(f"The target is LOCATION or LOCATION:SEX, not {name!r}. {error}") from None
    years = own.years[(own.suppressed | ~np.isnan(own.rates)).any(axis=(0, 1, 2))]
    if not years.size:
        raise DataError(f"The target {name} has no data in the years and ages selected.")
    return own.select(years=(years[0], years[-1]))


def _pooled_across(model: TrendChangeCBD, panel: Panel) -> TrendChangeCBD:
    """The model with every location and sex of the data in its pool. A fit alone would see one sex."""
    if model.pooling == "none" and model.slopes == "free":
        return model
    pool = TrendPool() if model.reference is None else TrendPool.bundled()
    return replace(model, reference=pool.with_panel(panel, shocks=model.shocks))


def _tell(trends: Sequence[dict[str, Any]]) -> None:
    if pool := trends[0]["pooled_with"]:
        log.info(f"Pooled {len(pool)} populations: {listed(pool)}.")
    for entry in trends:
        level = entry["kappa1"]
        years = max(level["fits"], key=lambda fit: fit["weight"])["years"]
        past = f"changed trend in {listed(years, len(years))}" if years else "kept one trend"
        chance = (level["recent"] or level)["p"]
        log.info(
            f"{entry['location']} ({entry['sex']}): kappa1 most likely {past}; "
            f"a new change has a chance of {chance:.1%} a year."
        )
