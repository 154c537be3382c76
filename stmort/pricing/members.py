"""A table of members, checked against a basis, and put into the few kinds of life that need a value."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stmort._core.labels import listed
from stmort.errors import DataError
from stmort.measures.labelled.labels import Key
from stmort.measures.lifetable.observed import OTHER_SEX
from stmort.panel import Panel
from stmort.pricing.basis import OLDEST, Basis, Refuse, require_ages
from stmort.pricing.rows import Rows

log = logging.getLogger("stmort")

AMOUNTS = ("pension", "sum_assured", "spouse_pension")
NUMBERS = ("age", *AMOUNTS, "start_age", "end_age", "spouse_age")
COLUMNS = (*NUMBERS, "sex", "spouse_sex", "location", "group")


@dataclass(frozen=True, eq=False)
class Members:
    """Each array has a row a member. One with no spouse's pension stands in as their own spouse."""

    amounts: np.ndarray
    """(member, 3), in the order of `AMOUNTS`."""
    age: np.ndarray
    sex: np.ndarray
    """Positions among `sexes`, as are those of the spouses."""
    spouse_age: np.ndarray
    spouse_sex: np.ndarray
    start_age: np.ndarray
    end_age: np.ndarray
    place: np.ndarray
    """Positions among `places`."""
    sexes: list[str]
    places: list[tuple[Key, int]]
    """A population, whose sex is to be replaced, and the position of a location."""
    ages: np.ndarray
    """Every whole age from the youngest life's to the oldest's. A *life* is one of these and a sex."""

    @classmethod
    def of(cls, frame: pd.DataFrame, basis: Basis) -> "Members":
        rows = Rows(frame, "the members")
        age, spouse_age, amounts, start_age, end_age = benefits(rows)
        rows.report_unused(COLUMNS)
        married = amounts[:, 2] > 0
        basis.require_cover(age, end_age, "the member", rows.refuse)
        for who, own in (("the member", age), ("the spouse", spouse_age)):
            basis.require_cover(np.where(married, own, np.nan), np.full(len(age), np.inf), who, rows.refuse)

        sex = rows.sexes("sex") if "sex" in rows or basis.sexes != ["both"] else np.full(len(age), "both")
        spouse_sex = rows.sexes("spouse_sex", optional=True)
        if (married & (spouse_sex == "")).any():
            log.info("A spouse with no spouse_sex is taken to be of the other sex.")
        spouse_sex = np.where(spouse_sex == "", pd.Series(sex).replace(OTHER_SEX), spouse_sex)
        tables = [
            _tables_for(sex, basis, "the member", rows.refuse),
            _tables_for(np.where(married, spouse_sex, sex), basis, "the spouse", rows.refuse),
        ]
        used, positions = np.unique(tables, return_inverse=True)
        sex, spouse_sex = positions.reshape(2, -1)
        spouse_age = np.where(married, spouse_age, age)
        ages = np.arange(int(min(age.min(), spouse_age.min())), int(np.ceil([age, spouse_age]).max()) + 1)
        place, places = _places(rows, basis)
        sexes = [basis.sexes[i] for i in used]
        return cls(amounts, age, sex, spouse_age, spouse_sex, start_age, end_age, place, sexes, places, ages)

    @property
    def life_ages(self) -> np.ndarray:
        return np.tile(self.ages, len(self.sexes))

    def life(self, sex: np.ndarray, whole_age: np.ndarray) -> np.ndarray:
        return sex * len(self.ages) + whole_age.astype(int) - self.ages[0]

    def either_side(self, sex: np.ndarray, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lives (2, member) at the whole ages on each side, and their shares in an interpolation."""
        return self.life(sex, np.stack([np.floor(age), np.ceil(age)])), np.stack([1 - age % 1, age % 1])


def benefits(rows: Rows) -> tuple[np.ndarray, ...]:
    """Each member's age, spouse's age, amounts, and the ages at which benefits start and end."""
    if not any(name in rows for name in AMOUNTS):
        rows.require("pension", "sum_assured")
    age, spouse_age = rows.numbers("age"), rows.numbers("spouse_age", np.nan)
    amounts = np.column_stack([rows.numbers(name, np.nan) for name in AMOUNTS])
    given = " or ".join(name for name in AMOUNTS if name in rows)
    rows.refuse(np.isnan(amounts).all(axis=1), lambda i: f"there is no {given}. Write 0 if nothing is due.")
    amounts = np.nan_to_num(amounts)
    if not amounts.any():
        raise DataError("Every member's amounts are 0, so there is nothing to value.")
    married = amounts[:, 2] > 0
    rows.refuse(married & np.isnan(spouse_age), lambda i: "a spouse_pension needs a spouse_age.")
    start, end = rows.numbers("start_age", 0, whole=True), rows.numbers("end_age", np.inf, whole=True)
    rows.refuse(
        end <= np.maximum(age, start),
        lambda i: f"the end_age, {end[i]:g}, must be above the age and any start_age. It is not a term.",
    )
    rows.refuse(start > OLDEST, lambda i: f"the start_age is {start[i]:g}, which is no age.")
    return age, np.where(married, spouse_age, np.nan), amounts, start, end


def check_before_fit(frame: pd.DataFrame, panel: Panel) -> int:
    """The youngest life's whole age. What is wrong with the members whatever the forecast is an error now."""
    rows, first = Rows(frame, "the members"), panel.ages.starts[0]
    for who, ages in zip(("the member", "the spouse"), both := benefits(rows)[:2], strict=True):
        require_ages(ages, first, OLDEST, who, rows.refuse)
    rows.sexes("sex", optional=panel.sexes == ("both",))
    return int(np.nanmin(both))


def _tables_for(sexes: np.ndarray, basis: Basis, who: str, refuse: Refuse) -> np.ndarray:
    """The position of each life's table among the basis's sexes."""
    codes, named = pd.factorize(sexes)
    tables = [basis.sex_for(sex) for sex in named]
    refuse(
        np.array([table is None for table in tables])[codes],
        lambda i: f"{who} is {sexes[i]}, and the rates are only for {' and '.join(basis.sexes)}.",
    )
    if tables != list(named):
        log.warning("The rates are for both sexes together, so women and men are valued alike.")
    return np.array([basis.sexes.index(str(table)) for table in tables])[codes]


def _places(rows: Rows, basis: Basis) -> tuple[np.ndarray, list[tuple[Key, int]]]:
    """Where the rates have several locations or groups, each member must name one."""
    labels = basis.labels
    groups = labels.splits.get("group", ("",))
    group, location = _chosen(rows, "group", groups), _chosen(rows, "location", labels.locations)
    codes, place = np.unique(group * len(labels.locations) + location, return_inverse=True)
    key = next(labels.populations())
    pairs = (divmod(int(code), len(labels.locations)) for code in codes)
    return place, [(labels.relabel(key, "group", groups[g]), i) for g, i in pairs]


def _chosen(rows: Rows, axis: str, held: tuple[str, ...]) -> np.ndarray:
    if len(held) == 1:
        if axis in rows and set(rows.labels(axis, optional=True)) != set(held):
            log.info(f"The members' {axis} is not used, since the rates do not differ by {axis}.")
        return np.zeros(len(rows), int)
    if axis not in rows:
        raise DataError(
            f"The rates differ by {axis} ({listed(held, 3)}). Give the members a column {axis}, or choose "
            "or add up the rates first."
        )
    names = rows.labels(axis)
    found = pd.Index(held).get_indexer(pd.Index(names))
    rows.refuse(found < 0, lambda i: f"the rates have no {axis} {names[i]!r}, only {listed(held)}.")
    return found
