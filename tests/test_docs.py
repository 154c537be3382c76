"""The manual's examples run and print what it shows, its commands exist, and its links lead somewhere.

A page's `python` blocks run in order, offline and in an empty folder. A `py` block needs the reader's own
files or a long run, so it is only compiled. The examples of each released manual run too, for whatever they
now print: they stand beside today's so that the two share their compilations.
"""

import re
import shlex

import click
import matplotlib.pyplot as plt
import pytest

from stmort.cli import main
from tests.surface.manual import ROOT, agree, blocks, run_examples

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
RELEASED = sorted(ROOT.glob("tests/surface/manual-*/*.md"))


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: f"{page.parent.name}/{page.stem}")


def pages_to_run():
    """A released page is left out if its examples are the first of another's. `test_extending.py` has one."""
    examples = {tuple(blocks(page, "python")): page for page in RELEASED + PAGES}
    starts = {code[:length] for code in examples for length in range(len(code))}
    pages = {*PAGES, *(page for code, page in examples.items() if code not in starts)}
    return sorted((page for page in pages if page.stem != "architecture"), key=lambda page: (page.stem, page))


@each(pages_to_run())
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = run_examples(page)
    plt.close("all")
    for name in ("fit", "result"):
        assert getattr(getattr(made, name, None), "converged", True)
    for shown, printed, _ in made.outputs_shown if page in PAGES else ():
        assert agree(shown, printed), f"The page shows\n{shown}\nand the code prints\n{printed}"


def test_outputs_may_differ_only_in_spacing_and_rounding():
    shown = "ex  lower\n16.7  2010"
    assert agree(shown, "ex lower 16.8 2010") and agree(shown, "ex lower 16.71 2010")
    for printed in ("ex lower 16.9 2010", "ex lower 16.73 2010", "ex lower -16.7 2010", "ex lower 16.7 2011"):
        assert not agree(shown, printed)


@each(PAGES)
def test_commands_take_the_options_shown(page):
    for block in blocks(page, "py"):
        compile(block, page.name, "exec")
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        for name, rest in re.findall(r"(?:^|[ /])stmort ([a-z]+)([^|>&]*)", line.partition("#")[0]):
            command = main.get_command(click.Context(main), name)
            taught = [option for option in command.params if not getattr(option, "hidden", False)]
            known = {flag for option in taught for flag in (option.opts[0], *option.secondary_opts)}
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


def test_every_page_is_in_the_site_s_contents():
    listed = re.findall(r"- (\S+\.md)", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"))
    assert {*ROOT.glob("docs/**/*.md")} <= {ROOT / "docs" / name for name in listed}
