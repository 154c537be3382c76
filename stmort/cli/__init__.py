"""The `stmort` command. Tables go to standard output as CSV, and messages to standard error."""

import logging
from importlib import import_module
from typing import Any

import click

from stmort import __version__
from stmort.engine.memory import require_room_to_start
from stmort.errors import StmortError

COMMANDS = (
    "demo",
    "tidy",
    "estimate",
    "forecast",
    "excess",
    "backtest",
    "lifetable",
    "value",
    "tables",
    "law",
    "relate",
    "trend",
    "inequality",
)
WITHOUT_JAX = ("tidy", "lifetable", "inequality")


class _Messages(logging.Handler):
    """Prints each message once, however many sexes or folds give rise to it."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self.said:
            self.said.add(message)
            click.echo(message, err=True)


class _Commands(click.Group):
    """Imports only the command that runs, and turns a user's mistake into a message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"stmort.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        log, handler = logging.getLogger("stmort"), _Messages()
        level = log.level
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has gone
        except (StmortError, OSError) as error:
            raise click.ClickException(str(error)) from error
        finally:
            log.removeHandler(handler)
            log.setLevel(level)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="stmort")
@click.pass_context
def main(ctx: click.Context) -> None:
    """Model and forecast mortality across regions, ages and years."""
    if ctx.invoked_subcommand not in WITHOUT_JAX:
        require_room_to_start()
