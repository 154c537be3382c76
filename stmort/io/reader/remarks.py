"""What the reader has to say about a file."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Remarks:
    """`notes` say what was done or left out. `warnings` are those of them that may make a result wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        self.note(text)
        if text not in self.warnings:
            self.warnings.append(text)

    def fields(self) -> dict[str, Any]:
        """As the fields of a panel."""
        return {"notes": tuple(self.notes), "warnings": tuple(self.warnings)}
