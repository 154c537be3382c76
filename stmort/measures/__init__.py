"""Life tables, what is measured from them, and inequality between populations."""

from stmort.measures.arrays import life_expectancy, tabulate
from stmort.measures.lifetable import LifeTable, life_table
from stmort.measures.measure import Measure

__all__ = ["LifeTable", "Measure", "life_expectancy", "life_table", "tabulate"]
