"""A run's report: what to do this week, what it costs and earns, and the largest decisions."""

from collections import Counter
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveInt
from sqlalchemy import Connection, Engine

from db import reports, summary
from db.categories import by_category, shortened
from db.checks import checks_of
from db.demo import is_simulated
from db.engine import snapshot
from db.runs import finished_run
from flows.report.budgets import budget_section
from flows.report.charts import Chart, Series
from flows.report.formats import short_day
from flows.report.page import page_html, publish
from flows.report.rules import rules_in_words
from flows.report.scorecard import latest_scorecard
from flows.report.style_panel import style_panel

_DISCOUNT_EDGES = (0.02, 0.15, 0.25, 0.35, 0.45)
_DISCOUNT_BANDS = {
    "Full price": "#c5ccd3",
    "Up to 15% off": "#a9dbd3",
    "15–25%": "#62b8ad",
    "25–35%": "#258f87",
    "35–45%": "#0b6461",
    "Over 45%": "#123c44",
}


class ReportLimits(BaseModel):
    """The most of each thing in a report, chosen to keep any chain's small enough to mail."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    categories: PositiveInt = 40
    flagged: PositiveInt = 20
    styles: PositiveInt = 200
    panels: PositiveInt = 30
    panel_rows: PositiveInt = 100
    parcels: PositiveInt = 100
    stores: PositiveInt = 500


LIMITS = ReportLimits()


def write_run_report(engine: Engine, run_id: int, limits: ReportLimits = LIMITS) -> Path:
    return publish("run", run_id, _context(engine, run_id, limits))


def run_report_html(engine: Engine, run_id: int) -> str:
    return page_html("run", _context(engine, run_id, LIMITS))


def _context(engine: Engine, run_id: int, limits: ReportLimits) -> dict[str, Any]:
    with snapshot(engine) as connection:
        settings = finished_run(connection, run_id).settings
        run, rows = summary.headlines(connection, run_id), by_category(connection, run_id)
        styles = reports.planned_products(connection, run_id, limits.styles)
        flagged = [style.stored_under for style in summary.flagged(connection, run_id)]
        parcels = reports.parcels(connection, run_id)
        sent, received = Counter[str](), Counter[str]()
        for parcel in parcels:
            sent[parcel.from_store_id] += parcel.units
            received[parcel.to_store_id] += parcel.units
        return {
            "run": run,
            "limits": limits,
            "is_demo": is_simulated(connection),
            "checks": checks_of(connection, run_id),
            "summary": rows,
            "summary_shown": shortened(rows, limits.categories),
            "budget": budget_section(connection, run_id),
            "scorecard": latest_scorecard(connection, run.as_of),
            "charts": discount_charts(connection, run_id, run.as_of),
            "flagged": reports.planned_products(connection, run_id, only=flagged[: limits.flagged]),
            "flagged_count": len(flagged),
            "styles": styles,
            "panels": {
                style.stored_under: style_panel(connection, run_id, style.stored_under, style)
                for style in styles[: limits.panels]
            },
            "parcels": parcels[: limits.parcels],
            "stores": reports.changes_by_store(connection, run_id),
            "sent": sent,
            "received": received,
            "rules": rules_in_words(settings),
            "unplanned": reports.unplanned_products(connection, run_id),
        }


def discount_charts(connection: Connection, run_id: int, as_of: date) -> list[Chart]:
    """The chain's stock and revenue in each week, by how far they are marked down."""
    cells = reports.by_discount(connection, run_id, _DISCOUNT_EDGES)
    if not cells:
        return []
    weeks = 1 + max(cell.review for cell in cells)
    labels = [short_day(as_of + timedelta(weeks=week)) for week in range(weeks)]
    tables = np.zeros((2, len(_DISCOUNT_BANDS), weeks))
    for cell in cells:
        tables[:, cell.band, cell.review] = cell.stock, cell.revenue
    titles = "Units on the shelves each week, by discount", "Revenue each week, by discount"
    charts = []
    for title, table in zip(titles, tables, strict=True):
        bands = zip(_DISCOUNT_BANDS.items(), table.tolist(), strict=True)
        bars = [Series(name, row, "bar", colour) for (name, colour), row in bands if any(row)]
        charts.append(Chart(title, bars, labels))
    return charts
