"""The options that steer a forecast, which any command that makes one can take."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import wraps
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from stmort.cli.help import together
from stmort.cli.lists import Listing
from stmort.cli.measures import single_ages_option
from stmort.io.reader.hints import Hints
from stmort.io.sources import read_sources
from stmort.measures.death_rates import Rates
from stmort.measures.labelled.sums import Summable
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.closure import Choice
from stmort.measures.steering.alignment import aims, aligned
from stmort.measures.steering.population import SURVIVORS, with_population
from stmort.measures.steering.scenario import CONVERGENCE, TAPER, changed, changes_in, check_improvement
from stmort.measures.steering.single_ages import in_single_ages
from stmort.models.split_fit import SplitFit, SplitForecast
from stmort.panel import Panel

log = logging.getLogger("stmort")

NUMBERS = ("ex", "rate", "mx", "factor", "added")


@dataclass(frozen=True, eq=False)
class Steering:
    """The options' values. It is false if they ask for nothing."""

    single_ages: bool = False
    long_term_improvement: float | None = None
    convergence: int = CONVERGENCE
    taper: tuple[float, float] | None = TAPER
    scenario: pd.DataFrame | None = None
    population: Panel | str | None = None
    align: pd.DataFrame | None = None

    def __bool__(self) -> bool:
        asked = self.long_term_improvement, self.scenario, self.population, self.align
        return self.single_ages or any(value is not None for value in asked)

    def apply(self, rates: Rates) -> Rates:
        """Single ages, the scenario, the population, and last alignment, so that its target is met."""
        if self.single_ages:
            rates = rates.single_ages()
        if self.long_term_improvement is not None or self.scenario is not None:
            rates = rates.scenario(
                self.scenario,
                long_term_improvement=self.long_term_improvement,
                convergence=self.convergence,
                taper=self.taper,
            )
        if self.population is not None:
            rates = rates.with_population(self.population)
        if self.align is not None and isinstance(self.population, str):  # they must survive the aligned rates
            left = with_population(aligned(rates, self.align), SURVIVORS)._populations
            rates._populations = {
                key: replace(one, exposure=left[key].exposure) for key, one in rates._populations.items()
            }
        return rates if self.align is None else rates.align(self.align)

    def apply_to_each(self, forecasts: Sequence[Any], panel: Panel) -> list[Rates]:
        """For the forecasts of a panel's sexes. They are steered as one, since one file covers them all."""
        if not self or len(forecasts) == 1:
            return list(map(self.apply, forecasts))
        first = forecasts[0]
        together = getattr(first, "_together", None)
        if together is None:
            fit = SplitFit.of(first.fit.model, panel, [forecast.fit for forecast in forecasts])
            together = SplitForecast(fit, [forecast.draws for forecast in forecasts])
        steered = self.apply(together._close_by(first._closure))
        each = [steered.select(sex=forecast.fit.panel.sex) for forecast in forecasts]
        for rates, forecast in zip(each, forecasts, strict=True):
            rates._origin = forecast
        return each

    def check_before_fit(self, panel: Panel, to: int, closure: Choice = None) -> None:
        """Raise the errors that would follow the fit, by trying made-up rates with the same labels."""
        if not self:
            return
        rates = Summable._made_up(panel, np.arange(panel.years[0], to + 1))
        if self.single_ages:
            rates = in_single_ages(rates, closure, Rules())
        if self.scenario is not None:
            changed(rates, changes_in(self.scenario))
        if self.population is not None:
            rates = with_population(rates, self.population)
        if self.align is not None:
            list(aims(rates, self.align))


def _table(ctx: click.Context, param: click.Parameter, source: Path | None) -> pd.DataFrame | None:
    """Labels stay text, and an empty cell stays empty."""
    if source is None:
        return None
    listing, columns = Listing.read(source, (), likely=NUMBERS), {}
    for name in filter(None, listing.names):
        filled = listing.filled(name)
        is_number = name in NUMBERS and len(filled.rows)
        if is_number and any(cell.endswith("%") for cell in filled.text(name)):
            raise click.BadParameter(f"write {name} without a percent sign: a factor of 90% is 0.9.")
        columns[name] = pd.Series(filled.numbers(name) if is_number else filled.text(name), filled.rows)
    return pd.DataFrame(columns, index=listing.rows)


def _population(ctx: click.Context, param: click.Parameter, source: str | None) -> Panel | str | None:
    if source is None or source == SURVIVORS:
        return source
    if not Path(source).exists():
        raise click.BadParameter(f"{source!r} is neither a file nor {SURVIVORS}.")
    panel = read_sources(source, Hints(is_exposure=True, deaths_splits=("group",))).panel
    for note in dict.fromkeys([*panel.notes, *panel.warnings]):
        (log.warning if note in panel.warnings else log.info)(f"Population file: {note}")
    return panel


def _taper(ctx: click.Context, param: click.Parameter, text: str) -> tuple[float, float] | None:
    if text.strip().lower() == "none":
        return None
    try:
        start, end = map(float, text.split(":"))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not two ages, such as 85:110, or none.") from None
    return start, end


_FILE: dict[str, Any] = {"type": click.Path(path_type=Path), "metavar": "FILE", "callback": _table}
_OPTIONS = [
    single_ages_option,
    click.option(
        "--long-term-improvement",
        type=float,
        metavar="RATE",
        help="A scenario: the yearly fall in death rates converges to this, such as 0.015.",
    ),
    click.option(
        "--convergence",
        type=click.IntRange(1),
        default=CONVERGENCE,
        show_default=True,
        metavar="YEARS",
        help="How long that takes.",
    ),
    click.option(
        "--taper",
        default="{:g}:{:g}".format(*TAPER),
        show_default=True,
        metavar="A:B|none",
        callback=_taper,
        help="The ages over which that rate falls to nothing.",
    ),
    click.option(
        "--scenario",
        **_FILE,
        help="A scenario: a factor or an added rate a row, by any of location,sex,group,cause,age,year.",
    ),
    click.option(
        "--population",
        metavar=f"FILE|{SURVIVORS}",
        callback=_population,
        help="The future population, for deaths.csv and for sums: location,sex,age,year,population. "
        f"{SURVIVORS} carries the last one forward, with no births or migration.",
    ),
    click.option(
        "--align",
        **_FILE,
        help="Move all locations so that their total follows the columns sex,year,ex or sex,age,year,rate.",
    ),
]


def steering_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that reach a command as one `Steering`, named `steering`."""

    @wraps(command)
    def with_steering(*args: Any, **options: Any) -> Any:
        steering = Steering(**{field.name: options.pop(field.name) for field in fields(Steering)})
        if steering.long_term_improvement is not None:
            check_improvement(steering.long_term_improvement, steering.convergence, steering.taper)
        elif (steering.convergence, steering.taper) != (CONVERGENCE, TAPER):
            raise click.UsageError("--convergence and --taper apply to a --long-term-improvement.")
        return command(*args, steering=steering, **options)

    return together(*_OPTIONS)(with_steering)
