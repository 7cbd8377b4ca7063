from datetime import date, timedelta

from sqlalchemy import text

from db.runs import last_day_of_sales
from tests.planned_chain import AS_OF

OF_EVERY_ROW = "SELECT max(date + days - 1) FROM sales WHERE date + days <= :as_of"
ONE_DAY_LATER = """UPDATE sales SET days = 1, date = date + 2
                   WHERE ctid = (SELECT ctid FROM sales WHERE date = :week LIMIT 1) RETURNING 1"""


def test_it_is_the_latest_end_of_any_period_though_days_and_weeks_are_mixed(planned):
    reviews = [date(2000, 1, 1), *(AS_OF - timedelta(days=n) for n in range(9)), date.max]
    with planned.begin() as connection:
        for _ in range(2):
            for as_of in reviews:
                expected = connection.scalar(text(OF_EVERY_ROW), {"as_of": as_of})
                assert last_day_of_sales(connection, as_of) == expected
            assert connection.scalar(text(ONE_DAY_LATER), {"week": AS_OF - timedelta(weeks=1)})
