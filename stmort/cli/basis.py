"""What `stmort value` and `stmort tables` have in common: from DATA to a scheme's rates, and their files."""

import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import Any

import click
import pandas as pd

from stmort._core.workbook import write_workbook
from stmort.cli.help import together
from stmort.cli.lists import Listing
from stmort.cli.models import joint_sexes_option, model_option, outlook_options, shocks_option, tell
from stmort.cli.results import level_option, out_option, seed_option
from stmort.cli.steering import Steering, steering_options
from stmort.io.write import write_csv
from stmort.measures.death_rates import Rates
from stmort.models.base import check_horizon
from stmort.models.fit_parts import fit_parts
from stmort.models.registry import build_model
from stmort.models.relational.relations import RELATIONS
from stmort.panel import Panel
from stmort.pricing import experience as experiences
from stmort.pricing.rows import Rows

log = logging.getLogger("stmort")


def read_rows(path: Path, required: Collection[str], numbers: Collection[str]) -> pd.DataFrame:
    """A file's columns as text, but for the `numbers`, which may have gaps. Rows go by their line."""
    listing = Listing.read(path, required)
    columns = []
    for name in filter(None, listing.names):
        column = pd.Series(listing.text(name), listing.rows + 1, name=name)
        if name in numbers:
            filled = listing.filled(name)
            values = filled.numbers(name) if len(filled.rows) else None
            is_percent = column[column != ""].str.endswith("%").all()
            column = pd.Series(values, filled.rows + 1, float, name).reindex(column.index) / 100**is_percent
        columns.append(column)
    return pd.concat(columns, axis=1).rename_axis("line")


def _experience(ctx: click.Context, param: click.Parameter, path: Path | None) -> pd.DataFrame | None:
    return None if path is None else read_rows(path, experiences.REQUIRED, experiences.NUMBERS)


@dataclass(frozen=True, eq=False)
class Projection:
    """How to get from a panel to the rates that are valued."""

    model: str
    shocks: tuple[int, ...] | None
    future_crises: bool | None
    catch_up: bool | None
    joint_sexes: bool | None
    experience: pd.DataFrame | None
    by: str | None
    relation: str | None
    steering: Steering

    def rates(self, panel: Panel, to: int, draws: int, seed: int) -> Rates:
        check_horizon(panel, to)
        if self.experience is not None:  # so that a slip shows before the fit
            experiences.check_before_fit(Rows(self.experience, "the experience"), self.by, panel, to)
        elif self.by or self.relation:
            raise click.UsageError("--by and --relation need --experience.")
        self.steering.check_before_fit(panel, to)
        model = build_model(
            self.model, shocks=self.shocks, future_crises=self.future_crises, catch_up=self.catch_up
        )
        fit = fit_parts(panel, model, joint_sexes=self.joint_sexes)
        log.info(f"The model {self.model} is fitted to {panel.years[0]}-{panel.years[-1]}.")
        rates = self.steering.apply(tell(fit).forecast(to, draws=draws, seed=seed))
        if self.experience is None:
            return rates
        relation = self.relation or "odds"
        return experiences.scheme_rates(rates, self.experience, by=self.by, relation=relation, seed=seed)


def projection_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that reach a command as `projection`, and `out`, `level` and `seed`."""

    @wraps(command)
    def with_projection(*args: Any, **options: Any) -> Any:
        own = {field.name: options.pop(field.name) for field in fields(Projection)}
        return command(*args, projection=Projection(**own), **options)

    return together(
        out_option,
        model_option,
        shocks_option,
        outlook_options,
        joint_sexes_option(default=None),
        click.option(
            "--experience",
            type=click.Path(path_type=Path),
            metavar="FILE",
            callback=_experience,
            help="A scheme's own sex, age, year, deaths and exposure, with any pension.",
        ),
        click.option(
            "--by",
            type=click.Choice(experiences.WEIGHTS),
            help="How the experience is weighted. [default: amounts, if it has them]",
        ),
        click.option(
            "--relation",
            type=click.Choice(list(RELATIONS)),
            help="How the scheme's rates follow the population's. [default: odds]",
        ),
        level_option,
        seed_option,
        steering_options,
    )(with_projection)


def experience_table(rates: Any, level: float) -> dict[str, pd.DataFrame]:
    is_scheme = isinstance(rates, experiences.SchemeRates)
    return {"experience": rates.actual_over_expected(level)} if is_scheme else {}


def write_results(
    book: Path, tables: dict[str, pd.DataFrame], sheets: dict[str, pd.DataFrame], said: tuple[list[str], ...]
) -> None:
    """The `tables` as CSV, and the `sheets` as a workbook. Both come with the notes and the warnings."""
    notes, warnings = said
    record = pd.DataFrame(
        [("warning", text) for text in warnings] + [("note", text) for text in notes],
        columns=["kind", "text"],
    )
    for name, table in {**tables, f"{book.stem}_notes": record}.items():
        write_csv(table, book.with_name(f"{name}.csv"))
    write_workbook({**sheets, "notes": record}, book)
