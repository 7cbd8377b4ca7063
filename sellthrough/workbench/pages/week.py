"""This week: where the plan stands, and what to do next."""

from collections import Counter

from fastapi import Response

from db import summary
from db.categories import by_category, shortened
from db.checks import checks_of
from db.follow_up import FollowUp, follow_up_by_store
from db.listings import store_names
from db.roles import Role
from db.worklist import read_worklist, undecided_by_category
from flows.report.budgets import budget_section
from flows.report.run import LIMITS
from flows.report.scorecard import latest_scorecard
from sellthrough.workbench.plans import current_plan, plan_context
from sellthrough.workbench.routing import Pages, Visiting

pages = Pages()


@pages.get("/", Role.VIEWER)
def this_week(visit: Visiting) -> Response:
    with visit.reading() as connection:
        run = current_plan(connection)
        items, categories = read_worklist(connection, run), by_category(connection, run.run_id)
        stores = follow_up_by_store(connection)
        return visit.render(
            "week.html",
            **plan_context(connection, run),
            plan=summary.headlines(connection, run.run_id, count_parcels=False),
            checks=checks_of(connection, run.first_run_id),
            counts=Counter(item.status for item in items),
            flagged=sum(item.status == "undecided" and item.style.is_flagged for item in items),
            undecided=undecided_by_category(items),
            losing=summary.losing_parcels(connection),
            categories=categories,
            categories_shown=shortened(categories, LIMITS.categories),
            budget=budget_section(connection, run.run_id),
            scorecard=latest_scorecard(connection, run.as_of),
            followed=FollowUp.sum(stores.values()),
            behind=sorted(
                ((store, own) for store, own in sorted(stores.items()) if own.missed),
                key=lambda pair: -pair[1].missed,
            ),
            store_names=store_names(connection),
        )
