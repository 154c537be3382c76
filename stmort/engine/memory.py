"""Refusing at once a problem that will not fit in memory."""

import os
from pathlib import Path

from stmort.errors import ModelError

ASSUMED_BYTES = 16e9  # where the system will not say


def available_memory() -> float:
    """Bytes of memory that this machine, or this container, has."""
    try:
        total = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, OSError, ValueError):
        return ASSUMED_BYTES
    try:
        return min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def require_memory(bytes_needed: float, what: str, advice: str) -> None:
    """Raise if `what` needs more than three quarters of the memory there is."""
    total = available_memory()
    if bytes_needed > 0.75 * total:
        raise ModelError(
            f"{what[0].upper()}{what[1:]} would need about {bytes_needed / 1e9:,.0f} GB of memory, and this "
            f"machine has {total / 1e9:,.0f} GB. {advice}"
        )
