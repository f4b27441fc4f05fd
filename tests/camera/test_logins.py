"""Digest of every kind, and where a login goes after a redirect, over HTTP and RTSP."""

import pytest

from freshframe_inference.camera import Camera
from tests.camera.footage import CANARY, first_fault, frames, jpeg, next_frame, numbered, outcome
from tests.camera.front import HANG_UP, Front, answering
from tests.camera.http_camera import HttpCamera, document, mjpeg, status
from tests.camera.logins import Digest, guard, guarded

LOGIN = f"admin:{CANARY}"


@pytest.fixture(params=["http", "rtsp"])
def serve(request, rtsp_port):
    """Makes a camera that asks for `digest`, or one that redirects to `location`."""

    def make(digest=None, location=None, host="127.0.0.1"):
        if request.param == "http":
            respond = status(302, Location=location) if location else guarded(digest, mjpeg())
            return HttpCamera(respond, host=host)
        moved = answering("DESCRIBE", 302, f"Location: {location}")
        return Front(rtsp_port, moved if location else guard(digest), host)

    return make


@pytest.mark.parametrize(
    ("algorithms", "options"),
    [
        (["SHA-256"], {}),
        (["SHA-256"], {"qop": None}),
        (["MD5", "SHA-256"], {}),
        (["MD5", "SHA-256"], {"one_header": True}),
        (["SHA-256-sess"], {"qop": "auth-int"}),
        (["SHA-512-256", "SHA-1024"], {"qop": "auth-int,auth"}),
        (["SHA-256"], {"uses": 1}),
    ],
    ids=str,
)
def test_digest_logs_in_at_the_first_try(serve, algorithms, options):
    digest = Digest(*algorithms, **options)
    with serve(digest) as server, Camera(server.url("/main", LOGIN)) as camera:
        assert outcome(camera) == "Connected"
    assert digest.wrong == 0


def test_an_algorithm_that_the_camera_gets_wrong_gives_way_to_its_other(serve):
    digest = Digest("MD5", "SHA-256", working=["MD5"])
    with serve(digest) as server, Camera(server.url("/main", LOGIN)) as camera:
        assert outcome(camera) == "Connected"


def test_a_wrong_password_is_tried_at_most_twice(serve):
    digest = Digest("MD5", "SHA-256", "SHA-512-256")
    with serve(digest) as server, Camera(server.url("/main", LOGIN + "x")) as camera:
        assert outcome(camera) == "Unauthorized"
    assert digest.wrong == 2


@pytest.mark.parametrize(
    ("algorithm", "login", "cause"), [("SHA-1024", LOGIN, "not sent"), ("MD5", "", "got none")]
)
def test_a_password_that_was_never_sent_is_not_blamed(serve, algorithm, login, cause):
    with serve(Digest(algorithm)) as server, Camera(server.url("/main", login)) as camera:
        assert cause in first_fault(camera).message


def test_a_camera_may_hang_up_after_its_challenge(rtsp_port):
    check = guard(Digest("SHA-256"))
    with (
        Front(rtsp_port, lambda *asked: (no := check(*asked)) and [*no, HANG_UP]) as server,
        Camera(server.url("/main", LOGIN)) as camera,
    ):
        assert outcome(camera) == "Connected"


def test_snapshots_reuse_a_nonce_and_outlast_it():
    digest = Digest("SHA-256", uses=2)
    with (
        HttpCamera(guarded(digest, document(jpeg(numbered(1))))) as server,
        Camera(server.url("/snap?a=1", LOGIN)) as camera,
    ):
        assert outcome(camera) == "Connected"
        list(frames(camera, 4))
        assert camera.reconnects == digest.wrong == 0
        assert len(digest.nonces) < len(server.paths) / 2


def test_the_login_follows_a_redirect_on_the_same_host(serve):
    with (
        serve(Digest("MD5")) as there,
        serve(location=there.url("/main")) as here,
        Camera(here.url("/old", LOGIN)) as camera,
    ):
        assert outcome(camera) == "Connected"


def test_the_login_does_not_follow_a_redirect_to_another_host(serve, second_loopback):
    digest = Digest("MD5")
    with (
        serve(digest, host=second_loopback) as there,
        serve(location=there.url("/main")) as here,
        Camera(here.url("/old", LOGIN)) as camera,
    ):
        assert outcome(camera) == "Unauthorized"
    assert (len(digest.nonces), digest.wrong) == (1, 0)


def test_the_login_does_not_follow_a_redirect_out_of_tls(certificate):
    with (
        HttpCamera(mjpeg(), login=("admin", CANARY)) as there,
        HttpCamera(status(307, Location=there.url()), certificate=certificate) as here,
        Camera(here.url("/#insecure", LOGIN)) as camera,
    ):
        assert outcome(camera) == "Unauthorized"


def test_a_redirect_may_be_relative_and_set_a_cookie():
    def respond(handler):
        if handler.path == "/a/new?x=1" and handler.headers["Cookie"] == "seen=yes":
            return mjpeg()(handler)
        return status(303, Location="new?x=1", **{"Set-Cookie": "seen=yes; Path=/"})(handler)

    with HttpCamera(respond) as server, Camera(server.url("/a/old")) as camera:
        next_frame(camera)


@pytest.mark.parametrize(
    ("location", "reason"),
    [
        ("/main", "TooManyRedirects"),
        ("file:///no/such/clip.mp4", "ProtocolNotAllowed"),
        ("demo://street", "ProtocolNotAllowed"),
        ("//[", "InvalidURL"),
    ],
)
def test_a_redirect_that_leads_nowhere_is_named(serve, location, reason):
    with serve(location=location) as server, Camera(server.url("/main")) as camera:
        assert outcome(camera) == reason
