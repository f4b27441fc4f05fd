import hashlib
import http.server
import subprocess
import sys
import threading

import pytest

from freshframe_inference.models import download, load_model
from freshframe_inference.protocol import MAX_MODEL_BYTES, Fault, ModelConfig
from tests.models.graphs import constant, table


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, body = self.server, self.server.body
        server.requests += 1
        kind = self.path.split("/")[1]
        self.send_response({"missing": 404, "moved": 302}.get(kind, 200))
        self.send_header("Location", "/good/remote.onnx")
        if kind not in ("unsized", "moved"):
            self.send_header("Content-Length", MAX_MODEL_BYTES + 1 if kind == "huge" else len(body))
        self.end_headers()
        if kind in ("good", "unsized", "cut", "held"):
            self.wfile.write(body[:1000])
            if kind == "held":
                server.holding.set()
                server.release.wait(60)
            if kind != "cut":
                self.wfile.write(body[1000:])

    def log_message(self, *_):
        pass


class Server(http.server.ThreadingHTTPServer):
    def __init__(self, body):
        super().__init__(("127.0.0.1", 0), Handler)
        self.body, self.requests = body, 0
        self.holding, self.release = threading.Event(), threading.Event()

    def config(self, kind="good", **changes):
        url = f"http://127.0.0.1:{self.server_port}/{kind}/remote.onnx?token=canary"
        settings = {"url": url, "sha256": hashlib.sha256(self.body).hexdigest(), **changes}
        return ModelConfig(name="remote", **settings)

    def handle_error(self, *_):
        """Several tests hang up on purpose."""


@pytest.fixture
def server(file, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    body = constant(file, table(2100, 85, {}), shape=(1, 3, 320, 320)).read_bytes()
    with Server(body) as server:
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        yield server
        server.release.set()
        server.shutdown()
        thread.join()


def cached(tmp_path):
    return [path for path in (tmp_path / "cache").rglob("*.*") if path.suffix != ".lock"]


def failure(config):
    with pytest.raises(Fault) as caught:
        load_model(config)
    assert "canary" not in str(caught.value)
    return caught.value.state


@pytest.mark.parametrize("kind", ["good", "moved", "unsized"])
def test_a_download_reports_progress_and_happens_once(server, kind):
    steps = []
    assert load_model(server.config(kind), lambda *step: steps.append(step)).format == "YOLOX"
    assert len(steps) > 1
    assert steps[-1] == (len(server.body), None if kind == "unsized" else len(server.body))
    requests = server.requests
    load_model(server.config(kind))
    assert server.requests == requests


@pytest.mark.parametrize(
    ("kind", "changes", "reason", "words"),
    [
        ("good", {"sha256": "0" * 64}, "DigestMismatch", "0" * 64),
        ("good", {"sha256": None}, "DigestMismatch", "needs"),
        ("missing", {}, "DownloadFailed", "HTTP 404"),
        ("cut", {}, "DownloadFailed", "ended after 1000"),
        ("huge", {}, "ModelTooLarge", "1024 MiB"),
        ("with space", {}, "DownloadFailed", "InvalidURL"),
    ],
)
def test_a_bad_download_names_its_cause_and_leaves_nothing(
    server, tmp_path, kind, changes, reason, words
):
    state = failure(server.config(kind, **changes))
    assert state.reason == reason and words in state.message
    assert cached(tmp_path) == []


def test_a_download_with_no_length_stops_at_the_limit(server, monkeypatch):
    monkeypatch.setattr(download, "MAX_MODEL_BYTES", 5000)
    assert failure(server.config("unsized")).reason == "ModelTooLarge"


def test_a_silent_server_is_given_up_on(server, monkeypatch):
    monkeypatch.setattr(download, "SILENCE_SECONDS", 0.1)
    assert "timed out" in failure(server.config("held")).message


def test_only_http_without_a_login_is_fetched(server, file):
    with_login = server.config().url.replace("//", "//me:canary@")
    for url in (file.as_uri(), with_login):
        assert failure(server.config(url=url)).reason == "DownloadFailed"
    assert server.requests == 0


def test_a_damaged_cache_entry_is_fetched_again(server, tmp_path):
    load_model(server.config())
    [entry] = cached(tmp_path)
    entry.write_bytes(b"rot")
    load_model(server.config())
    assert entry.read_bytes() == server.body


def test_the_model_path_comes_first_and_needs_no_cache(server, file, tmp_path, monkeypatch):
    monkeypatch.setenv("FRESHFRAME_CACHE_DIR", str(file / "not-a-folder"))
    assert "FRESHFRAME_CACHE_DIR" in failure(server.config()).message
    monkeypatch.setenv("FRESHFRAME_MODEL_PATH", str(tmp_path))
    (tmp_path / "remote.onnx").write_bytes(server.body)
    assert load_model(server.config()).format == "YOLOX"
    assert failure(server.config(sha256="0" * 64)).reason == "DigestMismatch"
    assert server.requests == 0


def test_the_cache_defaults_to_xdg(server, tmp_path, monkeypatch):
    monkeypatch.delenv("FRESHFRAME_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    load_model(server.config())
    assert [path.parent for path in cached(tmp_path)] == [tmp_path / "cache/freshframe/models"]


LOADER = """
import sys
from freshframe_inference.models import load_model
from freshframe_inference.protocol import ModelConfig
print("starting", flush=True)
print(load_model(ModelConfig.model_validate_json(sys.argv[1])).format)
"""


def test_processes_share_one_download_and_outlive_one_that_is_killed(server, tmp_path):
    def start():
        command = [sys.executable, "-c", LOADER, server.config("held").to_json()]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    with start() as first:
        assert server.holding.wait(60)
        with start() as second, start() as third:
            assert second.stdout.readline() == third.stdout.readline() == "starting\n"
            first.kill()
            first.wait()
            server.release.set()
            assert second.stdout.read() == third.stdout.read() == "YOLOX\n"
    assert server.requests == 2
    assert [path.read_bytes() for path in cached(tmp_path)] == [server.body]
