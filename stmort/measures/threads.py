"""Blocks of tables on several cores. NumPy releases the interpreter's lock while it works."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Block = TypeVar("Block")
Result = TypeVar("Result")

MOST_THREADS = 4  # each holds a block of its own in memory


def in_threads(work: Callable[[Block], Result], blocks: Sequence[Block]) -> Iterator[Result]:
    """Each block's result, in order. After an error or an interrupt, no further block is started."""
    if len(blocks) == 1:
        yield work(blocks[0])
    else:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS)) as pool:
            yield from pool.map(work, blocks)
