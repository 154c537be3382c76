"""The Cairns-Blake-Dowd model of old-age mortality: on a random walk, or with changes of trend."""

from stmort.models.trend.cbd import CBD, CBDFit
from stmort.models.trend.model import TrendChangeCBD, TrendChangeFit
from stmort.models.trend.populations import Pool
from stmort.models.trend.reference import hmd_pool

__all__ = ["CBD", "CBDFit", "Pool", "TrendChangeCBD", "TrendChangeFit", "hmd_pool"]
