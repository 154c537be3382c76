"""The least and the most deaths in each cell, by cause and group, while their totals are being settled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stmort._core.labels import counted, name_cell
from stmort._core.parts.nested import refuse_nested
from stmort._core.remarks import Remarks
from stmort._core.splits import ALL, FURTHER


class Bounds(NamedTuple):
    """Arrays over (cause, group, sex, location, age, year). Those of a total lack its axis.

    `least` and `most` bound the deaths, or the rates where there are no deaths. `has_row` is false where the
    table has no row.
    """

    least: np.ndarray
    most: np.ndarray
    exposure: np.ndarray
    suppressed: np.ndarray
    has_row: np.ndarray

    @property
    def known(self) -> np.ndarray:
        """The figures that were published."""
        return np.where(self.suppressed, np.nan, self.least)


@dataclass
class Parts:
    """A panel in the making. `fields` hold its labels."""

    fields: dict[str, Any]
    cells: Bounds
    remarks: Remarks = field(default_factory=Remarks)

    def labels(self, axis: str) -> tuple[str, ...]:
        return tuple(self.fields.get(f"{axis}s", ()))

    def first(self, marked: np.ndarray, but: str = "") -> str:
        """The first of the marked cells, in words. They may lack the axis `but`."""
        own = self.fields
        axes = [self.labels(axis) for axis in FURTHER if axis != but]
        axes += [own["sexes"], own["locations"], own["ages"].labels, own["years"].tolist()]
        return name_cell(axes, np.unravel_index(marked.argmax(), marked.shape))

    def some(self, marked: np.ndarray, but: str) -> str:
        """`3 cells, such as Ohio, female, age 0, 2019`."""
        return f"{counted(marked.sum(), 'cell')}, such as {self.first(marked, but)}"

    def pop_total(self, axis: str) -> Bounds | None:
        """Take out the total over an axis, if it stands beside any parts."""
        labels, position = self.labels(axis), FURTHER.index(axis)
        if ALL not in labels:
            return None
        self.fields[f"{axis}s"] = tuple(label for label in labels if label != ALL)
        if len(labels) == 1:
            return None
        index = labels.index(ALL)
        total = Bounds(*(values.take(index, position) for values in self.cells))
        self.cells = Bounds(*(np.delete(values, index, position) for values in self.cells))
        self.remarks.note(f"Left out the total over {axis}s.")
        alone = (total.most > 0) & ~self.cells.has_row.any(axis=position)
        if alone.any():
            self.remarks.warn(
                f"Only the total over {axis}s is given for {self.some(alone, axis)}, so its parts are "
                "missing there."
            )
        return total

    def refuse_nested(self, axis: str, slack: float, within: Mapping[str, str]) -> None:
        labels = self.labels(axis)
        if len(labels) > 1:
            by_label = np.moveaxis(self.cells.known, FURTHER.index(axis), 0)
            refuse_nested(axis, labels, by_label.reshape(len(labels), -1), slack, within)
