"""The public surface of whichever stmort is importable, as JSON.

A release pins itself with `python tests/surface/describe.py > tests/surface/VERSION.json`, less the members
that are not meant for users.
"""

import dataclasses
import inspect
import json
import pkgutil
from importlib import import_module

import click

import stmort
from stmort.cli import main


def arguments(function):
    """Each argument as `name kind required-or-optional`, in order."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        f"{one.name} {one.kind.name} {'required' if one.default is one.empty else 'optional'}"
        for one in parameters
    ]


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    ours = [base for base in kind.__mro__ if base.__module__.startswith("stmort")]
    return sorted({name for name in [*fields, *(n for base in ours for n in vars(base))] if name[0] != "_"})


def public_modules():
    found = [module.name for module in pkgutil.walk_packages(stmort.__path__, "stmort.")]
    modules = [import_module(name) for name in ["stmort", *found] if name != "stmort.__main__"]
    return [module for module in modules if hasattr(module, "__all__")]


def describe():
    names = {}
    for module in public_modules():
        for name in module.__all__:
            value = getattr(module, name)
            names[f"{module.__name__}:{name}"] = arguments(value) if callable(value) else []
            for member in members(value) if inspect.isclass(value) else ():
                method = getattr(value, member, None)
                names[f"{module.__name__}:{name}.{member}"] = arguments(method) if callable(method) else []
    context = click.Context(main)
    commands = {
        name: sorted(
            flag
            for option in main.get_command(context, name).params
            if isinstance(option, click.Option)
            for flag in (*option.opts, *option.secondary_opts)
        )
        for name in main.list_commands(context)
    }
    return {"names": names, "commands": commands}


if __name__ == "__main__":
    sections = [
        f'"{section}": {{\n' + ",\n".join(f'"{key}": {json.dumps(row)}' for key, row in rows.items()) + "\n}"
        for section, rows in describe().items()
    ]
    print("{" + ",\n".join(sections) + "}")
