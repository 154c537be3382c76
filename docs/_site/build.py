"""Build the manual into build/site, which opens from a folder and needs no network.

Zensical takes no hooks, so this gathers its pages in build/pages first, and sets the equations afterwards.
"""

import html
import os
import re
import shutil
import subprocess
import sys
from importlib import resources
from pathlib import Path

from latex2mathml.converter import convert
from reference import reference_pages

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
PAGES, SITE = ROOT / "build/pages", ROOT / "build/site"
LINK_UPWARDS = re.compile(r"(?<=\]\()\.\./[^)#\s]+")
LINK_BESIDE = re.compile(r"\]\(([\w.-]+)\)")
EQUATION = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.S)


def gather_pages():
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(DOCS, PAGES, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    for page in DOCS.rglob("*.md"):
        copy_page(page)
    (PAGES / "reference").mkdir()
    for name, text in reference_pages().items():
        (PAGES / f"reference/{name}.md").write_text(text, encoding="utf-8")
    # Brackets and braces stretch only in a font made for mathematics, which many computers lack.
    font = resources.files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf"
    (PAGES / "_site/math.ttf").write_bytes(font.read_bytes())


def place_of(file):
    """A file outside `docs`, such as a data set's credits, goes under `source`."""
    if file.is_relative_to(DOCS):
        return PAGES / file.relative_to(DOCS)
    return PAGES / "source" / file.relative_to(ROOT)


def copy_page(page):
    """Copy a page with the files outside `docs` that it links to, and point its links at the copies."""

    def moved(link):
        target = (page.parent / link[0]).resolve()
        bring_in(target)
        return Path(os.path.relpath(place_of(target), place_of(page).parent)).as_posix()

    text = page.read_text(encoding="utf-8")
    for name in LINK_BESIDE.findall(text):
        bring_in(page.parent / name)
    place_of(page).write_text(LINK_UPWARDS.sub(moved, text), encoding="utf-8")


def bring_in(file):
    if file.is_file() and not place_of(file).exists():
        place_of(file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, place_of(file))
        if file.suffix == ".md":
            copy_page(file)


def mathml(found):
    """An equation as MathML, which a browser shows with no script."""
    tag, latex = found.groups()
    equation = convert(html.unescape(latex).strip(), display="block" if tag == "div" else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", equation):
        raise ValueError(f"{unknown[0]} cannot be rendered, in the equation {latex}")
    equation = re.sub(r"(<mi>(?:log|exp)</mi>)(?=<mi>|<ms)", r'\1<mspace width="0.167em"/>', equation)
    return f'<{tag} class="equation">{equation}</{tag}>'


def finish(page):
    text = page.read_text(encoding="utf-8")
    # In a table, GitHub needs a backslash before a bar in code, and Python-Markdown would show it.
    text = re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace("\\|", "|"), text)
    page.write_text(EQUATION.sub(mathml, text), encoding="utf-8")


if __name__ == "__main__":
    gather_pages()
    subprocess.run([sys.executable, "-m", "zensical", "build", "--clean", "--strict"], cwd=ROOT, check=True)
    for page in SITE.rglob("*.html"):
        finish(page)
