"""Backtests: fit the years up to an origin, forecast the years after it, and score the difference."""

from stmort.validation.result import Backtest
from stmort.validation.run import backtest

__all__ = ["Backtest", "backtest"]
