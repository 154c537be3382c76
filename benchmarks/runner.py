"""What every benchmark shares: its command line, the folder of real data, and the way that it prints.

A script is some functions, its *parts*, and ends with `runner.main(first, second)`. A part's keyword
arguments become options, so `def coverage(runs=300)` is run by `python script.py coverage --runs 10`.
Figures go to standard output through `show`, and progress to standard error through `say`.
"""

import argparse
import inspect
import logging
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from stmort.errors import StmortError

Part = Callable[..., Any]


def data_folder() -> Path:
    if not (folder := os.environ.get("STMORT_DATA")):
        sys.exit("Set STMORT_DATA to the folder of real data, which docs/benchmarks.md describes.")
    return Path(folder)


def show(title: str, figures: Any, style: str = ".4g") -> None:
    """Print a table under its title. `figures` is a frame, a series, a list of rows, or one row as a dict."""
    table = pd.DataFrame([figures] if isinstance(figures, dict) else figures)
    has_labels = not isinstance(table.index, pd.RangeIndex)
    text = table.to_string(index=has_labels, float_format=f"{{:{style}}}".format, na_rep="-")
    print(f"{title}\n{text}\n", flush=True)


def say(progress: str) -> None:
    print(progress, file=sys.stderr, flush=True)


def main(*parts: Part, on_request: Sequence[Part] = (), arguments: Sequence[str] | None = None) -> None:
    """Run the parts that the command line names, or else all but those `on_request`."""
    by_name = {part.__name__.replace("_", "-"): part for part in (*parts, *on_request)}
    parser = _parser(by_name)
    given = vars(parser.parse_args(arguments))
    names = given.pop("parts", [])
    if unknown := [name for name in names if name not in by_name]:
        parser.error(f"no part is called {unknown[0]}")
    logging.getLogger("stmort").setLevel(logging.ERROR)
    try:
        for part in [by_name[name] for name in names] or parts:
            own = inspect.signature(part).parameters
            part(**{name: value for name, value in given.items() if name in own})
    except StmortError as error:
        sys.exit(str(error))


def _parser(parts: dict[str, Part]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=inspect.getmodule(next(iter(parts.values()))).__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,  # so that each part keeps its own default
    )
    if len(parts) > 1:
        parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    options = {name: p for part in parts.values() for name, p in inspect.signature(part).parameters.items()}
    for name, option in options.items():
        parser.add_argument(f"--{name.replace('_', '-')}", **_reading(option.default))
    return parser


def _reading(default: Any) -> dict[str, Any]:
    """An option has its default's type: a list with commas for a tuple, and a path for None or no default."""
    if default is inspect.Parameter.empty:
        return {"type": Path, "required": True}
    if isinstance(default, bool):
        return {"action": "store_true"}
    if isinstance(default, tuple):
        kind, shown = type(default[0]) if default else str, ",".join(map(str, default))
        return {
            "type": lambda text: tuple(kind(word.strip()) for word in text.split(",") if word.strip()),
            "help": f"a list; by default {shown or 'empty'}",
        }
    return {"type": Path} if default is None else {"type": type(default), "help": f"by default {default}"}
