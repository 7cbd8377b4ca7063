"""Backtests: starting one, and the list of past ones."""

from fastapi import HTTPException, Response

from core.errors import SellthroughError
from db import listings
from db.models.backtests import Backtest
from db.roles import Role
from flows.backtest.request import Request
from flows.jobs.requests import BacktestRequest
from flows.report import backtest_report_html
from sellthrough.workbench.forms import FilledForm
from sellthrough.workbench.pages.jobs import start, under_way
from sellthrough.workbench.paging import Paged
from sellthrough.workbench.rendering import report_response
from sellthrough.workbench.routing import Fields, Number, Pages, Visiting
from sellthrough.workbench.visit import Visit

pages = Pages()


@pages.get("/backtests", Role.VIEWER)
def backtest_list(visit: Visiting, page: int = 1) -> Response:
    return _list_page(visit, FilledForm({}), page)


@pages.post("/backtests", Role.ANALYST)
def start_backtest(visit: Visiting, values: Fields) -> Response:
    form = FilledForm(values)
    first, last = form.day("start"), form.day("end")
    if first and last:
        try:
            Request(first, last)
        except SellthroughError as error:
            form.errors["end"] = str(error)
        else:
            category = values.get("category", "")
            return start(visit, BacktestRequest(start=first, end=last, category=category))
    return _list_page(visit, form, 1)


@pages.get("/backtests/{backtest_id}/report", Role.VIEWER)
def report(visit: Visiting, backtest_id: Number) -> Response:
    with visit.reading() as connection:
        wanted = listings.backtests().where(Backtest.backtest_id == backtest_id)
        if connection.execute(wanted).first() is None:
            raise HTTPException(404, f"There is no backtest {backtest_id}.")
    return report_response(backtest_report_html(visit.engine, backtest_id))


def _list_page(visit: Visit, form: FilledForm, page: int) -> Response:
    running = under_way(visit, "backtest")
    with visit.reading() as connection:
        return visit.render(
            "backtests.html",
            400 if form.errors else 200,
            form=form,
            running=running,
            categories=listings.categories(connection),
            backtests=Paged.of_query(connection, listings.backtests(), page),
        )
