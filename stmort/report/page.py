"""One HTML file that holds its own styles, scripts and data."""

import base64
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import jinja2

import stmort
from stmort.io.write import staged_directory
from stmort.models.base import plain

ASSETS = Path(__file__).parent / "assets"
_SHARED_SCRIPTS = ("dom.js", "chart.js", "map.js", "picker.js")


def as_json(data: Any) -> str:
    """JSON that is safe inside a script element: no label can close it."""
    return json.dumps(plain(data), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def write_page(path: str | os.PathLike[str], kind: str, data: dict[str, Any], **content: Any) -> None:
    """Fill the template `kind` with `content`, which is escaped, and give `data` to its script.

    The page's security policy allows that one script, and no request of any kind.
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
        **content,
    )
    with staged_directory(Path(path).parent) as stage:
        (stage / Path(path).name).write_bytes(page.encode(errors="replace"))
