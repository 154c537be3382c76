"""The Global Burden of Disease results tool, which gives each measure as a number, a rate and a percentage.

Rates are per 100,000. The columns are those that the tool writes, with names, ids or both; no real file is
held for tests, because of its terms. Places that share a name are told apart by their ids.
"""

from stmort._core.labels import fold
from stmort.errors import DataError
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.publishers.header import Header, header_with
from stmort.io.reader.sheets import Sheet, relabel

_RATE_BASE = 100_000
_QUANTITIES = {
    ("deaths", "number"): "Deaths",
    ("deaths", "rate"): "Death rate",
    ("population", "number"): "Population",
}


def prepare(sheet: Sheet, conventions: Conventions, hints: Hints) -> Sheet | None:
    header = header_with(sheet, "measure_name", "metric_name") or header_with(sheet, "measure", "metric")
    if header_with(sheet, "measure_id", "metric_id") if header is None else _has_only_ids(sheet, header):
        raise DataError(
            f"{sheet.name} has GBD's ids, and not its names. Download it with names, or with both."
        )
    if header is None:
        return None
    conventions.form, conventions.rate_base, conventions.subject = "GBD", _RATE_BASE, "other"
    measure, metric = (
        header.columns.get(f"{name}_name", header.columns.get(name, 0)) for name in ("measure", "metric")
    )
    measures, metrics = header.labels(sheet, measure), header.labels(sheet, metric)
    names = [
        _QUANTITIES.get((fold(a), fold(b)), f"{b} of {a}")
        for a in measures.categories
        for b in metrics.categories
    ]
    conventions.roles |= {measure: "ignored"}
    if {header.columns.get(fold(name)) for name in hints.only} & {
        metric
    }:  # The user has chosen among the metrics.
        conventions.roles |= {metric: "ignored", measure: "measure"}
        metric = measure
    pairs = measures.codes.astype(int) * len(metrics.categories) + metrics.codes
    if (risk := header.first("rei_name", "rei")) is not None:
        conventions.note_filter("the cause or risk", header.labels(sheet, risk)[0])
    return sheet.with_column(metric, header.row + 1, relabel(pairs, names))


def _has_only_ids(sheet: Sheet, header: Header) -> bool:
    column = header.columns.get("metric")
    return column is not None and all(
        map(str.isdecimal, filter(None, header.labels(sheet, column).categories))
    )
