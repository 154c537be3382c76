"""Progress bars, drawn on standard error when that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(title: str, total: int | None = None, unit: str = "step") -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar by so many units."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda units: None
        return
    from tqdm import tqdm

    with tqdm(desc=title, total=total, unit=f" {unit}", leave=False) as bar:
        yield bar.update
