"""The code on a page of the manual."""

import re
import sys
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run_examples(page):
    """Run a page's `python` blocks in order, as a user's own module, and return that module."""
    module = sys.modules["example"] = ModuleType("example")
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), vars(module))
    return module
