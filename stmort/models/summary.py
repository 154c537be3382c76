"""A fit in a few lines, for terminals, notebooks and reports."""

from dataclasses import MISSING, fields, is_dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from stmort._core.display import describe_line, html_table
from stmort.engine.status import Status
from stmort.panel import Panel

_HEADINGS = ("parameter", "estimate", "std. error")


class Summarised(Protocol):
    """What a summary reads of a `Fit`."""

    @property
    def model(self) -> Any: ...
    @property
    def panel(self) -> Panel: ...
    @property
    def status(self) -> Status: ...
    @property
    def loglik(self) -> float: ...
    @property
    def parameters(self) -> dict[str, Any]: ...
    @property
    def std_errors(self) -> dict[str, Any]: ...
    @property
    def solver(self) -> str | None: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def shocks(self) -> tuple[int, ...]: ...
    def all_warnings(self) -> tuple[str, ...]: ...


class Row(NamedTuple):
    """One parameter in words. An array is given by its range and its size."""

    name: str
    estimate: str
    std_error: str


def fit_facts(fit: Summarised) -> list[tuple[str, str]]:
    """What was fitted, how, and how that ended."""
    facts = [
        ("options", ", ".join(_options(fit.model))),
        ("data", describe_line(fit.panel)),
        ("shocks", ", ".join(map(str, fit.shocks))),
        ("status", str(fit.status)),
        ("log-likelihood", f"{fit.loglik:,.2f}" if np.isfinite(fit.loglik) else ""),
        ("solver", fit.solver or ""),
    ]
    return [(name, value) for name, value in facts if value]


def parameter_rows(fit: Summarised) -> list[Row]:
    rows = []
    for name, value in fit.parameters.items():
        size = f" ({np.size(value):,} values)" if np.size(value) > 1 else ""
        error = "at a bound" if name in fit.status.at_bound else _span(fit.std_errors.get(name, ()), 2)
        rows.append(Row(name, (_span(value, 4) or "none") + size, error))
    return rows


def fit_text(fit: Summarised) -> str:
    lines = [f"{type(fit.model).__name__} fit"]
    lines += [f"  {name:<16}{value}" for name, value in _with_notes(fit)]
    if rows := parameter_rows(fit):
        table = [_HEADINGS, *rows]
        first, second = (max(len(row[i]) for row in table) for i in range(2))
        lines += ["", *(f"  {a:<{first}}  {b:>{second}}  {c}".rstrip() for a, b, c in table)]
    return "\n".join(lines)


def fit_html(fit: Summarised) -> str:
    facts = html_table(_with_notes(fit), caption=f"{type(fit.model).__name__} fit")
    return f"<div>{facts}{html_table(parameter_rows(fit), headings=_HEADINGS)}</div>"


def _with_notes(fit: Summarised) -> list[tuple[str, str]]:
    warnings = fit.all_warnings()
    notes = [("note", note) for note in fit.notes if note not in warnings]
    return [("warning", warning) for warning in warnings] + fit_facts(fit) + notes


def _options(model: Any) -> list[str]:
    """The options in which a model differs from its defaults. Parts of a model are named by their kind."""
    shown = []
    for field in fields(model) if is_dataclass(model) else ():
        value = getattr(model, field.name)
        simple = isinstance(value, str | int | float | tuple | None)
        if not (simple and field.default is not MISSING and value == field.default):
            shown.append(f"{field.name}={_brief(value)}")
    return shown


def _brief(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_brief, value))})"
    text = repr(value)
    return text if len(text) <= 60 and not hasattr(value, "path_to") else type(value).__name__


def _span(values: Any, digits: int) -> str:
    known = np.asarray(values, dtype=float).ravel()
    known = known[np.isfinite(known)]
    ends = (f"{end:.{digits}g}" for end in ((known.min(), known.max()) if known.size else ()))
    return " to ".join(dict.fromkeys(ends))
