"""Age groups, in real numbers of years."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stmort.errors import DataError

DAYS_A_YEAR = 365.0
OLDEST_AGE = 150


@dataclass(frozen=True, eq=False, repr=False)
class Ages:
    """Groups `[start, end)` in rising order, which may differ in width. An open last group ends at `inf`.

    Parameters
    ----------
    starts
        The first exact age of each group, in years.
    ends
        The exact age at which each group is left, so that `1-4` ends at 5.

    Examples
    --------
    >>> import stmort
    >>> stmort.Ages([0, 1, 5], [1, 5, float("inf")]).labels
    ('0', '1-4', '5+')
    """

    starts: np.ndarray
    ends: np.ndarray

    def __post_init__(self) -> None:
        starts, ends = np.array(self.starts, dtype=float), np.array(self.ends, dtype=float)
        if starts.ndim != 1 or starts.shape != ends.shape or not starts.size:
            raise DataError("Ages need one start and one end for each group, and at least one group.")
        for start, end in zip(starts, ends, strict=True):
            if not 0 <= start < end:
                raise DataError(
                    f"An age group from {start:g} to {end:g} is impossible: it must start at 0 or later, "
                    "and end after it starts (the end is exclusive)."
                )
        if (overlaps := starts[1:] < ends[:-1]).any():
            i = overlaps.argmax()
            first, second = age_label(starts[i], ends[i]), age_label(starts[i + 1], ends[i + 1])
            raise DataError(f"The age groups {first} and {second} overlap or are out of order.")
        for name, values in (("starts", starts), ("ends", ends)):
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @property
    def widths(self) -> np.ndarray:
        """The years that each group spans, `inf` for an open one."""
        return self.ends - self.starts

    @property
    def midpoints(self) -> np.ndarray:
        """The middle of each group; five years past the start of an open one."""
        return self.starts + np.where(np.isinf(self.ends), 5.0, self.widths / 2)

    @property
    def labels(self) -> tuple[str, ...]:
        """Names in completed years or days, such as `0-6 days`, `0`, `1-4` and `85+`."""
        return tuple(map(age_label, self.starts, self.ends))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> "Ages":
        return Ages(np.atleast_1d(self.starts[index]), np.atleast_1d(self.ends[index]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ages) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        """As plain lists, so that a compiled program that depends on the ages can be cached on disk."""
        return Ages, (self.starts.tolist(), self.ends.tolist())

    def __repr__(self) -> str:
        labels = self.labels
        return f"Ages({', '.join(labels if len(labels) <= 8 else [*labels[:4], '...', *labels[-2:]])})"

    def _key(self) -> tuple[float, ...]:
        return (*self.starts.tolist(), *self.ends.tolist())


def age_label(start: float, end: float) -> str:
    """The name of the group `[start, end)`."""
    if np.isinf(end):
        return f"{start:g}+"
    if start % 1 == 0 and end % 1 == 0:
        return f"{start:g}" if end - start == 1 else f"{start:g}-{end - 1:g}"
    if end <= 1:
        first, last = round(start * DAYS_A_YEAR), round(end * DAYS_A_YEAR) - 1
        if first <= last:
            return f"{first} days" if first == last else f"{first}-{last} days"
    return f"[{start:g}, {end:g})"
