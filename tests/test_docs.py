"""The manual's examples run, its commands exist, and its links lead somewhere.

A page's `python` blocks run in order, offline and in an empty folder. A `py` block needs the reader's own
files or a long run, so it is only compiled.
"""

import re
import shlex
from pathlib import Path

import click
import matplotlib.pyplot as plt
import pytest

from stmort.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@each([page for page in PAGES if blocks(page, "python")])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    plt.close("all")
    assert all(
        namespace[name].converged for name in ("fit", "result") if hasattr(namespace.get(name), "converged")
    )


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
