import contextlib
import os
import socket
import subprocess
import sys
from urllib.parse import quote

import pytest
import yaml

from freshframe.importers.onvif import soap
from freshframe.importers.onvif.ws_discovery import device_in
from testbed import needs
from tests.importers.onvif_device import PASSWORD, USERNAME, OnvifDevice, profile

MAIN, SUB = "rtsp://127.0.0.1:554/main?channel=1", "rtsp://127.0.0.1:554/sub"
PROFILES = [
    profile(SUB, 640, 360),
    profile("rtsp://127.0.0.1:554/jpeg", 1280, 720, encoding="JPEG"),
    profile(MAIN, 1920, 1080),
    None,
]


def discover(command, address, *more, password=PASSWORD, **options):
    done = command("discover", address, "--username", USERNAME, *more, password=password, **options)
    for form in (password, quote(password), quote(password, safe="")):
        assert form not in done.out + done.err
    return done


@pytest.mark.parametrize(("login", "skew"), [("token", 0), ("token", -(10**8)), ("digest", 0)])
def test_a_camera_becomes_a_stream_with_its_substream_and_its_secret_apart(command, login, skew):
    with OnvifDevice(PROFILES, login, skew) as camera:
        done = discover(command, camera.address, "--name", "gate")
    source = done.streams["gate"].source
    assert (done.status, source.url, [s.url for s in source.substreams]) == (0, MAIN, [SUB])
    assert done.logins == {source.credentials_secret_ref.name: (USERNAME, PASSWORD)}
    assert done.private.stat().st_mode & 0o777 == 0o600
    assert "profile 4" in done.err
    assert camera.refusals == 0


def test_a_recorder_gives_a_stream_for_each_channel_at_the_address_that_reached_it(command):
    channels = [profile(f"rtsp://recorder.invalid/{n}", 1920, 1080, source=n) for n in "ab"]
    with OnvifDevice(channels, login=None, told="recorder.invalid") as recorder:
        name = f"camera-127-0-0-1-{recorder.server_port}"
        done = command("discover", recorder.address)
    assert {name: spec.source.url for name, spec in done.streams.items()} == {
        name: "rtsp://127.0.0.1:554/a",
        f"{name}-2": "rtsp://127.0.0.1:554/b",
    }
    assert not done.private.exists()


def urls(done):
    sources = [spec.source for spec in done.streams.values()]
    return [url for source in sources for url in (source.url, *(s.url for s in source.substreams))]


@pytest.mark.parametrize("media", ["", "m", "n", "mn"])
@pytest.mark.parametrize("substream", ["H264", "H265"])
def test_h265_gives_both_streams_through_either_media_service(command, media, substream):
    profiles = [
        profile(MAIN, 3840, 2160, encoding="H265"),
        profile(SUB, 640, 360, encoding=substream),
    ]
    with OnvifDevice(profiles[:: 1 if substream == "H265" else -1], media=media) as camera:
        done = discover(command, camera.address)
    assert (urls(done), "Left out" in done.err) == ([MAIN, SUB], False)


@pytest.mark.parametrize("clock", ["local", "local header", "header"])
def test_a_wrong_clock_is_learned_from_the_local_time_or_the_header(command, clock):
    with OnvifDevice(PROFILES, skew=-8 * 3600, clock=clock) as camera:
        assert urls(discover(command, camera.address)) == [MAIN, SUB]
    assert camera.refusals == 0


def test_a_wrong_clock_that_is_never_told_is_blamed(command):
    with OnvifDevice(PROFILES, skew=-8 * 3600, clock="") as camera:
        done = discover(command, camera.address)
    assert (done.status, "set its clock" in done.err, camera.refusals) == (1, True, 1)


def test_behind_a_forwarded_port_it_says_what_to_check_or_takes_the_port(command):
    with (
        OnvifDevice([profile("rtsp://127.0.0.1/other", 640, 360)], login=None) as other,
        OnvifDevice([profile(MAIN, 1920, 1080)], login=None, told=other.address) as camera,
    ):
        guessed = command("discover", camera.address)
        told = command("discover", camera.address, "--stream-port", 8554)
    assert (urls(guessed), "check that 127.0.0.1:554 leads" in guessed.err) == ([MAIN], True)
    assert (urls(told), "check" in told.err) == ([MAIN.replace("554", "8554")], False)


def test_a_media_service_may_have_a_port_of_its_own(command):
    with OnvifDevice(PROFILES) as media, OnvifDevice(told=media.address) as camera:
        done = discover(command, camera.address)
    assert (urls(done), "forwarded" in done.err) == ([MAIN, SUB], False)


def test_two_cameras_never_get_one_url(command):
    named = [f"rtsp://{host}.invalid:554/live" for host in "aba"]
    channels = [profile(url, 1920, 1080, source=number) for number, url in enumerate(named)]
    with OnvifDevice(channels, login=None) as recorder:
        done = command("discover", recorder.address)
    assert urls(done) == named[:2]
    assert "names other hosts" in done.err
    assert "its URL is that of camera-127-0-0-1" in done.err


def test_a_url_that_needs_the_password_is_not_printed(command):
    url = f"rtsp://127.0.0.1:554/user=viewer_password={quote(PASSWORD, safe='')}_channel=1"
    with OnvifDevice([profile(url, 1920, 1080)]) as camera:
        refused = discover(command, camera.address, secrets=False)
        done = discover(command, camera.address)
    assert (refused.status, "--secrets" in refused.err) == (2, True)
    assert (done.out, [spec.source.url for spec in done.streams.values()]) == ("", [url])


@pytest.mark.parametrize("login", ["token", "digest"])
def test_a_wrong_login_is_named_and_not_tried_until_the_account_locks(command, login):
    with OnvifDevice(PROFILES, login) as camera:
        wrong = discover(command, camera.address, password="hunter2")
        assert camera.refusals <= 2
        absent = command("discover", camera.address)
    assert (wrong.status, wrong.out, "refused the login" in wrong.err) == (1, "", True)
    assert (absent.status, "wants a login" in absent.err) == (1, True)


@pytest.mark.parametrize(
    "page",
    [
        b"HTTP/1.0 200 OK\r\n\r\n<html><body>Welcome</body></html>",
        b"HTTP/1.0 404 Not Found\r\n\r\n",
        b"HTTP/1.0 200 OK\r\n\r\n{}",
        b"RTSP/1.0 400 Bad Request\r\n\r\n",
        b"",
    ],
)
def test_a_camera_without_onvif_is_named(command, page):
    with OnvifDevice(page=page) as camera:
        done = discover(command, camera.address)
    assert (done.status, "does not answer in ONVIF" in done.err) == (1, True)


def test_a_closed_port_and_a_silent_one_are_named(command, monkeypatch):
    monkeypatch.setattr(soap, "DEADLINE_SECONDS", 0.1)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{own.getsockname()[1]}"
        own.listen()
        assert "did not answer" in discover(command, address).err
    monkeypatch.undo()
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        assert "takes no connection" in discover(command, f"127.0.0.1:{own.getsockname()[1]}").err


def test_other_secrets_are_not_overwritten(command, tmp_path):
    (tmp_path / "secrets.yaml").write_text("# mine\n")
    with OnvifDevice(PROFILES) as camera:
        done = discover(command, camera.address)
    assert (done.status, done.private.read_text()) == (2, "# mine\n")


def test_a_password_given_by_an_unknown_flag_is_not_repeated(command, capsys):
    with pytest.raises(SystemExit):
        command("discover", "127.0.0.1", "--password", "hunter2")
    said = capsys.readouterr().err
    assert "--password" in said
    assert "hunter2" not in said


def test_a_reply_leads_only_to_its_sender():
    reply = b"<E><RelatesTo>%s</RelatesTo><ProbeMatch><XAddrs>%s</XAddrs></ProbeMatch></E>"
    elsewhere = reply % (b"id", b"ftp://x http://elsewhere.invalid:8000/onvif/d")
    found = device_in(elsewhere, "127.0.0.5", "id")
    assert (found.endpoint, found.target) == (("127.0.0.5", 8000), "/onvif/d")
    for other in (reply % (b"other", b"http://127.0.0.5/"), reply % (b"id", b""), b"\xff<"):
        assert device_in(other, "127.0.0.5", "id") is None


@contextlib.contextmanager
def two_networks():
    """A namespace for us, wired to one with cameras (`cams`) and to nothing (`spare`)."""
    ip, ours, theirs = needs.program("ip"), f"ff-us-{os.getpid()}", f"ff-cam-{os.getpid()}"
    with contextlib.ExitStack() as stack:
        for name in (ours, theirs):
            if subprocess.run([ip, "netns", "add", name], capture_output=True).returncode:
                needs.missing("needs root, to make a network namespace")
            stack.callback(subprocess.run, [ip, "netns", "delete", name])
        for line in (
            f"-n {ours} link add cams type veth peer name eth0 netns {theirs}",
            f"-n {ours} link add spare type veth peer name unused",
            f"-n {ours} address add 192.0.2.1/24 dev cams",
            f"-n {ours} address add 198.51.100.1/24 dev spare",
            f"-n {theirs} address add 192.0.2.7/24 dev eth0",
            *(f"-n {ours} link set {link} up" for link in ("cams", "spare", "unused")),
            f"-n {theirs} link set eth0 up",
            f"-n {theirs} route add default dev eth0",
        ):
            subprocess.run([ip, *line.split()], check=True)
        yield [ip, "netns", "exec", ours], [ip, "netns", "exec", theirs]


# The answers come from the WSDiscovery package, which shares no code with our probe.
CAMERAS = """
import sys
from wsdiscovery import QName
from wsdiscovery.publishing import ThreadedWSPublishing
from tests.importers.onvif_device import OnvifDevice, profile

kind = QName("http://www.onvif.org/ver10/network/wsdl", "NetworkVideoTransmitter")
with OnvifDevice([profile("rtsp://192.0.2.7/main", 1920, 1080)], host="192.0.2.7") as camera:
    publisher = ThreadedWSPublishing()
    publisher.start()
    publisher.publishService([kind], [], [f"http://{camera.address}/onvif/device_service"])
    print("ready", flush=True)
    sys.stdin.read()
"""


@pytest.mark.slow
def test_cameras_are_found_on_the_named_interface_and_no_other(timed):
    def look(interface):
        flags = ["discover", "--interface", interface, "--username", USERNAME]
        return subprocess.run(
            [*here, *needs.FRESHFRAME, *flags], input=PASSWORD, capture_output=True, text=True
        )

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": needs.ROOT}
    with (
        two_networks() as (here, there),
        subprocess.Popen([*there, sys.executable, "-c", CAMERAS], **pipes) as cameras,
    ):
        assert cameras.stdout.readline() == b"ready\n"
        for _ in range(1 if timed else 10):  # it listens for only a few seconds
            if (found := look("cams")).returncode == 0:
                break
        other, unknown = look("spare"), look("wlan9")
    assert found.returncode == 0, found.stderr
    assert yaml.safe_load(found.stdout)["spec"]["source"]["url"] == "rtsp://192.0.2.7:554/main"
    assert (other.returncode, "no camera answered on spare" in other.stderr) == (1, True)
    assert (unknown.returncode, "cams, spare" in unknown.stderr) == (2, True)
