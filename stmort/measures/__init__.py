"""Life tables, what is measured from them, and inequality between populations."""

from stmort.measures.arrays import life_expectancy, tabulate
from stmort.measures.comparison import compare_weightings
from stmort.measures.gaps import Inequality, inequality
from stmort.measures.indices import inequality_indices
from stmort.measures.lifetable import LifeTable, life_table
from stmort.measures.measure import Measure
from stmort.measures.weights import population_weights

__all__ = [
    "Inequality",
    "LifeTable",
    "Measure",
    "compare_weightings",
    "inequality",
    "inequality_indices",
    "life_expectancy",
    "life_table",
    "population_weights",
    "tabulate",
]
