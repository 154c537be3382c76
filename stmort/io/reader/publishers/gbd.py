"""The Global Burden of Disease results tool, which gives each measure as a number, a rate and a percentage.

Rates are per 100,000. The columns are those that the tool writes, with names, ids or both; no real file is
held for tests, because of its terms. Places that share a name are told apart by their ids. The hierarchy of
causes is from memory of the 2021 study's.
"""

import re
from collections.abc import Iterable

from stmort._core.labels import fold
from stmort.errors import DataError
from stmort.io.reader.categories import relabel
from stmort.io.reader.conventions import Conventions
from stmort.io.reader.hints import Hints
from stmort.io.reader.publishers.header import Header, header_with
from stmort.io.reader.sheets import Sheet

_RATE_BASE = 100_000
_QUANTITIES = {
    ("deaths", "number"): "Deaths",
    ("deaths", "rate"): "Death rate",
    ("population", "number"): "Population",
}
_HIERARCHY = {
    # Each cause with words from the names of its parts. The first that matches a name is its parent.
    # The first three are the top level.
    "communicable, maternal, neonatal, and nutritional diseases": "^hiv/aids and sex|^respiratory inf|"
    "^enteric inf|^neglected trop|^other infectious|^maternal and neonatal|^nutritional def",
    "non-communicable diseases": "^(neoplasms|cardiovascular|chronic respiratory|digestive|neurological|"
    "mental|substance use|diabetes and kidney|skin and sub|sense organ|musculoskeletal|other non-comm)",
    "injuries": "^(transport|unintentional) injuries|^self-harm and interpersonal",
    "hiv/aids and sexually transmitted infections": "^hiv/aids$|^sexually transmitted|syphilis",
    "hiv/aids": "^hiv/aids",
    "respiratory infections and tuberculosis": "^tuberculosis|er respiratory infections|otitis|^covid-19",
    "tuberculosis": "tuberculosis",
    "enteric infections": "diarrheal|typhoid|salmonella|intestinal infectious",
    "neglected tropical diseases and malaria": "malaria|chagas|leishman|dengue|rabies|ebola|neglected",
    "other infectious diseases": "meningitis|encephalitis|diphtheria|pertussis|tetanus|measles|acute hep",
    "maternal and neonatal disorders": "^(maternal|neonatal) disorders",
    "maternal disorders": "maternal|ectopic",
    "neonatal disorders": "neonatal",
    "nutritional deficiencies": "malnutrition|nutritional",
    "leukemia": ". leukemia",
    "liver cancer": "^liver cancer due|hepatoblastoma",
    "neoplasms": "^total cancers|^other neoplasms",
    "total cancers": "cancer|leukemia|lymphoma|myeloma|malignant|melanoma|mesothelioma|sarcoma|blastoma",
    "stroke": "ischemic stroke|(intracerebral|subarachnoid) hemorrhage",
    "cardiovascular diseases": "stroke|heart disease|cardiomyopathy|myocarditis|fibrillation|aortic|arter|"
    "endocarditis|cardiovascular",
    "chronic respiratory diseases": "obstructive pulmonary|asthma|pneumoconiosis|interstitial|chronic respir",
    "digestive diseases": "cirrhosis|digestive|ulcer disease|appendicitis|ileus|bowel|biliary|pancreatitis",
    "neurological disorders": "alzheimer|parkinson|epilepsy|sclerosis|motor neuron|neurological",
    "drug use disorders": "(opioid|cocaine|amphetamine|other drug) use",
    "substance use disorders": "(alcohol|drug) use disorders",
    "chronic kidney disease": "^chronic kidney disease due",
    "diabetes mellitus": "^diabetes mellitus type",
    "diabetes and kidney diseases": "diabetes mellitus|kidney disease|glomerulonephritis",
    "other non-communicable diseases": "congenital|urinary|gynecological|hemoglobin|endocrine|sudden infant",
    "road injuries": ". road injuries",
    "transport injuries": "road injuries|transport injuries",
    "unintentional injuries": "falls|drowning|fire, heat|poisoning|exposure|adverse effects|animal contact|"
    "foreign body|unintentional",
    "self-harm": "^self-harm by",
    "interpersonal violence": "^physical violence",
    "self-harm and interpersonal violence": "self-harm|violence|conflict",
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
    is_metric_chosen = any(header.columns.get(fold(name)) == metric for name in hints.only)
    if is_metric_chosen:
        conventions.roles |= {metric: "ignored", measure: "measure"}
        metric = measure
    pairs = measures.codes.astype(int) * len(metrics.categories) + metrics.codes
    if (risk := header.first("rei_name", "rei")) is not None:
        conventions.note_filter("the cause or risk", header.labels(sheet, risk)[0])
    if (cause := header.first("cause_name", "cause")) is not None:
        conventions.lists_some_causes = True
        conventions.within = parents(header.labels(sheet, cause).categories)
    return sheet.with_column(metric, header.row + 1, relabel(pairs, names))


def parents(causes: Iterable[str]) -> dict[str, str]:
    """The parent, if it is known, of these causes and of those above them. Names are folded."""
    found = {}
    for name in (*map(fold, causes), *_HIERARCHY):
        wholes = (whole for whole, parts in _HIERARCHY.items() if whole != name and re.search(parts, name))
        found[name] = "" if name in list(_HIERARCHY)[:3] else next(wholes, "")
    return found


def _has_only_ids(sheet: Sheet, header: Header) -> bool:
    column = header.columns.get("metric")
    return column is not None and all(
        map(str.isdecimal, filter(None, header.labels(sheet, column).categories))
    )
