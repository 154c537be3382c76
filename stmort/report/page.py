"""One HTML file that holds its own styles, scripts and data."""

import base64
import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2

import stmort
from stmort._core.files import atomic_write
from stmort.models.base import plain
from stmort.report.subjects import Places

ASSETS = Path(__file__).parent / "assets"
SHARED_SCRIPTS = ("dom", "unpack", "figure", "chart", "ranking", "map", "picker", "sides")


def as_json(data: Any) -> str:
    """JSON that is safe inside a script element: no label can close it."""
    return json.dumps(plain(data), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def as_notes(notes: Iterable[str]) -> list[str]:
    return [notes] if isinstance(notes, str) else list(notes)


def write_page(
    path: str | os.PathLike[str],
    kind: str,
    data: dict[str, Any],
    *,
    places: Places,
    scope: Sequence[str],
    warnings: Sequence[str],
    notes: Iterable[str],
    findings: Iterable[Any],
    **content: Any,
) -> None:
    """Fill the template `kind` with `content`, which is escaped, and give `data` to its script.

    `data` has the intervals' `level`, and `populations`, each with its `labels`. `warnings` stand before all
    else, and empty `findings` are dropped. The page's security policy allows its one script, and no request.
    """
    script = "\n".join((ASSETS / f"{name}.js").read_text("utf-8") for name in (*SHARED_SCRIPTS, kind))
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    splits = list(data["populations"][0]["labels"])
    page = templates.get_template(f"{kind}.html").render(
        style=(ASSETS / "report.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=as_json(data | {"places": places.data(), "map": places.map, "splits": splits}),
        version=stmort.__version__,
        level=f"{data['level']:g}",
        splits=splits,
        several=places.several,
        regions=places.on_regions,
        has_map=places.map is not None,
        scope=[*places.scope, *scope],
        warnings=warnings,
        notes=[note for note in dict.fromkeys([*notes, *places.notes]) if note not in warnings],
        findings=[finding for finding in findings if finding],
        **content,
    )
    with atomic_write(path) as stream:
        stream.write(page.encode(errors="replace"))
