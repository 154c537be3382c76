"""The reference pages, written from the package's public names and from the commands' own help."""

import inspect
import pkgutil
from importlib import import_module

import click

import stmort
from stmort.cli import main

# Each page's title, and the parts of stmort whose public names it holds. A name goes to the longest match.
PAGES = {
    "data": ("Data", "panel ages geography io.read"),
    "regional": ("Regional models", "models.latent"),
    "parts": ("Terms, structures and skeletons", "terms structures skeletons engine.latent"),
    "likelihoods": ("Likelihoods and parameters", "likelihoods engine.parameters"),
    "rivals": ("Classical models and ensembles", "models.classical models.ensemble"),
    "trend": ("Trend changes", "models.trend"),
    "curves": ("Laws and relational models", "models.laws models.relational"),
    "fits": ("Fits and forecasts", "models engine io errors"),
    "measures": ("Measures and checks", "measures models.estimate models.excess"),
    "pricing": ("Annuities and liabilities", "pricing"),
    "backtests": ("Backtests", "validation"),
    "laplace": ("Your own joint density", "engine.joint engine.sampling densities"),
    "plots": ("Plots and reports", "plots report"),
}
# Classes that users are handed, and never import.
RESULTS = (
    "stmort.models.latent.pooled_fit:PooledFit",
    "stmort.engine.joint.bootstrap:Bootstrap",
    "stmort.engine.joint.quadrature:Quadrature",
    "stmort.engine.sampling:Sample",
)


def public_objects():
    """Each public function and class, with the shortest name by which it can be imported."""
    modules = [module.name for module in pkgutil.walk_packages(stmort.__path__, "stmort.")]
    found = {}
    for name in sorted({"stmort", *modules} - {"stmort.__main__"}, key=lambda name: (name.count("."), name)):
        module = import_module(name)
        for public in getattr(module, "__all__", ()):
            if callable(value := getattr(module, public)):
                found.setdefault(value, f"{name}.{public}")
    for result in map(pkgutil.resolve_name, RESULTS):
        found.setdefault(result, result.__name__)
    return found


def page_of(value):
    homes = {f"stmort.{part}.": page for page, (_, parts) in PAGES.items() for part in parts.split()}
    matches = [home for home in homes if f"{value.__module__}.".startswith(home)]
    if not matches:
        raise ValueError(f"No page of the reference holds {value.__module__}: add it in {__file__}.")
    return homes[max(matches, key=len)]


def entry(value, name, public):
    """A class shows its methods and properties, and those of any bases that have no entry of their own."""
    members = {}
    for base in value.__mro__ if inspect.isclass(value) else ():
        if base is not value and (base in public or not base.__module__.startswith("stmort")):
            break
        for member, held in vars(base).items():
            if not member.startswith("_") and (inspect.isroutine(held) or isinstance(held, property)):
                members.setdefault(member, getattr(base, member).__doc__)
    documented = [member for member, docstring in members.items() if docstring]
    lines = [
        f"::: {value.__module__}.{value.__qualname__}",
        "    options:",
        f"      heading: {name}",
        f"      toc_label: {value.__name__}",
        f"      members: [{', '.join(documented)}]" if documented else "      members: false",
    ]
    return "\n".join(lines)


def commands_page():
    parts, top = ["# Commands"], click.Context(main, info_name="stmort", terminal_width=100)
    for name in main.list_commands(top):
        text = click.Context(main.get_command(top, name), parent=top, info_name=name).get_help()
        parts.append(f"## stmort {name}\n\n```text\n{text}\n```")
    return "\n\n".join(parts)


def reference_pages():
    public = public_objects()
    pages = {page: [f"# {title}"] for page, (title, _) in PAGES.items()}
    for value, name in public.items():
        pages[page_of(value)].append(entry(value, name, public))
    return {page: "\n\n".join(parts) for page, parts in pages.items()} | {"commands": commands_page()}
