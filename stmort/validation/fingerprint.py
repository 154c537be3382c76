"""A hash that changes whenever a model or its data do."""

import hashlib
import os
import pickle
import sys
from dataclasses import fields, is_dataclass
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_FOLLOWED = (type, FunctionType, int, float, str, tuple, Path, np.ndarray)  # among globals and class members


def fingerprint(value: Any) -> str:
    """A hash of a value's contents, of its classes' and functions' code, and of the files that it names."""
    digest = hashlib.sha256()
    describer = _Describer(SimpleNamespace(write=digest.update), protocol=4)
    describer.fast = True  # no back-references, so equal values hash alike whatever they share
    describer.dump(value)
    return digest.hexdigest()


class _Describer(pickle.Pickler):
    """Uses pickle's walk over an object to feed a hash. Nothing is stored, and nothing is ever unpickled."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.described: set[Any] = set()

    def persistent_id(self, obj: Any) -> Any:
        if isinstance(obj, type | FunctionType):
            name = f"{obj.__module__}.{obj.__qualname__}".encode()
            if obj in self.described:  # code may refer to itself
                return name
            self.described.add(obj)
            return name, _members(obj) if isinstance(obj, type) else _function(obj)
        if isinstance(obj, CodeType):
            return obj.co_code, obj.co_consts, " ".join(obj.co_names).encode()
        if isinstance(obj, ModuleType):
            return obj.__name__.encode()
        if isinstance(obj, set | frozenset):
            return sorted(map(fingerprint, obj))
        if isinstance(obj, np.ndarray) and not obj.dtype.hasobject:
            return str(obj.dtype).encode(), obj.shape, obj.tobytes()
        if isinstance(obj, str | Path) and os.path.isfile(obj):
            with open(obj, "rb") as file:
                return os.fsencode(obj), hashlib.file_digest(file, "sha256").digest()
        if is_dataclass(obj):  # by its fields, without what it has cached since
            return type(obj), [getattr(obj, field.name, None) for field in fields(obj)]
        return None


def _is_library(code: type | FunctionType) -> bool:
    """Whether code comes from Python, stmort or an installed package, and so is known by its name."""
    module = code.__module__ or "builtins"
    if module == "__main__":  # the user's own, even under a launcher that is itself installed
        return False
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    return installed or module.partition(".")[0] in {"stmort", "stmort_kernels", *sys.stdlib_module_names}


def _function(function: FunctionType) -> tuple[Any, ...]:
    """Code, defaults and closure, with the constants and the user's other code that it names."""
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    if _is_library(function):
        return function.__defaults__, closure
    named = [function.__globals__.get(name) for name in _names(function.__code__)]
    used = [value for value in named if isinstance(value, _FOLLOWED)]
    return function.__code__, function.__defaults__, function.__kwdefaults__, closure, used


def _names(code: CodeType) -> list[str]:
    inner = [name for value in code.co_consts if isinstance(value, CodeType) for name in _names(value)]
    return [*code.co_names, *inner]


def _members(cls: type) -> list[tuple[bytes, Any]]:
    """The methods and constants of a user's class."""
    found = []
    own_bases = [base for base in cls.__mro__ if not _is_library(base)]
    for name, member in [pair for base in own_bases for pair in vars(base).items()]:
        if isinstance(member, property | cached_property | staticmethod | classmethod):
            slot = next(slot for slot in ("fget", "func", "__func__") if hasattr(member, slot))
            member = getattr(member, slot)
        matters = name in ("__init__", "__post_init__", "__call__") or not name.startswith("__")
        if matters and isinstance(member, _FOLLOWED):
            found.append((name.encode(), member))
    return found
