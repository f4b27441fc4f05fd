"""A password, in the user part and in the query, shows in nothing that a failure leaves behind."""

import logging
import traceback
from contextlib import ExitStack
from urllib.parse import quote

import pytest

from freshframe_inference.camera import Camera
from testbed.rtsp_server import RtspServer, pattern
from tests.camera.footage import CANARY, first_fault, jpeg, numbered
from tests.camera.front import HANG_UP, Front, answering
from tests.camera.http_camera import HttpCamera, document, mjpeg, silence, status
from tests.camera.nginx import Nginx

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
            if scheme.startswith("rtmp"):  # where only Reolink takes any password
                urls = [url.replace("/main", "/main.bcs") for url in urls]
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


@pytest.mark.parametrize("scheme", ["rtsp", "rtsps", "rtmp", "rtmps", "http", "https"])
def test_a_refused_connection(check, own_socket, scheme):
    check(scheme, own_socket.getsockname()[1], "Unreachable")


@pytest.mark.parametrize("scheme", ["rtsp", "rtsps", "rtmp", "rtmps", "https"])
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
        (status(503), "Busy"),
        (status(401, **{"WWW-Authenticate": f'NTLM realm="{CANARY}"'}), "Unauthorized"),
        (status(302, Location=f"/again?pwd={CANARY}"), "TooManyRedirects"),
        (status(302, Location=f"ftp://admin:{CANARY}@127.0.0.1/"), "ProtocolNotAllowed"),
        (status(302, Location=f"http://127.0.0.1:99999/{CANARY}"), "InvalidURL"),
        (document(f"#EXTM3U\n#EXTINF:1,\nfile:///{CANARY}\n".encode()), "ProtocolNotAllowed"),
        (document(f"#EXTM3U\n#EXTINF:{CANARY},\na\n".encode()), "NotVideo"),
        (document(f"#EXTM3U\n#EXTINF:1,\na?pwd={CANARY}\n#EXT-X-ENDLIST".encode()), "NotVideo"),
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


@pytest.mark.parametrize(
    ("intercept", "reason"),
    [
        (answering("OPTIONS", 453), "Busy"),
        (answering("OPTIONS", 302, f"Location: /again?pwd={CANARY}"), "TooManyRedirects"),
        (answering("OPTIONS", 302, f"Location: file:///{CANARY}"), "ProtocolNotAllowed"),
        (answering("OPTIONS", 200, f"Content-Length: {10**9}"), "NotVideo"),
        (answering("OPTIONS", HANG_UP), "Disconnected"),
    ],
)
def test_rtsp_answers(check, rtsp_port, intercept, reason):
    with Front(rtsp_port, intercept) as front:
        check("rtsp", front.port, reason)


def test_a_refused_transport(check, rtsp_port):
    def refuse(method, url, headers):
        if method != "DESCRIBE":
            return [461 if method == "SETUP" else 200]
        return [302, "Location: /main"] if "?" in url else None

    with Front(rtsp_port, refuse) as front:
        check("rtsp", front.port, "TransportRefused")


def test_an_rtmp_server_that_hangs_up(check, tmp_path):
    with Nginx(tmp_path) as server:
        check("rtmp", server.rtmp_port, "Disconnected")


def test_a_rejected_certificate(check, certificate):
    with HttpCamera(mjpeg(), certificate=certificate) as server:
        check("https", server.server_port, "CertificateRejected")


@pytest.mark.parametrize(
    ("scheme", "port", "reason"),
    [("rtps", 0, "InvalidURL"), ("rtsp", "port", "InvalidURL"), ("rt sp", 0, "FileNotFound")],
)
def test_a_mistyped_url(check, scheme, port, reason):
    check(scheme, port, reason)


def test_a_login_that_rtmp_cannot_carry_is_named(own_socket):
    url = f"rtmp://admin:{CANARY}@127.0.0.1:{own_socket.getsockname()[1]}/"
    with Camera(url) as camera:
        assert first_fault(camera).reason == "LoginNotSupported"
    assert "c4n" not in camera.state.message
