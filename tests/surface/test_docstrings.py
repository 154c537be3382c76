"""Every public object has a docstring that names each of its arguments, and no others.

A function or a class lists its arguments under `Parameters`. A method may instead name them in backticks, and
may inherit its docstring. `python -m tests.surface.test_docstrings` lists the faults by file.
"""

import inspect
import re
from functools import cached_property

from tests.surface.describe import members, public_modules


def listed(docstring):
    """The names under the heading `Parameters`."""
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", docstring, re.M | re.S)
    lines = re.findall(r"^(\S[^:\n]*)", section[1] if section else "", re.M)
    return {name.strip("* ") for line in lines for name in line.split(",")}


def arguments(function):
    try:
        names = inspect.signature(function).parameters
    except ValueError:  # an exception, whose arguments are Python's
        return set()
    return {name for name in names if name not in ("self", "cls") and not name.startswith("_")}


def faults_of(value, *, method=False):
    docstring = inspect.getdoc(value) or ""
    if inspect.isclass(value) and (not value.__doc__ or docstring.startswith(f"{value.__name__}(")):
        docstring = ""  # inherited, or made up by `dataclass`
    if not docstring:
        yield "has no docstring"
    if not callable(value) or getattr(value, "_is_protocol", False):
        return
    named = listed(docstring) | set(re.findall(r"`\**(\w+)", docstring) if method else ())
    abstract = inspect.isabstract(value) and not listed(docstring)  # which users extend, and never call
    if (missing := arguments(value) - named) and not abstract:
        yield f"lacks {', '.join(sorted(missing))}"
    takes_any = any(f"**{name}" in str(inspect.signature(value)) for name in arguments(value))
    if (stale := listed(docstring) - arguments(value)) and not takes_any:
        yield f"lists {', '.join(sorted(stale))}, which it does not take"


def public_objects():
    """Each function and class that a module exports, and each method and property of those classes, once."""
    found = {}
    for module in public_modules():
        for value in (getattr(module, name) for name in module.__all__):
            if callable(value):
                found[value.__module__, value.__qualname__] = value, False
            for name in members(value) if inspect.isclass(value) else ():
                member = getattr(value, name, None)
                if inspect.isroutine(member) or isinstance(member, property | cached_property):
                    owners = [base for base in value.__mro__ if name in vars(base)]
                    owner = owners[0] if member.__doc__ else owners[-1]  # the one whose docstring is shown
                    if not inspect.getdoc(member):
                        member = getattr(owner, name)
                    found[owner.__module__, f"{owner.__qualname__}.{name}"] = member, True
    return found


def faults():
    return [
        f"{module.replace('.', '/')}.py: {name} {fault}"
        for (module, name), (value, method) in sorted(public_objects().items())
        for fault in faults_of(value, method=method)
    ]


def test_every_public_argument_is_in_its_docstring():
    assert faults() == []


def test_a_missing_or_stale_argument_is_noticed():
    def function(age, *, level=1):
        """A function of `level`.

        Parameters
        ----------
        age, slope : float
            level is no entry here.

        Returns
        -------
        level
        """

    assert list(faults_of(function)) == ["lacks level", "lists slope, which it does not take"]
    assert list(faults_of(lambda age: age, method=True)) == ["has no docstring", "lacks age"]


if __name__ == "__main__":
    print(*faults(), sep="\n")
