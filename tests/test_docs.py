"""The manual's examples run, its commands exist, and its links lead somewhere.

A page's `python` blocks run in order, offline and in an empty folder. A `py` block needs the reader's own
files or a long run, so it is only compiled. The examples of each released manual run too, as they were
printed: they stand beside today's so that the two share their compilations.
"""

import re
import shlex

import click
import matplotlib.pyplot as plt
import pytest

from stmort.cli import main
from tests.surface.manual import ROOT, blocks, run_examples

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
RELEASED = sorted(ROOT.glob("tests/surface/manual-*/*.md"))


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: f"{page.parent.name}/{page.stem}")


def pages_to_run():
    """A page is left out if its examples are the first of another's, or if `test_extending.py` runs them."""
    examples = {
        tuple(blocks(page, "python")): page for page in RELEASED + PAGES if page.stem != "architecture"
    }
    starts = {code[:length] for code in examples for length in range(len(code))}
    return sorted((page for code, page in examples.items() if code not in starts), key=lambda page: page.stem)


@each(pages_to_run())
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = run_examples(page)
    plt.close("all")
    for name in ("fit", "result"):
        assert getattr(getattr(made, name, None), "converged", True)


@each(PAGES)
def test_commands_take_the_options_shown(page):
    for block in blocks(page, "py"):
        compile(block, page.name, "exec")
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        for name, rest in re.findall(r"(?:^|[ /])stmort ([a-z]+)([^|>&]*)", line.partition("#")[0]):
            command = main.get_command(click.Context(main), name)
            known = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
            assert {word for word in shlex.split(rest) if word.startswith("--")} <= {*known, "--help"}, line


@each(PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]
