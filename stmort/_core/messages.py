"""Notes and warnings, gathered as they are logged, for results that carry them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("stmort")


@contextmanager
def gathered() -> Iterator[tuple[list[str], list[str]]]:
    """Yield the notes and the warnings that the block logs. Each is shown as usual, but only once."""
    notes: list[str] = []
    warnings: list[str] = []
    own_level, shown_from = log.level, log.getEffectiveLevel()

    def keep(record: logging.LogRecord) -> bool:
        said = warnings if record.levelno >= logging.WARNING else notes
        if record.getMessage() in said:
            return False
        said.append(record.getMessage())
        return record.levelno >= shown_from

    log.filters.insert(0, keep)
    log.setLevel(min(shown_from, logging.INFO))
    try:
        yield notes, warnings
    finally:
        log.setLevel(own_level)
        log.removeFilter(keep)


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Keep the block's messages out of the log. Yields its warnings."""
    warnings: list[str] = []

    def hold(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            warnings.append(record.getMessage())
        return False

    log.addFilter(hold)
    try:
        yield warnings
    finally:
        log.removeFilter(hold)
