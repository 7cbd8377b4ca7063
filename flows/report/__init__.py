"""One self-contained page for each run and backtest, and its summary as a Prefect artifact."""

from flows.report.backtest import write_backtest_report
from flows.report.run import write_run_report

__all__ = ["write_backtest_report", "write_run_report"]
