"""How long a large run's report takes to write and to open, and the reads behind a web page.

python -m benchmarks.report [--products 2000] [--stores 100] [--sizes]

Twenty simulated styles are planned, and their stored plans are copied up to the full number.
"""

import timeit

from benchmarks.copied_plan import copied_plan
from benchmarks.tables import print_table
from db import reports, summary
from db.categories import by_category
from db.compare import compare_runs
from db.engine import snapshot
from flows.report import write_run_report
from flows.report.page import environment
from flows.report.run import discount_charts
from flows.report.style_panel import style_panel
from tests.browser import report_page


def timed(label, step, times=3):
    """The best of a few, since the first also compiles templates and warms the database."""
    seconds = min(timeit.repeat(step, number=1, repeat=times))
    return label, f"{1000 * seconds:,.0f} ms"


def measure_reads(engine):
    panel = environment().get_template("style_panel.html").module.panel
    with snapshot(engine) as connection:
        as_of = summary.headlines(connection, 1).as_of
        first = reports.planned_products(connection, 1, 1)[0].stored_under
        for label, read in {
            "Read the summary by category": lambda: by_category(connection, 1),
            "Read the headlines": lambda: summary.headlines(connection, 1, count_parcels=False),
            "Read the charts by discount": lambda: discount_charts(connection, 1, as_of),
            "Read 50 styles": lambda: reports.planned_products(connection, 1, 50),
            "Read 100 parcels": lambda: reports.parcels(connection, 1, 100),
            "Compare, with 20 styles": lambda: compare_runs(connection, 1, 1, 20),
            "Read and render a style": lambda: panel(style_panel(connection, 1, first)),
        }.items():
            yield timed(label, read)


def measure_report(engine, home):
    yield timed("Write the report", lambda: write_run_report(engine, 1), times=2)
    report = home / "reports" / "run-1.html"
    yield "Its size", f"{report.stat().st_size / 1e6:.1f} MB"
    with report_page(report) as page:

        def open_a_style():
            page.locator("#list summary").first.click()
            page.wait_for_function("() => Object.keys(Chart.instances).length > 2")

        yield timed("Load it", page.reload, times=2)
        yield timed("Open a style", open_a_style, times=1)


def main():
    with copied_plan(__doc__) as (engine, home):
        print_table("Step | Measured", [*measure_reads(engine), *measure_report(engine, home)])


if __name__ == "__main__":
    main()
