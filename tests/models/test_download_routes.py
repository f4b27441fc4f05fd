"""The ways by which a download reaches its server: redirects, TLS and proxies."""

import base64
import hashlib
import http.server
import os
import ssl
import threading

import pytest

from freshframe_inference.models.download import fetch
from freshframe_inference.protocol import Fault
from testbed.receivers import certificate

BODY = b"weights"
DIGEST = hashlib.sha256(BODY).hexdigest()
PROXY_LOGIN = f"Basic {base64.b64encode(b'me:p@ss').decode()}"


class Handler(http.server.BaseHTTPRequestHandler):
    """An origin, and a proxy that answers for any origin itself."""

    def do_GET(self):
        self.note()
        if self.path == "/not-http":
            self.wfile.write(b"canary\r\n")
            return
        link = self.server.links.get(self.path)
        self.send_response(302 if link else 200)
        self.send_header("Location", link)
        self.end_headers()
        self.wfile.write(BODY)

    def do_CONNECT(self):
        self.note()
        self.send_response(200)
        self.end_headers()
        with self.server.tls.wrap_socket(self.connection, server_side=True) as inside:
            Handler(inside, self.client_address, self.server)

    def note(self):
        self.server.seen.append((self.command, self.path, self.headers["Proxy-Authorization"]))

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("FRESHFRAME_CACHE_DIR", str(tmp_path / "cache"))
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.links = [], {}
        server.place = f"127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def failure(url):
    with pytest.raises(Fault) as caught:
        fetch(url, DIGEST, None)
    assert caught.value.state.reason == "DownloadFailed"
    assert "canary" not in str(caught.value)
    return str(caught.value)


def test_a_redirect_may_be_relative_and_unescaped(server):
    server.links = {"/a/b": "c d?e=%2F"}
    assert fetch(f"http://{server.place}/a/b", DIGEST, None).read_bytes() == BODY
    assert server.seen[-1][1] == "/a/c%20d?e=%2F"


def test_a_redirect_leads_to_no_file_and_not_round_for_ever(server, tmp_path):
    (tmp_path / "canary").write_bytes(BODY)
    server.links = {"/file": (tmp_path / "canary").as_uri(), "/loop": "/loop"}
    for path in server.links:
        assert "HTTP 302" in failure(f"http://{server.place}{path}")


def test_an_answer_that_is_not_http_is_not_quoted(server):
    assert "BadStatusLine" in failure(f"http://{server.place}/not-http")


@pytest.mark.parametrize("form", ["http://me:p%40ss@{}/", "me:p@ss@{}"])
def test_a_proxy_gets_its_login_and_the_whole_url(server, monkeypatch, form):
    monkeypatch.setenv("http_proxy", form.format(server.place))
    url = f"http://{server.place}/a?b"
    assert fetch(url, DIGEST, None).read_bytes() == BODY
    assert server.seen == [("GET", url, PROXY_LOGIN)]


def test_no_proxy_is_obeyed(server, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://me:p%40ss@{server.place}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    fetch(f"http://{server.place}/a", DIGEST, None)
    assert server.seen == [("GET", "/a", None)]


def test_https_is_verified_through_a_tunnel_that_keeps_the_proxys_login(
    server, tmp_path, monkeypatch
):
    pair = certificate(tmp_path)
    server.tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    server.tls.load_cert_chain(*pair)
    server.handle_error = lambda *_: None
    monkeypatch.setenv("https_proxy", f"http://me:p%40ss@{server.place}")
    assert "CERTIFICATE_VERIFY_FAILED" in failure(url := f"https://{server.place}/a")
    monkeypatch.setenv("SSL_CERT_FILE", str(pair[0]))
    assert fetch(url, DIGEST, None).read_bytes() == BODY
    assert server.seen[1:] == [("CONNECT", server.place, PROXY_LOGIN), ("GET", "/a", None)]
