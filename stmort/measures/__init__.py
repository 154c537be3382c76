"""Life tables, what is measured from them, inequality between populations, excess deaths, and checks."""

from stmort.measures.checks.data import check_panel
from stmort.measures.death_rates import Rates, rates
from stmort.measures.excess.result import ExcessDeaths
from stmort.measures.inequalities.comparison import compare_weightings
from stmort.measures.inequalities.gaps import Inequality, inequality
from stmort.measures.inequalities.indices import inequality_indices
from stmort.measures.inequalities.weights import population_weights
from stmort.measures.labelled.values import Measure
from stmort.measures.lifetable.arrays import life_expectancy, tabulate
from stmort.measures.lifetable.table import LifeTable, life_table

__all__ = [
    "ExcessDeaths",
    "Inequality",
    "LifeTable",
    "Measure",
    "Rates",
    "check_panel",
    "compare_weightings",
    "inequality",
    "inequality_indices",
    "life_expectancy",
    "life_table",
    "population_weights",
    "rates",
    "tabulate",
]
