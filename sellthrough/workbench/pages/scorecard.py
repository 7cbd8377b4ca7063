"""How each past review turned out."""

from datetime import date

from fastapi import HTTPException, Response

from db import scorecard
from db.roles import Role
from flows.report.scorecard import latest_scorecard
from sellthrough.workbench.paging import Paged
from sellthrough.workbench.routing import Pages, Visiting

pages = Pages()


@pages.get("/scorecard", Role.VIEWER)
def scorecard_page(visit: Visiting, review: date | None = None, page: int = 1) -> Response:
    with visit.reading() as connection:
        card = latest_scorecard(connection, review or date.max)
        if review and not (card and card.total.review_date == review):
            raise HTTPException(404, f"The review of {review} has not been scored.")
        stores = scorecard.by_store(connection, card.total.review_date) if card else ()
        return visit.render(
            "scorecard.html",
            card=card,
            stores=Paged.of_list(stores, page),
            reviews=scorecard.reviews(connection),
            waiting=scorecard.waiting_review(connection),
        )
