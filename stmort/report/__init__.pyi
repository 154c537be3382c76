from .backtest import write_backtest_report as write_backtest_report
from .estimate import write_estimate_report as write_estimate_report
from .excess import write_excess_report as write_excess_report
from .forecast import write_forecast_report as write_forecast_report
