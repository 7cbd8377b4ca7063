"""One self-contained page for each run and backtest, and its summary as a Prefect artifact.

The workbench builds its pages from the same stylesheet, macros and charts.
"""

from flows.report.backtest import backtest_report_html, write_backtest_report
from flows.report.run import run_report_html, write_run_report

__all__ = ["backtest_report_html", "run_report_html", "write_backtest_report", "write_run_report"]
