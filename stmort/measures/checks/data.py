"""`check_panel`: the checks on data, for each sex and group of a panel, and logged once."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from stmort._core.labels import listed
from stmort._core.splits import ALL
from stmort.errors import DataError
from stmort.measures.checks.faults import LATE, SHORT, faults_of, whose
from stmort.panel import Panel

log = logging.getLogger("stmort")

VAGUE = 0.1  # the share of an age's deaths by which sums of suppressed counts may err without a warning

_CHECKED: WeakKeyDictionary[Panel, tuple[str, ...]] = WeakKeyDictionary()
_LOGGED: WeakSet[Panel] = WeakSet()


def check_panel(panel: Panel) -> tuple[str, ...]:
    """Look for what in a panel may make a result wrong.

    Every command runs these checks, as do `life_table` and `Fit.forecast`. They find a place or a year with
    no deaths, a year with too few to be complete, a sudden fall in the last years, a break in a population
    series, and death rates far from those of any human population, as come of wrong units or of one cause.

    Parameters
    ----------
    panel : Panel
        The data. Each sex and group is checked apart, and causes of death together. One cause alone may
        well be rare, absent for years or falling fast, so none of that is a fault in it.

    Returns
    -------
    tuple of str
        A warning for each kind of fault, which names where it is. The reader's own `panel.warnings` come
        first. Sound data give none.

    Examples
    --------
    >>> import stmort
    >>> stmort.check_panel(stmort.read_panel("denmark"))
    ()
    """
    if not isinstance(panel, Panel):
        raise DataError(f"check_panel takes a panel, as read_panel gives, not a {type(panel).__name__}.")
    return (*panel.warnings, *_faults(panel))


def warn_about(panel: Panel) -> None:
    """Log what the checks find, once for each panel. The reader has logged `panel.warnings` already."""
    if panel not in _LOGGED:
        _LOGGED.add(panel)
        for warning in _faults(panel):
            log.warning(warning)


def with_doubts_of(cause: Panel, every_cause: Panel) -> Panel:
    """One cause, with the warnings of incomplete years that only all causes can give. They are logged."""
    parts = every_cause.select(cause=ALL).by_sex()
    doubts = [warning for part in parts for kind, warning in _of_groups(part) if kind in (SHORT, LATE)]
    for warning in doubts:
        log.warning(warning)
    if not doubts:
        return cause
    return replace(cause, notes=(*cause.notes, *doubts), warnings=(*cause.warnings, *doubts))


def _faults(panel: Panel) -> tuple[str, ...]:
    if panel not in _CHECKED:
        all_causes = panel.select(cause=ALL) if len(panel.causes) > 1 else panel
        found = [warning for sex in panel.by_sex() for warning in _vague_sums(sex)]
        found += [warning for sex in all_causes.by_sex() for _, warning in _of_groups(sex)]
        _CHECKED[panel] = tuple(found)
    return _CHECKED[panel]


def _vague_sums(panel: Panel) -> Iterator[str]:
    """Only the data's own sums count. A total that is made for these checks is not what is fitted."""
    if panel.suppressed_bounds is None:
        return
    fewest, most = np.nan_to_num(panel.bounds())
    all_but_age = tuple(np.delete(np.arange(most.ndim), -2))
    has_sums = (panel.suppressed & (most > panel.suppressed_range[1])).any(axis=all_but_age)
    doubt, size = (most - fewest).sum(axis=all_but_age), (most + fewest).sum(axis=all_but_age)
    vague = has_sums & (doubt > VAGUE * size)
    if vague.any():
        yield (
            f"Summed deaths at age {listed(np.array(panel.ages.labels)[vague])}{whose(panel)} have "
            "suppressed parts, and are known only to lie in wide ranges. Rates from such sums lean to the "
            "middle, which is too high where the parts are rare. Use the publisher's own totals if you can."
        )


def _of_groups(panel: Panel) -> Iterator[tuple[str, str]]:
    """One sex's warnings, with one of each kind, however many groups share it. Their total is checked too."""
    found: dict[str, dict[str, str]] = {}
    for group, part in zip(panel.groups or (ALL,), panel.split("group"), strict=True):
        for kind, warning in faults_of(part).items():
            found.setdefault(kind, {})[group] = warning
    if len(panel.groups) > 1 and panel.has_counts:
        for kind, warning in faults_of(panel.select(group=ALL)).items():
            groups_with_it = found.get(kind, {})
            if kind == LATE and not groups_with_it:
                groups_with_it = found.get(SHORT, {})
            if len(groups_with_it) in (0, len(panel.groups)):  # otherwise, some groups account for it
                found[kind] = {ALL: warning}
    for kind, warnings in found.items():
        first, *others = warnings
        yield kind, warnings[first] + (f" There is a like fault in {listed(others)}." if others else "")
