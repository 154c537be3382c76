"""The options that choose measures, which `estimate`, `forecast` and `excess` share."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click
import numpy as np

from stmort._core.age_labels import parse_ages
from stmort._core.labels import LabelError
from stmort.cli.help import together
from stmort.cli.lists import Listing, closure_option
from stmort.errors import DataError
from stmort.measures.answers.request import Request
from stmort.measures.catalogue import MEASURES, Options, kind_of
from stmort.measures.lifetable.standards import STANDARDS, Standard
from stmort.measures.lifetable.years_lived import A0_RULES, AX_RULES


def _measures(ctx: click.Context, param: click.Parameter, text: str | None) -> list[str] | None:
    names = None if text is None else [name.strip() for name in text.split(",")]
    for name in names or ():
        kind_of(name)
    return names


def _standard(ctx: click.Context, param: click.Parameter, source: str | None) -> Standard | None:
    """A name, or a file's people by the start of each age group."""
    if source is None or source in STANDARDS:
        return source
    if not Path(source).exists():
        raise click.BadParameter(f"{source!r} is neither a file nor one of {', '.join(STANDARDS)}.")
    listing = Listing.read(Path(source), ("age", "population"))
    try:
        ages = parse_ages(listing.labels("age"))
    except (LabelError, DataError) as error:
        raise DataError(f"The ages of the standard {source} cannot be read. {error}") from None
    nobody = {float(end): 0.0 for end in ages.ends if np.isfinite(end)}  # in any gap, and after a closed end
    return nobody | dict(zip(ages.starts.tolist(), listing.numbers("population").tolist(), strict=True))


def _a0(ctx: click.Context, param: click.Parameter, value: str) -> str | float:
    try:
        return float(value)
    except ValueError:
        return value


standard_option = click.option(
    "--standard",
    metavar="|".join([*STANDARDS, "FILE"]),
    callback=_standard,
    help="The standard population, or a file with the columns age,population. [default: who]",
)
a0_option = click.option(
    "--a0",
    default="andreev-kingkade",
    metavar="|".join([*A0_RULES, "N"]),
    callback=_a0,
    show_default=True,
    help="The part of their first year that infants who die have lived: a rule, or a number.",
)
ax_option = click.option(
    "--ax",
    type=click.Choice(AX_RULES),
    default="slope",
    show_default=True,
    help="The rule for the time lived in any other age group by those who die in it.",
)
single_ages_option = click.option(
    "--single-ages", is_flag=True, help="Spread the age groups over single years, to 110+."
)
_measure_option = click.option(
    "--measure", "measures", metavar="A,B", callback=_measures, help=f"Any of {', '.join(MEASURES)}."
)
_pool_option = click.option(
    "--pool", type=click.IntRange(1), default=1, metavar="N", help="Measure rolling periods of N years."
)
_per_option = click.option(
    "--per",
    type=float,
    default=1,
    metavar="N",
    help="Give a measure's rate per N person-years, such as 100000.",
)


def measure_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --measure, --pool, --per, --standard and --closure, which reach a command as one request, `asked`.

    It also holds the command's own `level` and `regions`. Its `measures` are None unless some were named.
    """

    @wraps(command)
    def with_request(
        *args: Any,
        measures: list[str] | None,
        pool: int,
        per: float,
        standard: Standard | None,
        closure: str | None,
        **others: Any,
    ) -> Any:
        options = Options(standard=standard or "who", closure=closure)
        asked = Request(measures, options, others["regions"], pool, per, level=others["level"])
        return command(*args, asked=asked, **others)

    return together(_measure_option, _pool_option, _per_option, standard_option, closure_option)(with_request)


def require_measures(asked: Request) -> None:
    """For a command whose other tables ignore the options of a measure."""
    if asked.measures is None and (asked.pool, asked.per, asked.options.standard) != (1, 1, "who"):
        raise click.UsageError("--pool, --per and --standard apply to the measures that --measure names.")
