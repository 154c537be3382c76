"""The Cairns-Blake-Dowd model of old-age mortality: on a random walk, or with changes of trend."""

from stmort.models.trend.cbd import CBD, CBDFit
from stmort.models.trend.fit import TrendChangeFit
from stmort.models.trend.model import TrendChangeCBD
from stmort.models.trend.populations import TrendPool

__all__ = ["CBD", "CBDFit", "TrendChangeCBD", "TrendChangeFit", "TrendPool"]
