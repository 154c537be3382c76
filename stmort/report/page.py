"""One HTML file that holds its own styles, scripts and data."""

import base64
import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

import stmort
from stmort._core.files import atomic_write
from stmort._core.labels import UNNAMED_LOCATION, counted
from stmort.models.base import plain
from stmort.panel import Panel

ASSETS = Path(__file__).parent / "assets"
_SHARED_SCRIPTS = ("dom.js", "chart.js", "map.js", "picker.js")


def as_json(data: Any) -> str:
    """JSON that is safe inside a script element: no label can close it."""
    return json.dumps(plain(data), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def scope_of(panel: Panel) -> list[str]:
    """The places and years that a report covers, for the line under its title."""
    where = counted(len(panel.locations), "location") if len(panel.locations) > 1 else panel.locations[0]
    years = f"Data {panel.years[0]}\N{EN DASH}{panel.years[-1]}"
    return [years] if where == UNNAMED_LOCATION else [where, years]


def write_page(
    path: str | os.PathLike[str],
    kind: str,
    data: dict[str, Any],
    *,
    warnings: Sequence[str] = (),
    **content: Any,
) -> None:
    """Fill the template `kind` with `content`, which is escaped, and give `data` to its script.

    `warnings` stand before all else. The page's security policy allows its one script, and no request.
    """
    script = "\n".join((ASSETS / name).read_text("utf-8") for name in (*_SHARED_SCRIPTS, f"{kind}.js"))
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template(f"{kind}.html").render(
        style=(ASSETS / "report.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=as_json(data),
        version=stmort.__version__,
        warnings=warnings,
        **content,
    )
    with atomic_write(path) as stream:
        stream.write(page.encode(errors="replace"))
