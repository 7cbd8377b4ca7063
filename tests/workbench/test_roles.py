"""Who may use which route. A new route fails here until its role is written down."""

import re
from uuid import uuid4

from db.roles import Role
from sellthrough.workbench.app import every_page

NEEDS = {
    None: ["GET /login", "POST /login"],
    "viewer": [
        "GET /",
        "GET /products",
        "GET /products/style",
        "GET /parcels",
        "GET /parcels/parcel",
        "GET /parcels/packing-list",
        "GET /handover",
        "GET /record",
        "GET /account",
        "POST /account",
        "GET /data",
        "GET /data/files/{load_id}/rejected",
        "GET /runs",
        "GET /runs/{run_id}",
        "GET /runs/{run_id}/report",
        "GET /backtests",
        "GET /backtests/{backtest_id}/report",
        "GET /scorecard",
        "GET /trials",
        "GET /trials/{trial_id}",
        "GET /jobs",
        "GET /jobs/{job_id}",
        "GET /{elsewhere:path}",
        "POST /logout",
    ],
    "analyst": [
        "POST /products",
        "POST /products/style",
        "POST /parcels",
        "POST /parcels/parcel",
        "POST /undo",
        "GET /handover/files",
        "POST /data/uploads",
        "GET /data/uploads/{upload_id}",
        "POST /data/uploads/{upload_id}/check",
        "POST /data/uploads/{upload_id}/load",
        "POST /data/uploads/{upload_id}/discard",
        "POST /data/undo",
        "POST /runs",
        "GET /what-if",
        "POST /what-if",
        "POST /backtests",
        "POST /trials/preview",
    ],
    "approver": ["POST /runs/{run_id}/publish", "POST /trials"],
}
GUARDED = [(route, Role(role)) for role, routes in NEEDS.items() if role for route in routes]


def ask(client, route, **headers):
    method, path = route.split()
    path = re.sub(r"{.*?}", "1", re.sub(r"{(upload|job)_id}", str(uuid4()), path))
    return client.request(method, path, headers=headers, follow_redirects=False)


def test_every_route_is_listed_with_its_role():
    declared = {f"{page.method} {page.path}": page.role for page in every_page()}
    assert declared == {route: role for role, routes in NEEDS.items() for route in routes}


def test_each_role_gets_its_own_routes_and_no_others(engine, workbench):
    for role in Role:
        client = workbench.signed_in(role.value)
        for route, needed in sorted(GUARDED, key=lambda pair: pair[0] == "POST /logout"):
            answer = ask(client, route)
            assert (answer.status_code == 403) != role.includes(needed), (role, route)
            assert answer.status_code < 500, (role, route)
            signed_out = answer.headers.get("location", "").startswith("/login")
            assert signed_out == (route == "POST /logout"), (role, route)


def test_from_the_first_user_on_every_route_needs_a_login(engine, workbench):
    client = workbench.client()
    assert client.get("/data").url.path == "/data"
    workbench.add_user("ann", "viewer")
    for route, _ in GUARDED:
        assert ask(client, route).headers["location"].startswith("/login"), route


def test_no_route_takes_a_post_from_another_site(engine, workbench):
    client = workbench.client()
    posts = [route for routes in NEEDS.values() for route in routes if route.startswith("POST")]
    assert {ask(client, route, origin="http://other.example").status_code for route in posts} == {
        403
    }
