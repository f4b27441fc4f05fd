"""A password, in the user part and in the query, shows in nothing that a failure leaves behind."""

import logging
import traceback
from contextlib import ExitStack
from urllib.parse import quote

import pytest

from freshframe_inference.camera import Camera
from tests.camera.footage import CANARY, first_fault, jpeg, numbered
from tests.camera.http_camera import HttpCamera, document, mjpeg, silence, status
from tests.camera.rtsp_server import RtspServer, pattern

URL_FORMS = [
    f"{{}}://admin:{CANARY}@{{}}/main",
    f"{{}}://admin:{quote(CANARY, safe='')}@{{}}/main",
    f"{{}}://{{}}/main?user=admin&pwd={CANARY}",
]


@pytest.fixture
def check(caplog, capfd):
    def check(scheme, port, reason, **options):
        caplog.set_level(logging.DEBUG)
        with ExitStack() as stack:
            urls = [form.format(scheme, f"127.0.0.1:{port}") for form in URL_FORMS]
            cameras = [Camera(url, **options) for url in urls]
            shown = [repr(vars(camera)) for camera in cameras]
            for camera in cameras:
                stack.enter_context(camera)
            for camera in cameras:
                assert first_fault(camera).reason == reason
                shown += [repr(vars(camera)), *traceback.format_exception(camera.fault)]
        assert reason in caplog.text
        everything = "".join([*shown, caplog.text, *capfd.readouterr()])
        assert "c4n" not in everything
        assert "+pw" not in everything

    return check


@pytest.mark.parametrize("scheme", ["rtsp", "rtsps", "http", "https"])
def test_a_refused_connection(check, own_socket, scheme):
    check(scheme, own_socket.getsockname()[1], "Unreachable")


@pytest.mark.parametrize("scheme", ["rtsp", "rtsps", "https"])
def test_a_camera_that_accepts_and_says_nothing(check, own_socket, scheme):
    own_socket.listen(64)
    check(scheme, own_socket.getsockname()[1], "Stalled", deadline_seconds=0.3)


@pytest.mark.parametrize(
    ("respond", "reason"),
    [
        (status(401), "Unauthorized"),
        (status(403), "Unauthorized"),
        (status(404), "StreamNotFound"),
        (status(500), "SourceFailed"),
        (document(f"<html>Wrong password {CANARY}</html>".encode(), "text/html"), "NotVideo"),
        (mjpeg(pictures=[jpeg(numbered(0))] * 2), "Disconnected"),
        (lambda handler: None, "Disconnected"),
        (silence, "Stalled"),
    ],
)
def test_http_failures(check, respond, reason):
    with HttpCamera(respond) as server:
        check(
            "http", server.server_port, reason, deadline_seconds=0.3 if respond is silence else 30
        )


@pytest.mark.parametrize(
    ("path", "login", "reason"),
    [("/main", ("admin", "other"), "Unauthorized"), ("/other", None, "StreamNotFound")],
)
def test_rtsp_failures(check, path, login, reason):
    with RtspServer({path: pattern()}, login=login) as server:
        check("rtsp", server.port, reason)


def test_a_rejected_certificate(check, certificate):
    with HttpCamera(mjpeg(), certificate=certificate) as server:
        check("https", server.server_port, "CertificateRejected")


@pytest.mark.parametrize(
    ("scheme", "port", "reason"),
    [("rtps", 0, "InvalidURL"), ("rtsp", "port", "InvalidURL"), ("rt sp", 0, "FileNotFound")],
)
def test_a_mistyped_url(check, scheme, port, reason):
    check(scheme, port, reason)


def test_a_login_too_long_for_rtsp_is_named(own_socket):
    url = f"rtsp://admin:{CANARY * 9}@127.0.0.1:{own_socket.getsockname()[1]}/"
    with Camera(url) as camera:
        assert first_fault(camera).reason == "LoginTooLong"
    assert "c4n" not in camera.state.message
