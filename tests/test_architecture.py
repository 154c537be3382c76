"""Imports point one way, and cost nothing until they are needed."""

import ast
import graphlib
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import stmort
import stmort_kernels

# From the bottom up. A part may import from its own layer and from those before it.
LAYERS = [
    {"errors"},
    {"_core", "ages", "geography", "panel"},
    {"engine"},
    {"structures", "densities"},
    {"terms"},
    {"skeletons", "likelihoods"},
    {"measures"},
    {"models"},
    {"io", "validation", "pricing"},
    {"plots"},
    {"report"},
    {"cli", "__main__"},
]
HOMES = {
    alias.name: node.module or alias.name
    for node in ast.parse(Path(stmort.__file__).with_suffix(".pyi").read_text(encoding="utf-8")).body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}
SLOW = {
    "distributed",
    "geopandas",
    "jaxopt",
    "libpysal",
    "matplotlib",
    "openpyxl",
    "pooch",
    "shapely",
    "xarray",
}


@cache
def trees_of(package):
    """Each module's syntax tree, by its dotted name."""
    folder = Path(package.__file__).parent
    return {
        ".".join(file.relative_to(folder.parent).with_suffix("").parts): ast.parse(file.read_bytes())
        for file in folder.rglob("*.py")
    }


def imports_in(package):
    """The dotted names that each module imports, at its top or inside a function."""
    found = {}
    for module, tree in trees_of(package).items():
        names = found[module] = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import, which these tests cannot follow"
                names.update(f"{node.module}.{alias.name}" for alias in node.names)
    return found


@pytest.fixture(scope="module")
def imports():
    return imports_in(stmort) | imports_in(stmort_kernels)


def importers(imports, target):
    return {
        module for module, names in imports.items() if any(f"{n}.".startswith(f"{target}.") for n in names)
    }


def part_of(name):
    """The part of stmort that a module, or one of the public names, belongs to."""
    package, part, *_ = *name.split("."), None
    if package != "stmort" or part in (None, "__init__", "__version__"):
        return None
    return HOMES.get(part, part).partition(".")[0]


def test_every_part_has_a_layer(imports):
    assert set(map(part_of, imports)) - {None} == set(HEIGHT)


def test_imports_point_one_way(imports):
    upwards = [
        f"{module} imports {name}"
        for module, names in imports.items()
        for name in names
        if part_of(module) and part_of(name) and HEIGHT[part_of(name)] > HEIGHT[part_of(module)]
    ]
    assert upwards == []


def test_there_are_no_import_circles(imports):
    """Not even through an import inside a function, or one that only a type checker makes."""
    files = {module.removesuffix(".__init__"): module for module in imports}

    def file_of(name):
        while name and name not in files:
            name = name.rpartition(".")[0]
        return files.get(name)

    graph = {module: set(map(file_of, names)) - {None, module} for module, names in imports.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_nothing_reaches_a_higher_layer_through_the_top_package():
    """`import stmort` gives every layer at once, and an address in a string is an import too."""
    faults = []
    for module, tree in trees_of(stmort).items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "stmort":
                name = ast.unparse(node)
            elif isinstance(node, ast.Constant) and re.fullmatch(r"stmort\.[\w.]+:\w+", str(node.value)):
                name = node.value.partition(":")[0]
            else:
                continue
            if part_of(module) and part_of(name) and HEIGHT[part_of(name)] > HEIGHT[part_of(module)]:
                faults.append(f"{module} uses {name}")
    assert faults == []


def test_no_layer_below_the_models_knows_a_fit_by_its_attributes():
    telling = {"forecast", "fit", "model", "panel", "process", "status", "converged"}
    faults = [
        f"{module}: {ast.unparse(node)}"
        for module, tree in trees_of(stmort).items()
        if part_of(module) and HEIGHT[part_of(module)] < HEIGHT["models"]
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("hasattr", "getattr")
        if getattr(node.args[1], "value", None) in telling
    ]
    assert faults == []


def test_kernels_need_only_jax_and_what_it_needs(imports):
    used = {
        name for module, names in imports.items() if module.startswith("stmort_kernels") for name in names
    }
    packages = {name.partition(".")[0] for name in used}
    assert packages - sys.stdlib_module_names == {"jax", "numpy", "scipy", "stmort_kernels"}
    assert packages.isdisjoint({"io", "os", "pathlib"})


def test_there_is_one_optimiser_with_two_drivers(imports):
    assert importers(imports, "jaxopt") == {"stmort.engine.optimise_batch"}
    minimisers = [f"scipy.optimize.{name}" for name in ("minimize", "least_squares", "curve_fit")]
    assert not any(importers(imports, name) for name in [*minimisers, "jax.scipy.optimize"])
    assert {module for module, names in imports.items() if "scipy.optimize" in names} == {
        "stmort.engine.optimise"
    }


def test_random_numbers_come_from_the_engine():
    makers = {
        module
        for module, tree in trees_of(stmort).items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr in ("default_rng", "RandomState", "SeedSequence")
    }
    assert set(map(part_of, makers)) == {"engine"}


def test_nothing_reaches_into_jax(imports):
    assert importers(imports, "jax._src") == set()


def test_slow_libraries_are_imported_only_on_use(imports):
    """In a new process: `import stmort` alone, and then every module but those that draw."""
    modules = [
        name.removesuffix(".__init__")
        for name in imports
        if part_of(name) not in ("plots", "report", "__main__")
    ]
    show = "print(*{name.partition('.')[0] for name in sys.modules})"
    script = f"import sys, stmort; {show}; import {', '.join(modules)}; {show}"
    output = subprocess.run(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    at_first, in_the_end = (set(line.split()) for line in output.splitlines())
    assert at_first & {"pandas", *SLOW} == set()
    assert in_the_end & SLOW == set()
