"""What the reader has to say about a file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass
class Remarks:
    """`notes` say what was done or left out. `warnings` are those of them that may make a result wrong.

    `explain`, if given, is told the index of all rows that are left out, and the reason.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    explain: Callable[[np.ndarray, str], None] | None = None

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        self.note(text)
        if text not in self.warnings:
            self.warnings.append(text)

    def leave_out(self, rows: pd.DataFrame, unwanted: Any, reason: str) -> pd.DataFrame:
        """The rows without those that a mask marks."""
        unwanted = np.asarray(unwanted)
        if not unwanted.any():
            return rows
        if self.explain:
            self.explain(rows.index[unwanted].to_numpy(), reason)
        return rows[~unwanted]

    def fields(self) -> dict[str, Any]:
        """As the fields of a panel."""
        return {"notes": tuple(self.notes), "warnings": tuple(self.warnings)}
