"""Where the bundled tables and boundaries are."""

from pathlib import Path


def bundled(relative: str) -> Path:
    """The path of a file under `data/` or `shapes/`, in an installed package or in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "_bundled"
    return (installed if installed.is_dir() else package.parent) / relative
