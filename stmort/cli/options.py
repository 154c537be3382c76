"""The argument DATA, and the options that every command takes with it."""

import logging
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import Any

import click
import numpy as np

from stmort._core.display import describe_line
from stmort._core.labels import NO_YEAR, LabelError, listed, parse_sex
from stmort._core.parts.settle import ABSENT
from stmort._core.spans import Span
from stmort._core.splits import FURTHER
from stmort.errors import DataError
from stmort.io.read import read_panel
from stmort.io.reader.hints import LABELLED, POPULATION_DATES, ROLES
from stmort.io.reader.publishers.soa import PROBABILITIES
from stmort.measures.checks.data import warn_about, with_doubts_of
from stmort.panel import Panel

log = logging.getLogger("stmort")


class _Span(click.ParamType):
    """`A:B`, `A:`, `:B`, or `A` alone."""

    name = "A:B"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Span:
        ends = value.split(":") if ":" in value else [value, value]
        try:
            low, high = (float(end.strip().removesuffix("+")) if end.strip() else None for end in ends)
        except ValueError:
            self.fail(f"{value!r} is not a range of the form A:B.", param, ctx)
        if low is not None and high is not None and not low <= high:
            self.fail(f"{value!r} runs backwards.", param, ctx)
        return low, high


def _sex(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    try:
        return None if value is None else parse_sex(value)
    except LabelError as error:
        raise click.BadParameter(str(error)) from None


def _filters(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in value for value in values):
        raise click.BadParameter("write it as COLUMN=VALUE.")
    return dict(value.split("=", 1) for value in values)


def _labels(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, dict[str, str]]:
    labels: dict[str, dict[str, str]] = {}
    for value in values:
        axis, _, pair = value.partition(":")
        old, equals, new = pair.rpartition("=")
        if axis not in LABELLED or not equals:
            raise click.BadParameter(f"write it as AXIS:OLD=NEW, where AXIS is one of {', '.join(LABELLED)}.")
        labels.setdefault(axis, {})[old] = new
    return labels


def parse_years(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[int, ...]:
    """Years from a list of single years, ranges `A:B` and stepped ranges `A:B:STEP`."""
    if text is None:
        return ()
    years: list[int] = []
    for item in text.split(","):
        parts = [part.strip() for part in item.split(":")]
        numbers = [int(part) for part in parts if part.isdecimal() and len(part) <= 4]
        if len(numbers) != len(parts) or len(parts) > 3 or numbers[2:] == [0] or numbers[0] > numbers[:2][-1]:
            raise click.BadParameter(f"{item!r} is not a year, a range like 2005:2010, or 2000:2010:5.")
        years += range(numbers[0], numbers[:2][-1] + 1, *numbers[2:])
    return tuple(years)


_OPTIONS: dict[str, dict[str, Any]] = {
    "exposure": {
        "metavar": "FILE",
        "multiple": True,
        "help": "Exposures or population, if DATA has none. Repeat it for several files.",
    },
    "sex": {"metavar": "female|male|both", "callback": _sex, "help": "One sex. [default: each]"},
    "group": {"metavar": "NAME|all", "help": "One group, or their sum. [default: each]"},
    "cause": {"metavar": "NAME|all", "help": "One cause of death, or their sum. [default: each]"},
    "years": {"type": _Span(), "help": "The years to keep, inclusive."},
    "ages": {"type": _Span(), "help": "Keep the age groups that start in this range, inclusive."},
    "drop": {"metavar": "NAME,NAME", "multiple": True, "help": "Locations to leave out."},
    "suppressed": {
        "type": click.Choice(["censored", "missing"]),
        "default": "censored",
        "show_default": True,
        "help": "Whether a suppressed count is known to lie in a range, or left out.",
    },
    "suppressed_range": {
        "type": _Span(),
        "help": "The deaths that Suppressed can hide. [default: 1:9 if DATA prints any zero, else 0:9]",
    },
    "keep_part_years": {"is_flag": True, "help": "Keep a year that DATA covers only in part."},
    **{
        f"{role}_column": {"metavar": "NAME|N", "help": f"The {role} column, by name or position."}
        for role in ROLES
    },
    **{
        f"{axis}_column": {
            "metavar": "NAME|N",
            "multiple": True,
            "help": f"The {axis} column. Several, repeated or with commas between, are crossed.",
        }
        for axis in reversed(FURTHER)
    },
    "only": {
        "metavar": "COLUMN=VALUE",
        "multiple": True,
        "callback": _filters,
        "help": "Read only these rows.",
    },
    "add_up": {"metavar": "COLUMN", "multiple": True, "help": "Sum the rows that this column splits."},
    "absent": {
        "type": click.Choice(ABSENT),
        "help": "What a cause without a row is, in a cell where another cause has one.",
    },
    "label": {
        "metavar": "AXIS:OLD=NEW",
        "multiple": True,
        "callback": _labels,
        "help": "What an unknown label stands for, as in sex:1=male or value:<10=Suppressed.",
    },
    "quantity": {
        "type": click.Choice(["deaths", "rate"]),
        "help": "What DATA's numbers are, if it does not say.",
    },
    "population_date": {
        "type": click.Choice(POPULATION_DATES),
        "help": "When the population was counted. [default: as the file says, or else mid-year]",
    },
    "sheet": {"metavar": "NAME", "help": "The worksheet of a workbook, or the object of an R file."},
    "exposure_sheet": {"metavar": "NAME", "help": "The worksheet of the exposures."},
    "encoding": {"metavar": "NAME", "help": "A code page other than Unicode or Western European."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark, if unclear."},
    "dash": {"type": click.Choice(["zero", "missing"]), "help": "What a dash among the numbers means."},
    "rate_per": {"type": float, "metavar": "N", "help": "The person-years that rates are per."},
}


def data_options(
    command: Callable[..., Any], *, needs_rates: bool = True, default_year: int | None = None
) -> Callable[..., Any]:
    """Add DATA and its options to a command, which receives them as `panel`, read and selected."""

    @wraps(command)
    def with_panel(*args: Any, data: tuple[str, ...], **options: Any) -> Any:
        reading = {name: options.pop(name) for name in _OPTIONS}
        if options.get("probabilities"):
            reading["quantity"] = "probability"
        panel = load_panel(data, default_year=default_year, explain=options.pop("explain", False), **reading)
        if needs_rates and PROBABILITIES in panel.warnings:
            raise DataError(
                "DATA holds probabilities of dying, and not rates. Use stmort lifetable --probabilities."
            )
        if needs_rates and not panel.has_counts and np.isnan(panel.rates).all():
            raise DataError(
                "No cell has both deaths and exposure. Give a table of exposures with --exposure."
            )
        warn_about(panel)
        return command(*args, panel=panel, **options)

    for name, settings in reversed(_OPTIONS.items()):
        click.option(f"--{name.replace('_', '-')}", **settings)(with_panel)
    return click.argument("data", nargs=-1, required=True)(with_panel)


any_data_options = partial(data_options, needs_rates=False)
"""For a command that can do with deaths alone."""

schedule_options = partial(data_options, default_year=NO_YEAR)
"""For a command that takes each year by itself, and so can do with a table that names none."""


def data_note() -> str:
    """The running command's DATA without its folders, as a report's note."""
    names = (Path(file).name for file in click.get_current_context().params["data"])
    return f"The data are from {listed(names, 3)}."


def load_panel(
    data: tuple[str, ...],
    *,
    exposure: tuple[str, ...] = (),
    sex: str | None = None,
    group: str | None = None,
    cause: str | None = None,
    years: Span | None = None,
    ages: Span | None = None,
    drop: tuple[str, ...] = (),
    suppressed: str = "censored",
    suppressed_range: Span | None = None,
    label: dict[str, dict[str, str]] | None = None,
    **reading: Any,
) -> Panel:
    """Read and select as the options say. `reading` is for `read_panel`, with `age_column` and the like."""
    columns = {role: name for role in (*ROLES, *FURTHER) if (name := reading.pop(f"{role}_column", None))}
    if suppressed_range is not None:
        low, high = suppressed_range
        if high is None:
            raise DataError("--suppressed-range needs an upper end, as in 1:9.")
        reading["suppressed_range"] = (low or 0, high)
    whole = read_panel(data, exposure=exposure or None, columns=columns, labels=label, years=years, **reading)
    names = [name for text in drop for name in split_names(text, whole.locations)]
    every_cause = whole.select(sex=sex, group=group, ages=ages, drop=names, suppressed=suppressed)
    panel = every_cause.select(cause=cause)
    if panel.causes and panel is not every_cause:
        panel = with_doubts_of(panel, every_cause)
    if panel is not whole:
        log.info(f"Selected {describe_line(panel)}.")
    return panel


def split_names(text: str, locations: tuple[str, ...]) -> list[str]:
    """Cut at commas, except within a label such as `Korea, Republic of`."""
    pieces, names = text.split(","), []
    while pieces:
        sizes = range(len(pieces), 1, -1)
        size = next((n for n in sizes if ",".join(pieces[:n]).strip() in locations), 1)
        names.append(",".join(pieces[:size]).strip())
        pieces = pieces[size:]
    return [name for name in names if name]
