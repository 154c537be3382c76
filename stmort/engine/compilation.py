"""Compiling each kernel once: in memory, and in a private, bounded folder as well.

JAX's own cache still traces and lowers a function before it can look it up, which takes longer than a whole
fit. This one is keyed on what decides the trace, so a repeat run loads the executable and does nothing else.
An entry is machine code, so only a folder that nobody else can write to is used.
"""

import contextlib
import hashlib
import io
import os
import pickle
import platform
import tempfile
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

import stmort_kernels
from stmort.engine.devices import current_device

MOST_BYTES = 256 * 2**20
MOST_IN_MEMORY = 32  # executables of one function
XLA_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}  # compiles twice as fast, runs no slower
OUR_PACKAGES = ("stmort", "stmort_kernels")


def _private(folder: Path) -> Path | None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077)
    return None if shared else folder


cached_on_disk = contextlib.nullcontext


def _folder() -> Path | None:
    """`compiled` under `STMORT_CACHE`, by default the user's cache folder, unless that is `off`."""
    import platformdirs

    home = os.environ.get("STMORT_CACHE") or platformdirs.user_cache_dir("stmort")
    return None if home == "off" else _private(Path(home) / "compiled")


@cache
def _toolchain() -> bytes:
    """Whatever changes an executable besides its arguments: our source, JAX, its flags and the processor."""
    digest = hashlib.sha256()
    for package in (Path(__file__).parents[1], Path(stmort_kernels.__file__).parent):
        for source in sorted(package.rglob("*.py")):
            digest.update(source.read_bytes())
    processor = platform.processor() if platform.system() != "Linux" else ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    runtime = jax.__version__, jax.lib.__version__, jax.devices()[0].client.platform_version, np.__version__
    digest.update(repr((runtime, platform.machine(), processor, settings)).encode())
    return digest.digest()


class _OursOnly(pickle.Pickler):
    """Refuses a user's function or class, whose code could change under the same name."""

    def reducer_override(self, obj: Any) -> Any:
        if callable(obj) and getattr(obj, "__module__", "").partition(".")[0] not in (
            *OUR_PACKAGES,
            "copyreg",
        ):
            raise pickle.PicklingError(obj)
        return NotImplemented


def _entry(function: Callable[..., Any], static: tuple[Hashable, ...], signature: Hashable) -> Path | None:
    folder = _folder()
    if folder is None:
        return None
    described = io.BytesIO()
    pickler = _OursOnly(described)
    pickler.fast = True  # no memo, so equal arguments give equal bytes
    try:
        pickler.dump((function, static, str(signature)))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return folder / f"{hashlib.sha256(_toolchain() + described.getvalue()).hexdigest()}.xla"


@cache
def _link_lapack() -> None:
    """JAX finds its linear-algebra routines when it first lowers one, which loading an executable skips."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), float))


def _load(entry: Path) -> Callable[..., Any] | None:
    from jax.experimental.serialize_executable import deserialize_and_load

    try:
        content = entry.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        entry.touch()
        _link_lapack()
        code, takes, gives = pickle.loads(content[32:])
        device = current_device()
        return deserialize_and_load(code, takes, gives, backend=device.client, execution_devices=[device])
    except (OSError, RuntimeError, pickle.UnpicklingError):
        return None


def _store(entry: Path, executable: Any) -> None:
    """Write the entry whole, then drop the least recently used beyond the bound. Failing only costs time."""
    from jax.experimental.serialize_executable import serialize

    with contextlib.suppress(OSError, RuntimeError, ValueError, pickle.PicklingError):
        content = pickle.dumps(serialize(executable))
        with tempfile.NamedTemporaryFile(dir=entry.parent, suffix=".xla", delete=False) as partial:
            partial.write(hashlib.sha256(content).digest() + content)
        os.replace(partial.name, entry)
        total = 0
        for path in sorted(entry.parent.glob("*.xla"), key=lambda path: -path.stat().st_mtime):
            total += path.stat().st_size
            if total > MOST_BYTES:
                path.unlink()


def compiled(function: Callable[..., Any], n_static: int = 0) -> Callable[..., Any]:
    """As `jax.jit`, for positional arguments of which the first `n_static` are static."""
    jitted = jax.jit(function, static_argnums=tuple(range(n_static)))
    ready: OrderedDict[Hashable, Callable[..., Any]] = OrderedDict()

    def call(*args: Any) -> Any:
        static, arrays = args[:n_static], args[n_static:]
        leaves, tree = jax.tree.flatten(arrays)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return jitted(*args)
        kinds = tuple((kind.shape, kind.dtype.name, kind.weak_type) for kind in map(jax.typeof, leaves))
        device = current_device()
        signature = tree, kinds, str(device), device.device_kind, tuple(XLA_OPTIONS.items())
        executable = ready.pop((static, signature), None)
        if executable is None:
            entry = _entry(function, static, signature)
            executable = _load(entry) if entry else None
            if not executable:
                executable = jitted.lower(*args).compile(XLA_OPTIONS)
                if entry:
                    _store(entry, executable)
        ready[static, signature] = executable
        if len(ready) > MOST_IN_MEMORY:
            ready.popitem(last=False)
        return executable(*arrays)

    return call
