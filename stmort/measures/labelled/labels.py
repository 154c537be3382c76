"""The labels of a set of draws, and how cells are found by them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from stmort._core.labels import listed
from stmort._core.spans import Span, within
from stmort._core.splits import SPLITS, positions
from stmort.errors import DataError
from stmort.measures.labelled.parts import Cells

Key = tuple[str, ...]
"""One population: a label for each of the splits, in their order."""


class Step(NamedTuple):
    """What was done to the draws after they were made. A step that moves the rates has a `mark`."""

    verb: str
    note: str
    mark: str = ""
    settings: Mapping[str, Any] = {}
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Labels:
    """`splits` are those of sex, group and cause. `rows` are columns that label the ages, starts first."""

    splits: Mapping[str, tuple[str, ...]]
    locations: tuple[str, ...]
    rows: Mapping[str, np.ndarray]
    years: np.ndarray
    cohort_age: int | None = None
    """If `years` are those in which cohorts reach an age, that age."""
    last_data: int | None = None
    """The last year of the data. Later ones are forecast."""
    steps: tuple[Step, ...] = ()

    @property
    def future(self) -> np.ndarray:
        """Whether each year is forecast."""
        return self.years > (self.years[-1] if self.last_data is None else self.last_data)

    @property
    def marks(self) -> dict[str, str]:
        """The column that tells a scenario's tables from a model's own, if this is one."""
        marks = dict.fromkeys(step.mark for step in self.steps if step.mark)
        return {"scenario": " + ".join(marks)} if marks else {}

    @property
    def ages(self) -> np.ndarray:
        return next(iter(self.rows.values()))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.locations), len(self.ages), len(self.years)

    def apart_from_total(self, axis: str) -> list[str]:
        return [label for label in self.splits.get(axis, ()) if label != SPLITS[axis]]

    def beside(self, other: "Labels") -> "Labels":
        """The labels of a comparison, which is a scenario's if either side is."""
        return replace(self, steps=(*self.steps, *(step for step in other.steps if step not in self.steps)))

    def populations(self) -> Iterator[Key]:
        return product(*self.splits.values())

    def named(self, key: Key) -> dict[str, str]:
        return dict(zip(self.splits, key, strict=True))

    def relabel(self, key: Key, axis: str, label: str) -> Key:
        """The same population with another label, if the data have this split."""
        return tuple(label if split == axis else own for split, own in self.named(key).items())

    def columns(self, key: Key) -> dict[str, str]:
        """A population's labels in a table: its sex, and its group and cause where there are several."""
        return {a: label for a, label in self.named(key).items() if a == "sex" or len(self.splits[a]) > 1}

    def whose(self, key: Key) -> str:
        """The same in a message: `female, cancer`."""
        return ", ".join(self.columns(key).values())

    def find(
        self, locations: str | Sequence[str] | None, ages: Span | float | None, years: Span | int | None
    ) -> Cells:
        """The cells that `select` names."""

        def in_span(values: np.ndarray, span: Any, what: str) -> np.ndarray:
            held = f"{values[0]:g} to {values[-1]:g}"
            return np.arange(len(values)) if span is None else within(values, span, what, held)

        places = positions("location", self.locations if locations is None else locations, self.locations)
        if len(set(places)) < max(len(places), 1):
            raise DataError("Choose at least one location, and each only once.")
        return Cells(np.array(places), in_span(self.ages, ages, "age"), in_span(self.years, years, "year"))

    def take(self, cells: Cells) -> "Labels":
        return replace(
            self,
            locations=tuple(self.locations[i] for i in cells.locations),
            rows={name: values[cells.rows] for name, values in self.rows.items()},
            years=self.years[cells.years],
        )

    def match(self, other: "Labels") -> tuple[dict[Key, Key], Cells]:
        """For each of these populations and cells, the other's with the same labels, or its only one."""

        def matched(axis: str, ours: Sequence[Any], theirs: Sequence[Any]) -> np.ndarray:
            places = {label: i for i, label in enumerate(theirs)}
            if len(theirs) == 1:
                return np.zeros(len(ours), int)
            if lacking := [label for label in ours if label not in places]:
                raise DataError(
                    f"The two are compared label by label, and the second has no {axis} {listed(lacking)}. "
                    f"Select what they share, or one {axis} of the second."
                )
            return np.array([places[label] for label in ours])

        def rows(labels: Labels) -> list[str]:
            return [" to ".join(f"{v:g}" for v in row) for row in zip(*labels.rows.values(), strict=True)]

        def counterpart(key: Key) -> Key:
            ours = self.named(key)
            return tuple(held[matched(a, [ours.get(a, "all")], held)[0]] for a, held in other.splits.items())

        cells = Cells(
            matched("location", self.locations, other.locations),
            matched("age", rows(self), rows(other)),
            matched("year", self.years.tolist(), other.years.tolist()),
        )
        return {key: counterpart(key) for key in self.populations()}, cells

    def __str__(self) -> str:
        """`female and male, 3 groups, 51 locations, 1999-2040`."""
        sexes, *others = self.splits.items()
        parts = [held[0] if len(held) == 1 else f"{len(held)} {axis}s" for axis, held in others]
        places = self.locations[0] if len(self.locations) == 1 else f"{len(self.locations):,} locations"
        years, marks = f"{self.years[0]}-{self.years[-1]}", map(": ".join, self.marks.items())
        return ", ".join([" and ".join(sexes[1]), *parts, places, years, *marks])
