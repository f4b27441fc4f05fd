"""RTSP over UDP, cameras that are busy, and proxies."""

import socket
import subprocess

import pytest

from freshframe.resources.source import Source
from freshframe_inference.camera import Camera, file_frames
from testbed import needs
from testbed.rtsp_server import RtspServer, pattern, recording
from tests.camera.footage import (
    CANARY,
    drawn_number,
    frames,
    next_frame,
    numbered_clip,
    outcome,
    until,
    write_secret,
)
from tests.camera.front import HANG_UP, Front, answering
from tests.camera.http_camera import HttpCamera, mjpeg, status
from tests.camera.logins import Digest, guard


def transports_asked(front):
    setups = (headers for method, _, headers in front.requests if method == "SETUP")
    return ["TCP" if "TCP" in headers["Transport"] else "UDP" for headers in setups]


@pytest.mark.slow
def test_a_camera_with_only_udp_plays_and_comes_back_after_a_restart():
    with (
        RtspServer({"/main": pattern()}, transports=["UDP"]) as server,
        Camera(server.url("/main")) as camera,
    ):
        assert outcome(camera) == "Connected"
        server.stop()
        until(lambda: camera.state.reason == "Unreachable")
        server.start()
        next_frame(camera, camera.decoded_frames + 2)


@pytest.mark.slow
def test_datagrams_that_are_lost_give_no_broken_frame(tmp_path):
    clip = numbered_clip(tmp_path / "a.mp4", frames=500)
    with (
        RtspServer({"/main": recording(clip)}, transports=["UDP"], lose_every=23) as server,
        Camera(server.url("/main")) as camera,
    ):
        assert outcome(camera) == "Connected"
        seen = list(frames(camera, 25))
    assert drawn_number(seen[-1]) > seen[-1].number, "nothing was lost"
    assert {frame.jpeg(160) for frame in seen} <= {frame.jpeg(160) for frame in file_frames(clip)}


@pytest.mark.parametrize("refusal", [461, 400, 500, HANG_UP])
def test_however_tcp_is_refused_udp_is_next(rtsp_port, refusal):
    def refuse(method, url, headers):
        return method == "SETUP" and "TCP" in headers["Transport"] and [refusal]

    with Front(rtsp_port, refuse) as front, Camera(front.url()) as camera:
        assert outcome(camera) == "Connected"
    assert transports_asked(front) == ["TCP", "UDP"]


@pytest.mark.slow
def test_a_camera_that_agrees_to_tcp_and_sends_nothing_is_asked_for_udp(rtsp_port):
    def play_nothing(method, url, headers):
        return method == "PLAY" and transports_asked(front)[-1] == "TCP" and [200]

    with Front(rtsp_port, play_nothing) as front, Camera(front.url(), deadline_seconds=1) as camera:
        next_frame(camera)
    assert "UDP" in transports_asked(front)


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["TCP", "UDP"])
def test_keep_alives_log_in_again_and_the_video_goes_on(transport):
    check = guard(Digest("SHA-256", uses=1))
    with (
        RtspServer({"/main": pattern()}, transports=[transport], session_seconds=2) as server,
        Front(server.port, check) as front,
        Camera(front.url(user_part=f"admin:{CANARY}")) as camera,
    ):
        until(lambda: [method for method, *_ in front.requests].count("GET_PARAMETER") >= 6)
        next_frame(camera, camera.decoded_frames)
        assert camera.reconnects == 0


@pytest.mark.parametrize(("setting", "used"), [(None, "TCP"), ("TCP", "TCP"), ("UDP", "UDP")])
def test_the_transport_is_set_through_the_agents_environment(rtsp_port, monkeypatch, setting, used):
    with Front(rtsp_port, lambda *_: None) as front:
        for pair in Source(url=front.url(), transport=setting).agent_environment().items():
            monkeypatch.setenv(*pair)
        with Camera(front.url()) as camera:
            next_frame(camera)
        until(lambda: front.requests[-1][0] == "TEARDOWN")
    assert (transports_asked(front), front.connections) == ([used], 1)


def test_a_transport_that_was_set_is_the_only_one_tried(rtsp_port):
    with Front(rtsp_port, answering("SETUP", 461)) as front:
        command = [*needs.FRESHFRAME, "probe", front.url(), "--transport", "tcp"]
        done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, transports_asked(front)) == (1, ["TCP"])
    assert "transport" in done.stderr


@pytest.mark.parametrize("transport", ["TCP", "UDP"])
def test_ffmpeg_can_dial_the_camera_itself(rtsp_port, tmp_path, monkeypatch, transport):
    monkeypatch.delattr("freshframe_inference.camera.rtsp.source.RtspRelay")
    with Front(rtsp_port, guard(Digest("MD5"))) as front:
        source = Source(url=front.url(), transport=f"Direct{transport}")
        for pair in source.agent_environment().items():
            monkeypatch.setenv(*pair)
        logins = {CANARY: "Connected", "Zq-wrong": "Unauthorized", "Zq" * 64: "LoginNotSupported"}
        for password, expected in logins.items():
            secret = write_secret(tmp_path, "admin", password)
            with Camera(front.url(), credentials_dir=secret) as camera:
                assert outcome(camera) == expected
                assert password not in camera.state.message
    assert set(transports_asked(front)) == {transport}


def test_ffmpeg_checks_the_certificate_when_it_dials(rtsp_port, certificate):
    with Front(rtsp_port, certificate=certificate) as front:
        for ending, expected in (("", "CertificateRejected"), ("#insecure", "Connected")):
            with Camera(front.url("/main" + ending, scheme="rtsps"), transport="DirectTCP") as cam:
                assert outcome(cam) == expected


def test_udp_takes_datagrams_from_the_camera_alone(second_loopback):
    from freshframe_inference.camera.rtsp.rtp_ports import RtpPorts

    with (
        socket.create_server(("127.0.0.1", 0)) as camera,
        socket.create_connection(camera.getsockname()) as control,
    ):
        ports = RtpPorts(control, first_channel=2)
        for host in (second_loopback, "127.0.0.1"):
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                sender.bind((host, 0))
                sender.sendto(host.encode(), ports.sockets[0].getsockname())
        assert until(lambda: ports.receive(ports.sockets[0])) == b"$\x02\x00\x09127.0.0.1"
        ports.close()


@pytest.mark.parametrize("method", ["DESCRIBE", "SETUP", "PLAY"])
@pytest.mark.parametrize("code", [453, 503])
def test_a_busy_rtsp_camera_is_called_busy(rtsp_port, method, code):
    with Front(rtsp_port, answering(method, code)) as front, Camera(front.url()) as camera:
        assert outcome(camera) == "Busy"


@pytest.mark.parametrize("code", [429, 503])
def test_a_busy_http_camera_is_called_busy_and_joined_once_it_is_free(code):
    with HttpCamera(status(code)) as server, Camera(server.url()) as camera:
        assert outcome(camera) == "Busy"
        server.respond = mjpeg()
        next_frame(camera)


@pytest.mark.parametrize("suffix", [".ts", ".flv", ".mkv", ".h264"])
def test_a_camera_that_serves_one_viewer_is_connected_to_once(tmp_path, suffix):
    video = numbered_clip(tmp_path / f"a{suffix}", frames=200).read_bytes()
    play = mjpeg(b"%(jpeg)s", pictures=[video[at : at + 1880] for at in range(0, len(video), 1880)])
    with (
        HttpCamera(lambda h: (play if len(h.server.paths) == 1 else status(503))(h)) as server,
        Camera(server.url()) as camera,
    ):
        assert (outcome(camera), len(server.paths)) == ("Connected", 1)


def test_proxies_are_ignored(certificate, rtsp_port, own_socket, monkeypatch):
    for name in ("http_proxy", "https_proxy", "all_proxy", "HTTP_PROXY", "HTTPS_PROXY"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{own_socket.getsockname()[1]}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with (
        RtspServer({"/main": pattern()}, certificate=certificate) as rtsps,
        HttpCamera(mjpeg(), certificate=certificate) as https,
    ):
        for server in (rtsps, https):
            with Camera(server.url("/main#insecure")) as camera:
                assert outcome(camera) == "Connected"
