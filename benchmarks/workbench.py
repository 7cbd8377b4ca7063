"""How long the workbench takes to answer, over HTTP and with a login, on a large plan.

python -m benchmarks.workbench [--products 2000] [--stores 100] [--sizes]

Twenty simulated styles are planned, and their stored plans are copied up to the full number.
"""

import statistics
import time
from collections import defaultdict
from urllib.parse import urlencode

import httpx

from benchmarks.copied_plan import copied_plan
from benchmarks.cpu_time import cpu_seconds
from benchmarks.tables import print_table
from db import budgets, reports, users
from db.home import home
from db.roles import Role
from sellthrough.workbench.server import WorkbenchServer
from tests.workbench.reading import press

TIMES = 5
LOGIN = {"username": "benchmark", "password": "a long password"}
LIMIT = {"limit_value": 10**9, "cost": 0, "out_of_reach": False}


def time_of(step):
    """The step's result, with its elapsed time and its processor time in seconds."""
    used, started = cpu_seconds(home()), time.perf_counter()
    result = step().raise_for_status()
    elapsed = time.perf_counter() - started
    return result, (elapsed, cpu_seconds(home()) - used)


def medians(times):
    return [f"{1000 * statistics.median(each):,.0f} ms" for each in zip(*times, strict=True)]


def time_pages(client, style, parcel):
    """The first request for a page also compiles its template, and is left out."""
    route = urlencode({"sender": parcel.from_store_id, "receiver": parcel.to_store_id})
    for name, path in {
        "This week": "/",
        "Worklist": "/products",
        "Worklist, searched": "/products?q=aw+1&order=gain&page=2",
        "A style": style,
        "Parcels": "/parcels",
        "The largest parcel": f"/parcels/parcel?{route}",
        "Its packing list": f"/parcels/packing-list?{route}",
        "Handover": "/handover",
        "Record": "/record",
        "A run": "/runs/1",
    }.items():
        times = [time_of(lambda path=path: client.get(path))[1] for _ in range(TIMES + 1)]
        yield name, medians(times[1:])


def time_decisions(client, styles):
    """Each is timed to the end of the page that follows it."""
    times = defaultdict(list)

    def timed(name, page, button, **typed):
        page, seconds = time_of(lambda: press(client, page, button, **typed))
        times[name].append(seconds)
        return page

    for style in styles[:TIMES]:
        tried = timed("Try a price", client.get(style), "Show its cost", price="19.99")
        timed("Override", tried, "Set this price", reason="timing", below_cost="true")
    for style in styles[TIMES:]:
        timed("Reject a style", client.get(style), "Reject", reason="timing")
    timed("Approve all the rest", client.get("/products"), "Approve", scope="all", reason="timing")
    return [(name, *medians(each)) for name, each in times.items()]


def measure(engine):
    with engine.begin() as connection:
        users.add_user(connection, LOGIN["username"], Role.APPROVER, LOGIN["password"])
        # They do not bind, but pages and decisions must measure the plan against them.
        limits = [LIMIT | {"name": name} for name in ("markdown", "max_price_changes")]
        budgets.store_limits(connection, 1, limits)
        parcels = reports.parcels(connection, 1)
        first = reports.planned_products(connection, 1, 2 * TIMES)
    styles = [f"/products/style?{urlencode({'id': style.stored_under})}" for style in first]
    largest = max(parcels, key=lambda parcel: parcel.products)
    print(
        f"{sum(parcel.products for parcel in parcels):,} shipments in {len(parcels):,} parcels, "
        f"the largest of {largest.products:,}."
    )
    with WorkbenchServer("127.0.0.1", 0) as server:
        server.start()
        options = {"follow_redirects": True, "timeout": None, "trust_env": False}
        with httpx.Client(base_url=server.url, **options) as client:
            client.post("/login", data=LOGIN)
            before = dict(time_pages(client, styles[0], largest))
            decisions = time_decisions(client, styles)
            after = dict(time_pages(client, styles[0], largest))
    pages = [(name, *before[name], *after[name]) for name in before]
    print_table("Page | Undecided | Its CPU | All decided | Its CPU", pages)
    print_table("Decision | Elapsed | CPU", decisions)


def main():
    with copied_plan(__doc__) as (engine, _):
        measure(engine)


if __name__ == "__main__":
    main()
