"""What MkDocs does beyond its settings: the reference pages, equations, and links that leave `docs`."""

import html
import os
import re
import sys
from importlib import resources
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File, InclusionLevel

sys.path.insert(0, str(Path(__file__).parent))
from reference import reference_pages

DOCS = Path(__file__).parents[1]
ROOT = DOCS.parent
LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+")
BESIDE = re.compile(r"\]\(([\w.-]+)\)")
EQUATION = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.S)


def in_site(link, page):
    """The path in the site of a file outside `docs`, such as a data set's credits. Otherwise None."""
    target = (DOCS / page).parent.joinpath(link).resolve()
    if target.is_relative_to(DOCS) or not target.is_file():
        return None
    return f"source/{target.relative_to(ROOT).as_posix()}"


def on_files(files, config):
    linked = {
        in_site(link, file.src_uri)
        for file in files.documentation_pages()
        for link in LINK.findall(file.content_string)
    }
    for path in [path for path in linked if path and path.endswith(".md")]:  # and the files beside them
        text = (ROOT / path.removeprefix("source/")).read_text(encoding="utf-8")
        linked.update(f"{Path(path).parent.as_posix()}/{name}" for name in BESIDE.findall(text))
    for path in sorted(linked - {None}):
        source = str(ROOT / path.removeprefix("source/"))
        files.append(File.generated(config, path, abs_src_path=source, inclusion=InclusionLevel.NOT_IN_NAV))
    # Brackets and braces stretch only in a font made for mathematics, which many computers lack.
    font = resources.files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf"
    files.append(File.generated(config, "_site/math.ttf", content=font.read_bytes()))
    for name, text in reference_pages().items():
        files.append(File.generated(config, f"reference/{name}.md", content=text))
    return files


def on_page_markdown(markdown, page, **_):
    def moved(link):
        path = in_site(link[0], page.file.src_uri)
        return Path(os.path.relpath(path, Path(page.file.src_uri).parent)).as_posix() if path else link[0]

    return LINK.sub(moved, markdown)


def on_page_content(content, **_):
    """Equations become MathML, which a browser shows with no script and no network."""

    def mathml(found):
        tag, latex = found.groups()
        equation = convert(html.unescape(latex).strip(), display="block" if tag == "div" else "inline")
        if unknown := re.search(r"\\[A-Za-z]+", equation):
            raise ValueError(f"{unknown[0]} cannot be rendered, in the equation {latex}")
        equation = re.sub(r"(<mi>(?:log|exp)</mi>)(?=<mi>|<ms)", r'\1<mspace width="0.167em"/>', equation)
        return f'<{tag} class="equation">{equation}</{tag}>'

    # In a table, GitHub needs a backslash before a bar in code, and Python-Markdown would show it.
    content = re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace("\\|", "|"), content)
    return EQUATION.sub(mathml, content)
