"""Help that can be scanned: the options that most people need, then the rest by topic, then an example."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Any]

# An option that is not listed here, or among its command's first, stands under "More options".
TOPICS = {
    "Choosing the data": "--exposure --sex --group --cause --years --ages --drop",
    "The model": (
        "--model --neighbours --contiguity --joint-sexes --shocks --breaks --covariates --likelihood --law "
        "--jump-off"
    ),
    "Measures and life tables": (
        "--measure --standard --per --pool --interval --regions --single-ages --closure --a0 --ax"
    ),
    "Scenarios and populations": (
        "--future-crises --no-catch-up --long-term-improvement --convergence --taper --scenario "
        "--population --align"
    ),
    "Intervals and output": "--level --draws --seed --report --xlsx --save-fits",
    "Computing": "--device --cluster --solver --exact-errors",
    "Suppressed and absent counts": "--suppressed --suppressed-range --absent --dash --keep-part-years",
    "Reading a difficult file (try stmort tidy DATA --explain)": (
        "--location-column --sex-column --age-column --year-column --deaths-column --exposure-column "
        "--rate-column --group-column --cause-column --only --add-up --label --quantity --population-date "
        "--sheet --exposure-sheet --encoding --decimal --rate-per"
    ),
}
FLAG_WIDTH = 28  # an option with a longer name starts its help on the next line


class Command(click.Command):
    """A command whose help is grouped. An option's second spelling is a released one, and is not shown.

    `first` names the options that most people need, and `examples` are whole command lines.
    """

    def __init__(self, *args: Any, first: str, examples: Sequence[str], **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.first, self.examples = first.split(), examples

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [param for param in self.params if isinstance(param, click.Option)]
        rows = {option.opts[0]: row for option in options if (row := _as_shown(option).get_help_record(ctx))}

        def take(flags: Sequence[str]) -> list[tuple[str, str]]:
            return [rows.pop(flag) for flag in flags if flag in rows]

        first = take(self.first)
        by_topic = {title: take(flags.split()) for title, flags in TOPICS.items()}
        with formatter.section("Examples" if len(self.examples) > 1 else "Example"):
            for example in self.examples:
                formatter.write(f"  {example}\n")
        for title, section in {"Main options": first, "More options": take(list(rows)), **by_topic}.items():
            if section:
                with formatter.section(title):
                    formatter.write_dl(section, col_max=FLAG_WIDTH)


def _as_shown(option: click.Option) -> click.Option:
    """Without its released spellings, and without a number's range, which an error gives if need be."""
    shown = copy(option)
    shown.opts = option.opts[:1]
    if isinstance(option.type, click.IntRange | click.FloatRange):
        shown.type, shown.metavar = click.FLOAT, option.metavar or "N"
    return shown


def subcommand(name: str, *, first: str, examples: Sequence[str], **settings: Any) -> Decorator:
    """Make a function the command `stmort NAME`."""
    return click.command(name, cls=Command, first=first, examples=examples, **settings)


def together(*options: Decorator) -> Decorator:
    """Several options as one decorator."""

    def add(command: Callable[..., Any]) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return add
