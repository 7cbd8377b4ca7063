import socket

import pytest
from starlette.requests import Request

from core.errors import SellthroughError
from db.home import free_port, home
from flows.workbench_address import public_url
from sellthrough.workbench import guards
from sellthrough.workbench.pages import week
from sellthrough.workbench.paging import Paged
from sellthrough.workbench.server import WorkbenchServer
from sellthrough.workbench.visit import local_path
from tests.workbench.reading import words

NOT_LOCAL = [
    {"Host": "rebound.example"},
    {"Host": "127.0.0.1.example"},
    {"X-Forwarded-For": "127.0.0.1"},
    {"Forwarded": "for=192.0.2.1"},
    {"X-Real-IP": "192.0.2.1"},
]


def first_line(workbench, request):
    with socket.create_connection(("127.0.0.1", int(workbench.url.rpartition(":")[2])), 60) as line:
        line.sendall(request.encode())
        return line.makefile().readline().strip()


def test_without_users_only_this_machine_is_served_and_never_by_proxy(
    engine, workbench, monkeypatch
):
    client = workbench.client()
    assert client.get("/", headers={"Host": "localhost:80"}).status_code == 200
    for headers in NOT_LOCAL:
        assert client.get("/", headers=headers).status_code == 403, headers
    assert "403" in first_line(workbench, "GET / HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
    monkeypatch.setenv("SELLTHROUGH_WORKBENCH_URL", "https://markdowns.example")
    assert "sellthrough user add" in words(client.get("/"))

    client = workbench.signed_in("viewer")
    for headers in NOT_LOCAL:
        assert "No plan yet" in words(client.get("/", headers=headers)), headers


@pytest.mark.parametrize(("peer", "local"), [("::1", True), ("192.0.2.1", False)])
def test_another_machine_cannot_pass_by_naming_loopback(peer, local):
    scope = {"type": "http", "http_version": "1.1", "headers": [(b"host", b"127.0.0.1")]}
    assert guards._from_this_machine(Request(scope | {"client": (peer, 5000)})) == local


def test_a_post_is_taken_only_from_the_workbenchs_own_pages(engine, workbench):
    client = workbench.signed_in("analyst")
    for headers, status in [
        ({"Origin": workbench.url}, 400),
        ({"Origin": "https://behind.a.proxy.example", "Sec-Fetch-Site": "same-origin"}, 400),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Referer": f"http://other.example/{workbench.url}"}, 403),
        ({"Origin": workbench.url, "Sec-Fetch-Site": "same-site"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ]:
        assert client.post("/runs", headers=headers).status_code == status, headers
    assert client.get("/runs", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 200


def test_a_body_is_refused_before_it_is_sent(engine, workbench):
    post = "POST {} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {}\r\n"
    post += "Content-Type: multipart/form-data; boundary=x\r\n\r\n"
    assert "413" in first_line(workbench, post.format("/data/uploads", 2**30 + 1))
    assert "413" in first_line(workbench, post.format("/login", 2**20 + 1))
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    undeclared = iter([b"a=" + 2**19 * b"x", b"&b=" + 2**19 * b"x"])
    assert workbench.client().post("/login", content=undeclared, headers=form).status_code == 413
    workbench.add_user("ann", "analyst")
    assert "303" in first_line(workbench, post.format("/data/uploads", 1000))


def test_faults_end_in_a_plain_page_that_cannot_be_framed(engine, workbench, monkeypatch):
    client = workbench.client()

    def page(path, status):
        answer = client.get(path, headers={"Connection": "close"})
        assert answer.status_code == status, path
        policy = answer.headers["content-security-policy"]
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        return words(answer)

    for path in ("/docs", "/openapi.json", "/runs/x", f"/runs/{2**63}", "/runs/7", "/static/x"):
        assert "Not found" in page(path, 404)
    assert "valid integer" in page("/runs?page=x", 400)
    assert "No plan yet" in page("/products", 200)

    monkeypatch.setattr(week, "current_plan", lambda _: {}["a secret"])
    fault, log = page("/", 500), home() / "errors.log"
    assert "secret" not in fault
    assert f"The details are in {log}" in fault
    assert "KeyError: 'a secret'" in log.read_text()
    monkeypatch.setenv("SELLTHROUGH_DATABASE_URL", f"postgresql://me@127.0.0.1:{free_port()}/x")
    assert "database is not available" in page("/", 503)
    assert client.get("/static/workbench.css").status_code == 200


@pytest.mark.parametrize(
    "given",
    ["https://other.example", "//other.example", "/\\other.example", "/\t/other.example", "x", ""],
)
def test_a_redirect_never_leaves_the_site(given):
    assert local_path(given) == "/"


@pytest.mark.parametrize(
    "url", ["shop.example", "https://shop.example/plans", "ftp://a", "https://a:b", "https://u@a"]
)
def test_a_public_address_must_be_a_plain_one(url, monkeypatch):
    monkeypatch.setenv("SELLTHROUGH_WORKBENCH_URL", url)
    with pytest.raises(SellthroughError, match="address with no path"):
        public_url()


def test_the_server_keeps_its_free_port_and_names_a_taken_one():
    with WorkbenchServer("127.0.0.1", None) as first:
        url = first.url
    with WorkbenchServer("127.0.0.1", None) as again:
        assert again.url == url
    with socket.create_server(("127.0.0.1", port := int(url.rpartition(":")[2]))):
        with WorkbenchServer("127.0.0.1", None) as moved:
            assert moved.url != url
        with pytest.raises(SellthroughError, match=r"in use.*--web-port"):
            WorkbenchServer("127.0.0.1", port).__enter__()


def test_paging_shows_every_row_once_and_stays_within_the_list():
    pages = [Paged.of_list(range(101), number) for number in (-5, 2, 9)]
    assert [row for page in pages for row in page.rows] == list(range(101))
    assert [(page.number, page.is_last) for page in pages] == [(1, False), (2, False), (3, True)]
