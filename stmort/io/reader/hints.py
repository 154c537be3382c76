"""What a user can tell the reader when a file does not speak for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stmort._core.labels import FIRST_YEAR, LAST_YEAR, NO_YEAR, fold, listed
from stmort._core.splits import FURTHER
from stmort.errors import DataError

ROLES = ("location", "sex", "age", "year", "deaths", "exposure", "rate")
LABELLED = ("location", "sex", "age", "year", "group", "cause", "measure", "value")
"""Where a label can be given another reading. `value` is for what stands in place of a number."""

NAMED_NUMBERS = ("deaths", "rate", "probability")
JANUARY, MID_YEAR, DECEMBER = POPULATION_DATES = ("1-january", "mid-year", "31-december")


@dataclass(frozen=True, kw_only=True)
class Hints:
    """The options of `read_panel` that bear on one table.

    `is_exposure` marks the second of two files, and `deaths_splits` are the first's `FURTHER` axes.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    split_columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    only: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    add_up: tuple[str, ...] = ()
    absent: str | None = None
    quantity: str | None = None
    years: tuple[float | None, float | None] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    dash: str | None = None
    rate_per: float | None = None
    default_year: int | None = None
    population_date: str | None = None
    suppressed_range: tuple[int, int] | None = None
    keep_part_years: bool = False
    explain: bool = False
    is_exposure: bool = False
    has_exposure_file: bool = False
    deaths_splits: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if unknown := set(self.columns) - set(ROLES):
            roles = ", ".join((*ROLES, *FURTHER))
            raise DataError(f"Columns can be named for {roles}, but not for {listed(unknown)}.")
        if unknown := set(self.labels) - set(LABELLED):
            raise DataError(f"Labels can be mapped for {', '.join(LABELLED)}, but not for {listed(unknown)}.")
        if self.quantity not in (None, *NAMED_NUMBERS):
            raise DataError(f"A table's numbers are one of {listed(NAMED_NUMBERS)}, not {self.quantity!r}.")
        if self.decimal not in (None, ".", ","):
            raise DataError(f"The decimal mark is '.' or ',', not {self.decimal!r}.")
        if self.dash not in (None, "zero", "missing"):
            raise DataError(f"A dash stands for 'zero' or 'missing', not {self.dash!r}.")
        if self.rate_per is not None and not 0 < self.rate_per < float("inf"):
            raise DataError(f"Rates cannot be per {self.rate_per:g} person-years.")
        if self.default_year not in (None, NO_YEAR, *range(FIRST_YEAR, LAST_YEAR + 1)):
            raise DataError(f"{self.default_year!r} is not a year from {FIRST_YEAR} to {LAST_YEAR}, nor 0.")
        if self.population_date not in (None, *POPULATION_DATES):
            raise DataError(
                f"A population's date is one of {listed(POPULATION_DATES)}, not {self.population_date!r}."
            )

    @property
    def probabilities(self) -> bool:
        return self.quantity == "probability"

    def requires_column(self, role: str) -> bool:
        """Whether this table must have the column named for a role, or the other of two may have it."""
        if self.is_exposure:
            return role == "exposure"
        return role in ("deaths", "rate") or not self.has_exposure_file

    def is_for_other_table(self, role: str) -> bool:
        """Whether a quantity is expected of the other of two tables."""
        if self.is_exposure:
            return role in ("deaths", "rate")
        return role == "exposure" and self.has_exposure_file

    def mapping(self, role: str) -> dict[str, str]:
        """The readings given for a role's labels, by their folded text."""
        return {fold(str(old)): str(new) for old, new in self.labels.get(role, {}).items()}
