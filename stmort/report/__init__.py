"""Reports: one HTML file each, which needs no network and leads with the findings."""

from stmort.report.backtest import write_backtest_report
from stmort.report.estimate import write_estimate_report
from stmort.report.excess import write_excess_report
from stmort.report.forecast import write_forecast_report

__all__ = ["write_backtest_report", "write_estimate_report", "write_excess_report", "write_forecast_report"]
