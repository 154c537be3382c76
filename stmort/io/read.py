"""From a file as it was downloaded to a panel.

sources -> containers, formats -> sheets -> publishers -> survey (headers, roles, guesses) -> body
        -> axes, quantities -> splits, age groups, totals -> grid -> join, populations, merge, nesting
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stmort._core.display import describe_gaps, describe_line, plain_notes
from stmort._core.spans import Span, as_span
from stmort._core.splits import FURTHER
from stmort.errors import DataError
from stmort.io.reader.hints import Hints
from stmort.io.reader.merge import drop_unstated_groups, with_exposure
from stmort.io.reader.nesting import drop_regions
from stmort.io.reader.quantities import EXTREME_AGE
from stmort.io.sources import Source, read_sources
from stmort.panel import Panel

log = logging.getLogger("stmort")

_DOUBTFUL_SHARE = 0.25
"""With rates above 1 in more than this share of cells, the units are probably wrong."""


def read_panel(
    source: Source | Sequence[Source],
    *,
    exposure: Source | Sequence[Source] | None = None,
    columns: Mapping[str, str | int | Sequence[str | int]] | None = None,
    only: Mapping[str, str] | None = None,
    sheet: str | None = None,
    exposure_sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dash: str | None = None,
    rate_per: float | None = None,
    default_year: int | None = None,
    suppressed_range: tuple[int, int] | None = None,
    keep_part_years: bool = False,
    population_date: str | None = None,
    labels: Mapping[str, Mapping[str, str]] | None = None,
    add_up: str | Sequence[str] = (),
    absent: str | None = None,
    quantity: str | None = None,
    years: Span | int | None = None,
    explain: bool = False,
) -> Panel:
    """Read deaths and exposures, or rates, recognising each file's format by its content.

    What was read and what was left out is logged, and kept in the panel's `notes`. Whatever may make a result
    wrong is logged as a warning, and is among its `warnings` too. Most options are for unclear tables, and
    an error says when one is needed.

    Parameters
    ----------
    source
        A file, a folder of Human Mortality Database pairs, a data frame, or the name `denmark`,
        `simulated-us`, `us-states` or `us-states-age5`. The last two are downloads, from addresses that are
        untried. A list makes one panel, in which the later one wins where two overlap.
    exposure
        A table of exposures or population, or a list of them, if `source` has none.
    columns
        The column for any of location, sex, age, year, deaths, exposure, rate, group and cause, by its
        heading or by its position, counted from 1: `{"deaths": "N", "age": 2}`. Several for the group or the
        cause are crossed: `{"group": ["race", "origin"]}`.
    only
        Keep the rows that have these values: `{"cause": "Stroke"}`. The key `heading` chooses among the
        columns of a wide table.
    sheet
        The worksheet of a workbook, or the object of an R file.
    exposure_sheet
        The worksheet of the exposures, in `exposure` or else in `source`.
    encoding
        The code page of a text file that is neither Unicode nor Western European.
    decimal
        The decimal mark, `.` or `,`.
    dash
        Whether a dash among the numbers stands for `zero` or is `missing`.
    rate_per
        The person-years that rates are per, such as 100000.
    default_year
        The year of a table that names none, or 0 to leave it unnamed.
    suppressed_range
        The least and the most deaths that the word `Suppressed` can hide. By default 1-9 if the file prints
        any zero count, and 0-9 if it prints none.
    keep_part_years
        Keep a year that the data cover only in part. By default it is left out, with a warning.
    population_date
        When the population was counted: `1-january` or `31-december`, which make each year's exposure the
        mean of two counts, or `mid-year`, which uses it as it stands. By default, what the file says.
    labels
        What unknown labels stand for, under location, sex, age, year, group, cause, measure or value:
        `{"sex": {"1": "male", "2": "female"}, "value": {"<10": "Suppressed"}}`.
    add_up
        Columns that split a cell into rows which are to be summed, such as marital status.
    absent
        Whether a cause that has no row, in a cell where another has one, is `zero` or `missing`. By default
        it is zero where the total shows it, at a sex and age where it never has a row, and before its first
        year.
    quantity
        What a table's unnamed numbers are: `deaths`, `rate`, or `probability` of dying. Probabilities are
        kept as they are, in the place of rates.
    years
        The years to keep, as in `Panel.select`. Where age groups differ by year, only these years decide
        them.
    explain
        Log the role that each column was given, and each row that was left out.

    Returns
    -------
    Panel
        Deaths and exposures by sex, location, age and year, and by any groups and causes.

    Examples
    --------
    >>> import stmort
    >>> stmort.read_panel("denmark").deaths.shape
    (2, 1, 100, 39)
    """
    if exposure is None and exposure_sheet is not None:
        exposure = source
    columns = columns or {}
    hints = Hints(
        columns={role: str(name) for role, name in columns.items() if role not in FURTHER},
        split_columns={axis: tuple(map(str, np.ravel(columns[axis]))) for axis in FURTHER if axis in columns},
        only={str(name): value for name, value in (only or {}).items()},
        labels=labels or {},
        add_up=(add_up,) if isinstance(add_up, str) else tuple(map(str, add_up)),
        absent=absent,
        quantity=quantity,
        years=None if years is None else as_span(years),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        dash=dash,
        rate_per=rate_per,
        default_year=default_year,
        population_date=population_date,
        suppressed_range=suppressed_range,
        keep_part_years=keep_part_years,
        explain=explain,
        has_exposure_file=exposure is not None,
    )
    reading = read_sources(source, hints)
    panel, name = reading.panel, reading.name
    if exposure is not None:
        splits = tuple(axis for axis in FURTHER if axis in panel.axes)
        hints = replace(hints, is_exposure=True, sheet=exposure_sheet or sheet, deaths_splits=splits)
        other = read_sources(exposure, hints)
        panel, name = with_exposure(panel, other.panel), f"{name} with {other.name}"
    panel = drop_regions(drop_unstated_groups(panel.select(years=years)), reading.aggregates)
    if not panel._has_deaths and np.isnan(panel.rates).all():
        raise DataError(f"{name} holds no deaths or death rates: every cell is missing.")
    doubts = _doubts(panel)
    panel = replace(
        panel,
        suppressed_range=suppressed_range or panel.suppressed_range,
        notes=(*panel.notes, *describe_gaps(panel), *doubts),
        warnings=(*panel.warnings, *doubts),
    )
    log.info(" ".join([f"Read {name}: {describe_line(panel)}.", *plain_notes(panel)]))
    for warning in panel.warnings:
        log.warning(warning)
    return panel


def _doubts(panel: Panel) -> list[str]:
    """Deaths exceed exposure only in the first days of life, at extreme ages, or if the units differ."""
    rates = panel.rates[..., (panel.ages.starts < EXTREME_AGE) & (panel.ages.ends >= 1), :]
    if np.count_nonzero(rates > 1) <= _DOUBTFUL_SHARE * np.count_nonzero(rates >= 0):
        return []
    return ["Deaths exceed exposure in many cells. If the population is in thousands, say so in its heading."]
