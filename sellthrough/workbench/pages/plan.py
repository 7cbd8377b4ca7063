"""The current plan: its totals, and its styles."""

from fastapi import Response

from db import reports, summary
from db.demo import is_simulated
from db.roles import Role
from db.runs import held_since
from sellthrough.workbench.paging import Paged
from sellthrough.workbench.plans import current_plan
from sellthrough.workbench.routing import Pages, Visiting

pages = Pages()


@pages.get("/", Role.VIEWER)
def this_week(visit: Visiting) -> Response:
    with visit.reading() as connection:
        run = current_plan(connection)
        return visit.render(
            "week.html",
            plan=summary.headlines(connection, run.run_id, count_parcels=False),
            held=held_since(connection, run),
            is_demo=is_simulated(connection),
        )


@pages.get("/products", Role.VIEWER)
def products(visit: Visiting, page: int = 1) -> Response:
    with visit.reading() as connection:
        run = current_plan(connection)
        styles = Paged.of_list(reports.planned_products(connection, run.run_id), page)
    return visit.render("products.html", run=run, styles=styles)
