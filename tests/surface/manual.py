"""The code on a page of the manual, and what the page says that it prints.

`python -m tests.surface.manual docs/PAGE.md ...` rewrites the pages' outputs with what the code now gives.
"""

import io
import re
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import NamedTuple

import pandas as pd

ROOT = Path(__file__).parents[2]
EXAMPLE = re.compile(r"^```python\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.M | re.S)
WHOLE_TABLES = ("display.max_columns", None, "display.width", 120)  # whatever the terminal's width
DECIMAL = re.compile(r"(\d+\.\d+)")


class Output(NamedTuple):
    shown: str
    printed: str
    span: tuple[int, int]  # of `shown`, in its page


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run_examples(page):
    """Run a page's `python` blocks in order, as a user's own module, and return that module.

    Its `outputs_shown` has an entry for each `text` block that directly follows one of them.
    """
    module = sys.modules["example"] = ModuleType("example")
    module.outputs_shown = []
    for example in EXAMPLE.finditer(page.read_text(encoding="utf-8")):
        code, shown = example.groups()
        with redirect_stdout(io.StringIO()) as printed, pd.option_context(*WHOLE_TABLES):
            exec(compile(code, page.name, "exec"), vars(module))
        if shown is not None:
            module.outputs_shown.append(Output(shown, printed.getvalue(), example.span(2)))
    return module


def agree(shown, printed):
    """White space is free, and a decimal's last digit may be out by one, as rounding varies by machine."""
    ours, theirs = (DECIMAL.split(" ".join(text.split())) for text in (shown, printed))
    if ours[::2] != theirs[::2]:
        return False
    for first, second in zip(ours[1::2], theirs[1::2], strict=True):
        digits = max(len(number.partition(".")[2]) for number in (first, second))
        if abs(float(first) - float(second)) > 1.5 * 10**-digits:
            return False
    return True


def refresh(page):
    text = page.read_text(encoding="utf-8")
    with TemporaryDirectory() as folder, chdir(folder):
        outputs = run_examples(page).outputs_shown
    for shown, printed, (start, end) in reversed(outputs):
        if not agree(shown, printed):
            text = text[:start] + re.sub(r" +$", "", printed, flags=re.M) + text[end:]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
