"""Life contingencies on a forecast or a table of q: annuities, insurance, liabilities and tables."""

from stmort.pricing.contingencies import annuity, insurance
from stmort.pricing.experience import SchemeRates, scheme_rates
from stmort.pricing.tables import improvement_scale, q_table
from stmort.pricing.valuation import Valuation, value

__all__ = [
    "SchemeRates",
    "Valuation",
    "annuity",
    "improvement_scale",
    "insurance",
    "q_table",
    "scheme_rates",
    "value",
]
