"""What holds for a whole table, as its publisher's rules or its title say."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from stmort._core.labels import fold, is_total, mentions_all_causes
from stmort._core.remarks import Remarks
from stmort.io.reader.hints import Hints
from stmort.io.reader.vocabulary import breakdown_of

CAUSE = r"(underlying.)?causes?(.of.death)?(.name)?"


@dataclass
class Conventions:
    """A publisher fills these in first, and the table's title supplies what it leaves unsaid.

    Attributes
    ----------
    form
        What the file was recognised as.
    subject
        What unnamed numbers are: `deaths`, `rate`, `exposure`, `population`, `births` or `other`.
    roles
        The roles of columns, by position, whatever their names. `ignored` is one.
    variables
        The names of the table's variables in their order, for columns that have no heading.
    splits
        A pattern for the headings of the columns that hold the `cause`, and one for the `group`.
    causes
        What filters say of the one cause that the table covers.
    within
        The cause that each cause is a part of, by their folded labels.
    lists_some_causes
        Whether users of this publisher tend to choose some causes, which then are not all deaths.
    hides_small_counts, blank_is_total
        Whether the publisher suppresses small counts, and leaves the group or cause of a total empty.
    labels
        The one label of each axis that the table lacks.
    readings
        What labels and markers stand for, in the form of the option `labels`.
    absent, dash, rate_base, thousands, default_year, population_date
        As the options of those names, which override them.
    whole_counts
        Whether counts have no decimals, so that `1.560` is 1560.
    births_for_infants
        Whether the population of an infant age group is the year's live births.
    quarters_are_dates
        Whether a quarter stands for its first day.
    part_years, provisional_years
        The years that are known to be so from something other than their labels.
    aggregates, aggregate_rows
        The locations that are groups of others: by name, or by their rows in the sheet.
    total_rows
        The sheet's rows that are totals of others, though their labels do not say so.
    """

    form: str | None = None
    subject: str | None = None
    roles: dict[int, str] = field(default_factory=dict)
    variables: list[str] = field(default_factory=list)
    splits: dict[str, str] = field(default_factory=lambda: {"cause": CAUSE, "group": "group"})
    causes: list[str] = field(default_factory=list)
    within: dict[str, str] = field(default_factory=dict)
    lists_some_causes: bool = False
    hides_small_counts: bool = False
    blank_is_total: bool = False
    labels: dict[str, str] = field(default_factory=dict)
    readings: dict[str, dict[str, str]] = field(default_factory=dict)
    absent: str | None = None
    dash: str | None = None
    rate_base: float | None = None
    thousands: bool = False
    default_year: int | None = None
    population_date: str | None = None
    whole_counts: bool = False
    births_for_infants: bool = False
    quarters_are_dates: bool = False
    part_years: set[int] = field(default_factory=set)
    provisional_years: set[int] = field(default_factory=set)
    aggregates: set[str] = field(default_factory=set)
    aggregate_rows: np.ndarray | None = None
    total_rows: np.ndarray | None = None
    remarks: Remarks = field(default_factory=Remarks)

    def complete(self, hints: Hints) -> Hints:
        """The user's options, with the publisher's conventions for those that were not given."""
        roles = self.readings.keys() | hints.labels.keys()
        return replace(
            hints,
            absent=hints.absent or self.absent,
            dash=hints.dash or self.dash,
            default_year=self.default_year if hints.default_year is None else hints.default_year,
            labels={role: {**self.readings.get(role, {}), **hints.labels.get(role, {})} for role in roles},
        )

    def note_filter(self, variable: str, value: str) -> None:
        """Keep a filter in the notes. One cause is easily taken for all, so that is a warning."""
        if is_total(value) or mentions_all_causes(value):
            return
        covered = f"The table covers only {variable}: {value[:200]}."
        if re.fullmatch(self.splits["cause"], fold(variable)):
            self.causes.append(value[:200])
        if breakdown_of(variable) == "cause":
            self.remarks.warn(
                f"{covered} These are not deaths from all causes, so a life table of them is no population's."
            )
        else:
            self.remarks.note(covered)
