"""Refusing at once a problem that will not fit in memory."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from stmort.engine.devices import DeviceError, current_device
from stmort.errors import ModelError

ASSUMED_BYTES = 16e9  # where the system will not say
USABLE = 0.75  # the share of memory that one problem may take
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
STARTING_BYTES = 3e8  # with less room than this, JAX's threads and LAPACK's buffers cannot be made
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
OWN_STATUS = Path("/proc/self/status")


def _text(file: Path) -> str:
    try:
        return file.read_text().strip()
    except (OSError, ValueError):
        return ""


def _limit_files() -> Iterator[Path]:
    """Where Linux keeps the limits of this process's control group and those above it, in either version."""
    for line in _text(OWN_GROUPS).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield GROUPS / "memory" / folder / "memory.limit_in_bytes"


def _room_under_ulimit() -> float:
    """Bytes left under `ulimit -v` and `ulimit -d`. They count the libraries and stacks already mapped."""
    if sys.platform == "win32":
        return math.inf
    import resource

    status, room = dict(line.partition(":")[::2] for line in _text(OWN_STATUS).splitlines()), math.inf
    for kind, entry in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            used = 1024 * int(status.get(entry, "0 kB").split()[0])
            room = min(room, max(limit - used, 0))
    return room


def available_memory() -> float:
    """Bytes of memory that this machine has, or fewer if a container, a job or `ulimit` sets a limit."""
    try:
        total = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, OSError, ValueError):
        return ASSUMED_BYTES
    groups = [float(text) for text in map(_text, _limit_files()) if text.isdecimal()]
    return min(total, _room_under_ulimit(), *groups)


def _set_malloc(option: int, value: int) -> None:
    with suppress(AttributeError, OSError, TypeError):  # only glibc has these
        ctypes.CDLL(None).mallopt(option, value)


def tune_allocator() -> None:
    """For a process of our own, before pandas loads.

    Freed arrays are kept for the next ones, since the system takes longer to hand out a page than NumPy does
    to fill it. But under `ulimit`, libraries are kept from reserving memory that they never use.
    """
    _set_malloc(M_ARENA_MAX, 1)  # or each thread has a heap of its own, which the others cannot reuse
    if math.isinf(_room_under_ulimit()):
        _set_malloc(M_MMAP_THRESHOLD, 2**25)
        _set_malloc(M_TRIM_THRESHOLD, 2**28)
    else:
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow's own pool reserves a gigabyte


def require_room_to_start() -> None:
    """Raise where `ulimit` leaves so little that JAX would abort the whole process."""
    if (room := _room_under_ulimit()) < STARTING_BYTES:
        raise ModelError(
            f"The limit that ulimit has set leaves {_gigabytes(room)} of memory, and a fit needs at least "
            f"{_gigabytes(STARTING_BYTES)}. Raise the limit."
        )


def _gigabytes(count: float) -> str:
    return f"{count / 1e9:,.{0 if count >= 1e10 else 1}f} GB"


def _device_memory() -> float:
    """Bytes that JAX may take on the GPU in use. Infinite on a CPU, or if the device will not say."""
    device = current_device()
    statistics = None if device.platform == "cpu" else device.memory_stats()
    return float((statistics or {}).get("bytes_limit", math.inf))


def require_memory(bytes_needed: float, what: str, advice: str) -> None:
    """Raise if `what` needs more than three quarters of the machine's memory, or more than the GPU offers."""
    total, on_device = available_memory(), _device_memory()
    need = f"{what[0].upper()}{what[1:]} would need about {_gigabytes(bytes_needed)} of memory"
    if bytes_needed > USABLE * total:
        allowed = f"{_gigabytes(USABLE * total)} of this machine's {_gigabytes(total)}"
        if _room_under_ulimit() <= total:
            allowed = f"{_gigabytes(USABLE * total)} under the limit that ulimit has set"
        raise ModelError(f"{need}, and can have {allowed}. {advice}")
    if bytes_needed > on_device:
        raise DeviceError(
            f"{need}, and can have {_gigabytes(on_device)} on the GPU. The device cpu has room."
        )
