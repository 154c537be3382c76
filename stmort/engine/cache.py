"""Executables on disk, in a private and bounded folder that several processes may share.

JAX's own cache still traces and lowers a function before it can look it up, which takes longer than a whole
fit. This one is keyed on what decides the trace, so a repeat run loads the executable and does nothing else.
A user's function could change under its name, so `keeping_programs` leaves those to JAX's cache instead.
An entry is machine code, so only a folder that nobody else can open is used. Any failure costs only time.
"""

import contextlib
import hashlib
import io
import os
import pickle
import platform
import threading
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

import stmort_kernels
from stmort._core.files import atomic_write
from stmort.errors import StmortError

MOST_BYTES = 256 * 2**20
OUR_PACKAGES = ("stmort", "stmort_kernels")
DIGEST_BYTES = 32
IMPORTED_AT = time.time()

_jax_settings = threading.Lock()


def _folder() -> Path | None:
    """`compiled` under `STMORT_CACHE`, by default the user's cache folder, unless that is `off`."""
    import platformdirs

    home = os.environ.get("STMORT_CACHE") or platformdirs.user_cache_dir("stmort")
    if home == "off":
        return None
    folder = Path(home) / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077)
    return None if shared else folder


@cache
def _processor() -> str:
    """A short name for the instructions that this machine has, as a folder may be shared with others."""
    features = platform.processor() if platform.system() != "Linux" else ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(f"{platform.machine()} {features}".encode()).hexdigest()[:16]


@cache
def _toolchain() -> bytes | None:
    """Whatever changes an executable besides its arguments: our source, JAX, its flags and the processor.

    None if the source was changed under a running session, as it then says nothing of the code in memory.
    """
    digest = hashlib.sha256()
    try:
        for package in (Path(__file__).parents[1], Path(stmort_kernels.__file__).parent):
            for source in sorted(package.rglob("*.py")):
                if IMPORTED_AT < source.stat().st_mtime <= time.time():
                    return None
                digest.update(source.read_bytes())
    except OSError:
        return None
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    runtime = jax.__version__, jax.lib.__version__, jax.devices()[0].client.platform_version, np.__version__
    digest.update(repr((runtime, _processor(), settings)).encode())
    return digest.digest()


class _OursOnly(pickle.Pickler):
    """Refuses a user's function or class, whose code could change under the same name."""

    def reducer_override(self, obj: Any) -> Any:
        package = (getattr(obj, "__module__", None) or "").partition(".")[0]
        if callable(obj) and package not in (*OUR_PACKAGES, "copyreg"):
            raise pickle.PicklingError(obj)
        return NotImplemented


def _described(value: Any) -> bytes | None:
    description = io.BytesIO()
    pickler = _OursOnly(description)
    pickler.fast = True  # no memo, so equal values give equal bytes
    try:
        pickler.dump(value)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return description.getvalue()


def is_built_in(value: Any) -> bool:
    """Whether `value` holds no function or class from outside stmort."""
    return _described(value) is not None


def entry_for(key: Any) -> Path | None:
    """The file for the executable that `key` decides, or None if it cannot be kept."""
    folder = _folder()
    if folder is None or (toolchain := _toolchain()) is None or (description := _described(key)) is None:
        return None
    return folder / f"{hashlib.sha256(toolchain + description).hexdigest()}.xla"


@cache
def _link_lapack(device: Any) -> None:
    """JAX finds its linear-algebra routines when it first lowers one, which loading an executable skips."""
    with jax.default_device(device):
        jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), float))


def _digest(entry: Path, content: bytes) -> bytes:
    """Covers the name too, so that an entry which has strayed under another's name is not run."""
    return hashlib.sha256(entry.name.encode() + content).digest()


def load(entry: Path, device: Any) -> Callable[..., Any] | None:
    """The executable in `entry`, for `device`, or None if it is absent or damaged."""
    from jax.experimental.serialize_executable import deserialize_and_load

    try:
        stored = entry.read_bytes()
        digest, content = stored[:DIGEST_BYTES], stored[DIGEST_BYTES:]
        if _digest(entry, content) != digest:
            return None
        with contextlib.suppress(OSError):  # a read-only cache still serves
            os.utime(entry)
        _link_lapack(device)
        code, takes, gives = pickle.loads(content)
        return deserialize_and_load(code, takes, gives, backend=device.client, execution_devices=[device])
    except Exception:  # whatever is wrong with an entry, compiling again mends it
        return None


def store(entry: Path, executable: Any) -> None:
    """Write the entry whole, so that no other process reads a part of it, and keep the folder in bounds."""
    from jax.experimental.serialize_executable import serialize

    with contextlib.suppress(OSError, RuntimeError, ValueError, StmortError, pickle.PicklingError):
        content = pickle.dumps(serialize(executable))
        with atomic_write(entry) as file:
            file.write(_digest(entry, content) + content)
        _drop_least_recently_used(entry.parent)


@contextlib.contextmanager
def keeping_programs() -> Iterator[None]:
    """For the while, let JAX keep all that it compiles in our folder, unless the user has given it another.

    JAX keys an entry on the traced program, so this is safe for any function.
    """
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    def configure(settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            jax.config.update(name, value)
        reset_cache()  # JAX reads these only once

    with _jax_settings:
        folder = None if jax.config.values["jax_compilation_cache_dir"] else _folder()
        if folder and not os.access(folder, os.W_OK):  # JAX would warn at each compilation
            folder = None
        if folder:
            ours = {
                "jax_compilation_cache_dir": str(_traced_programs(folder)),
                "jax_persistent_cache_min_compile_time_secs": 0.0,
            }
            users = {name: jax.config.values[name] for name in ours}
            configure(ours)
    try:
        yield
    finally:
        if folder:
            with _jax_settings:
                configure(users)


@cache
def _traced_programs(folder: Path) -> Path:
    """JAX's part of the folder. JAX sets it no bound, so each process trims it once."""
    _drop_least_recently_used(folder)
    return folder / _processor()


def _drop_least_recently_used(folder: Path) -> None:
    entries = []
    for path in [*folder.glob("*.xla"), *folder.glob("*/*-cache")]:
        with contextlib.suppress(OSError):  # another process may have dropped it
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)
