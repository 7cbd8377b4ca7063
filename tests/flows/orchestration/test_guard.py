"""Other sites' pages against a real server that has no password."""

import functools
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import httpx
import pytest

from tests.browser import chromium_page

# A body without a type needs no preflight, so CORS alone would let the call through.
CREATE = """([api, name]) => fetch(api + "/variables/", {
    method: "POST", mode: "no-cors", body: new Blob([JSON.stringify({name, value: "x"})])
}).then(() => null)"""
READ = """api => fetch(api + "/admin/version").then(reply => reply.status, () => "refused")"""
LISTEN = """api => new Promise(tell => {
    const socket = new WebSocket(api.replace("http", "ws") + "/events/out", "prefect");
    socket.onopen = () => tell("open");
    socket.onerror = () => tell("refused");
})"""


@pytest.fixture
def other_site(tmp_path):
    pages = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), pages) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_page_from_another_origin_cannot_call_the_api(prefect_server, other_site):
    api, own_site = prefect_server, prefect_server.removesuffix("/api")
    with chromium_page(own_site, other_site) as page:

        def attempt(url):
            page.goto(url)
            with page.expect_response(f"{api}/variables/") as reply:
                page.evaluate(CREATE, [api, "from-a-page"])
            return reply.value.status == 403, page.evaluate(READ, api), page.evaluate(LISTEN, api)

        assert attempt(other_site) == (True, "refused", "refused")
        assert httpx.get(f"{api}/variables/name/from-a-page", trust_env=False).status_code == 404
        assert attempt(f"{api}/health") == (False, 200, "open")


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/api/admin/version", {}, 200),
        ("/api/admin/version", {"Host": "localhost"}, 200),
        ("/api/admin/version", {"Host": "rebound.example"}, 403),
        ("/api/admin/version", {"Origin": "null"}, 403),
        ("/api/admin/version", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("/ui-settings", {"Sec-Fetch-Site": "cross-site"}, 200),
    ],
)
def test_what_a_browser_says_of_a_request_decides_it(prefect_server, path, headers, status):
    url = prefect_server.removesuffix("/api") + path
    reply = httpx.get(url, headers=headers, trust_env=False)
    assert reply.status_code == status
    assert status == 403 or reply.headers["X-Frame-Options"] == "DENY"
