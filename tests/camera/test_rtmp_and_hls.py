"""RTMP and HLS, from nginx and from FFmpeg's own segmenter."""

import subprocess
import time

import av
import numpy as np
import pytest

from freshframe_inference.camera import Camera
from testbed import needs
from tests.camera.footage import (
    CANARY,
    drawn_number,
    first_fault,
    frames,
    next_frame,
    numbered,
    numbered_clip,
    outcome,
    until,
    write_secret,
)
from tests.camera.front import Front
from tests.camera.http_camera import HttpCamera, document, folder, status
from tests.camera.logins import Digest, guarded
from tests.camera.nginx import Nginx


@pytest.fixture(scope="module")
def nginx(tmp_path_factory):
    with Nginx(tmp_path_factory.mktemp("nginx")) as server:
        yield server


def plays_in_order(camera, count=12):
    numbers = [drawn_number(frame) for frame in frames(camera, count)]
    return numbers == sorted(set(numbers))


def segmented(path, **options):
    """Two seconds of numbered frames as `path`/index.m3u8."""
    clip = numbered_clip(path / "clip.mkv", frames=50)
    options = {"hls_time": "0.4", "hls_list_size": "0", **options}
    with av.open(clip) as source, av.open(str(path / "index.m3u8"), "w", options=options) as output:
        stream = output.add_stream_from_template(source.streams[0])
        for packet in source.demux():
            if packet.size:
                packet.stream = stream
                output.mux(packet)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rtmp_url", "hls_url"])
def test_it_plays_and_comes_back_after_a_restart_of_the_server(tmp_path, kind):
    with Nginx(tmp_path) as server:
        until((tmp_path / "hls/main.bcs.m3u8").exists)
        with Camera(getattr(server, kind)) as camera:
            assert outcome(camera) == "Connected"
            assert plays_in_order(camera)
            assert (camera.info.codec, camera.info.width) == ("h264", 160)
            server.stop()
            until(lambda: camera.state.reason == "Unreachable")
            published = server.published
            server.start()
            until(lambda: drawn_number(next_frame(camera)) > published)


def test_rtmps_checks_the_certificate_and_ignores_a_proxy(
    nginx, certificate, own_socket, monkeypatch
):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{own_socket.getsockname()[1]}")
    monkeypatch.delenv("no_proxy", raising=False)
    with Front(nginx.rtmp_port, certificate=certificate) as front:
        url = front.url("/bcs/main.bcs", scheme="rtmps")
        for ending, expected in (("", "CertificateRejected"), ("#insecure", "Connected")):
            with Camera(url + ending) as camera:
                assert outcome(camera) == expected


def test_a_reolink_gets_its_password_byte_for_byte_from_a_secret_or_the_url(tmp_path):
    password = 'he^ron|7!/%41+#"@{ä}.mp4'
    with (
        HttpCamera(status(200)) as judge,
        Nginx(tmp_path, f"notify_method get; on_play {judge.url()};") as server,
    ):
        url, query = server.rtmp_url + "?channel=0", f"&user=admin&password={password}"
        for more, secret in (("", write_secret(tmp_path, "admin", password)), (query, None)):
            judge.paths.clear()
            with Camera(url + more, credentials_dir=secret) as camera:
                assert outcome(camera) == "Connected"
            assert judge.paths[0].encode("latin-1").endswith(f"&channel=0{query}".encode())


def test_flv_whose_sound_starts_long_before_its_video_plays(tmp_path):
    with av.open(str(tmp_path / "a.flv"), "w") as output:
        video = output.add_stream("libx264", 25, {"tune": "zerolatency"}, width=160, height=96)
        audio = output.add_stream("aac", 16000, layout="mono")
        sound = av.AudioFrame.from_ndarray(np.zeros((1, 32000), np.float32), "fltp", "mono")
        sound.pts, sound.sample_rate = 0, 16000
        output.mux(audio.encode(sound))
        for tick in range(50, 60):
            picture = av.VideoFrame.from_ndarray(numbered(tick), "bgr24")
            picture.pts = tick
            output.mux(video.encode(picture))
    # As a live server does, send nothing of the video before its first keyframe.
    data = (tmp_path / "a.flv").read_bytes()
    tags, at = [], 13
    while at < len(data):
        tags.append(data[at : (at := at + 15 + int.from_bytes(data[at + 1 : at + 4]))])
    late = data[:13] + b"".join(sorted(tags, key=lambda tag: tag[0] == 9))
    with HttpCamera(document(late)) as server, Camera(server.url()) as camera:
        assert outcome(camera) == "Connected"
    assert len(server.paths) == 1


def test_an_rtmp_stream_that_is_not_there_is_named(nginx):
    with Camera(nginx.rtmp_url.replace("main", "other")) as camera:
        assert outcome(camera) == "StreamNotFound"


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"hls_segment_type": "fmp4"},
        {"hls_flags": "single_file"},
        {"hls_flags": "single_file", "hls_segment_type": "fmp4"},
        {"hls_flags": "split_by_time", "hls_time": "0.3"},
        {"hls_enc": "1", "hls_enc_key": "0123456789abcdef", "hls_enc_key_url": "{}/key"},
    ],
    ids=["ts", "fmp4", "ranges", "fmp4 ranges", "cut between keyframes", "aes"],
)
def test_every_kind_of_segment_plays_behind_a_master_playlist_and_a_login(tmp_path, options):
    segmented(tmp_path, **{name: text.format(tmp_path) for name, text in options.items()})
    index = tmp_path / "index.m3u8"
    index.write_text(index.read_text().replace(f"{tmp_path}/", ""))
    (tmp_path / "master").write_text(
        '\ufeff#EXTM3U\r\n#EXT-X-STREAM-INF:BANDWIDTH=9,CODECS="mp4a.40.2"\r\nsound.m3u8\r\n'
        '#EXT-X-STREAM-INF:CODECS="avc1.42c00b,mp4a.40.2",BANDWIDTH=5\r\nindex.m3u8\r\n'
    )
    with (
        HttpCamera(guarded(Digest("SHA-256"), folder(tmp_path))) as server,
        Camera(server.url("/master", f"admin:{CANARY}")) as camera,
    ):
        assert outcome(camera) == "Connected"
        frame = next_frame(camera, after=17)
        assert frame.number <= drawn_number(frame) or camera.reconnects


@pytest.mark.parametrize(
    ("order", "header_key"),
    [("old map new", "old"), ("new map", "new"), ("map new", "new"), ("new map", None)],
    ids=["key changed since", "one key", "key listed late", "header left plain"],
)
def test_an_encrypted_header_plays(tmp_path, order, header_key):
    def encrypt(path, key):
        command = ["enc", "-aes-128-cbc", "-K", keys[key].hex(), "-iv", "07" * 16, "-in", path]
        path.write_bytes(subprocess.check_output([needs.program("openssl"), *command]))

    segmented(tmp_path, hls_segment_type="fmp4")
    keys, tags = {"old": b"o" * 16, "new": b"n" * 16}, {"map": '#EXT-X-MAP:URI="init.mp4"'}
    for name, key in keys.items():
        (tmp_path / name).write_bytes(key)
        tags[name] = f'#EXT-X-KEY:METHOD=AES-128,URI="{name}",IV=0x{"07" * 16}'
    encrypt(tmp_path / "index0.m4s", "new")
    if header_key:
        encrypt(tmp_path / "init.mp4", header_key)
    lines = ["#EXTM3U", *map(tags.get, order.split()), "#EXTINF:0.4,\nindex0.m4s\n#EXT-X-ENDLIST\n"]
    (tmp_path / "list").write_text("\n".join(lines))
    with HttpCamera(folder(tmp_path)) as server, Camera(server.url("/list")) as camera:
        assert drawn_number(next_frame(camera)) < 10


def live_playlist(*numbers, first):
    segments = "".join(f"#EXTINF:0.4,\nindex{number}.ts\n" for number in numbers)
    return f"#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:{first}\n{segments}".encode()


def test_a_live_playlist_is_joined_at_its_end_and_followed_through_a_new_count(tmp_path):
    segmented(tmp_path)
    text = live_playlist(0, 1, 2, first=100)

    def respond(handler):
        (document(text) if handler.path == "/live" else folder(tmp_path))(handler)

    with HttpCamera(respond) as server, Camera(server.url("/live")) as camera:
        assert outcome(camera) == "Connected"
        frame = next_frame(camera)
        assert 20 <= drawn_number(frame) < 30
        assert time.monotonic() - frame.captured_at >= 0.4, "a segment is old when it is listed"
        text = live_playlist(0, first=0)
        until(lambda: drawn_number(next_frame(camera)) < 10)
        assert camera.reconnects == 0


def test_a_segment_that_comes_late_is_still_played_at_its_own_rate(tmp_path):
    segmented(tmp_path)
    text = live_playlist(0, first=0)

    def respond(handler):
        (document(text) if handler.path == "/live" else folder(tmp_path))(handler)

    with HttpCamera(respond) as server, Camera(server.url("/live")) as camera:
        until(lambda: server.paths.count("/live") >= 5)
        listed_at, text = time.monotonic(), live_playlist(0, 1, first=0)
        until(lambda: drawn_number(next_frame(camera)) >= 17)
        assert time.monotonic() - listed_at >= 7 / 25


@pytest.mark.slow
def test_a_playlist_that_stops_growing_is_called_stalled(tmp_path):
    segmented(tmp_path)
    (tmp_path / "live").write_bytes(live_playlist(0, first=0))
    with (
        HttpCamera(folder(tmp_path)) as server,
        Camera(server.url("/live"), deadline_seconds=0.5) as camera,
    ):
        assert first_fault(camera).reason == "Stalled"


@pytest.mark.parametrize(
    "lines",
    [
        "#EXTINF:1,\n{}",
        "#EXT-X-STREAM-INF:BANDWIDTH=1\n{}",
        '#EXT-X-MAP:URI="{}"\n#EXTINF:1,\nindex0.ts',
        '#EXT-X-KEY:METHOD=AES-128,URI="{}"\n#EXTINF:1,\nindex0.ts',
    ],
    ids=["segment", "variant", "header", "key"],
)
@pytest.mark.parametrize("link", ["file://{}", "crypto:{}", "concat:{}"])
def test_no_link_of_a_playlist_opens_another_protocol(tmp_path, lines, link):
    clip = numbered_clip(tmp_path / "index0.ts", frames=2)
    (tmp_path / "list").write_text("#EXTM3U\n" + lines.format(link.format(clip)))
    with HttpCamera(folder(tmp_path)) as server, Camera(server.url("/list")) as camera:
        assert outcome(camera) == "ProtocolNotAllowed"


def test_the_login_does_not_go_to_a_segment_on_another_host(tmp_path, second_loopback):
    with HttpCamera(status(200), login=("admin", CANARY), host=second_loopback) as other:
        playlist = document(f"#EXTM3U\n#EXTINF:1,\n{other.url()}\n".encode())
        with HttpCamera(playlist) as server, Camera(server.url("/", f"admin:{CANARY}")) as camera:
            assert outcome(camera) == "Unauthorized"
    assert len(other.paths) == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"#EXTM3U\n" + b"#\n" * 2**21, "playlist from"),
        (b"#EXTM3U\n#EXTINF:1,\nendless\n", "segment from"),
        (b"#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:x\n", "malformed"),
        (b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n/\n", "other playlists"),
        (b'#EXTM3U\n#EXT-X-KEY:METHOD=SAMPLE-AES,URI="k"\n#EXTINF:1,\n/\n', "encrypts"),
        (b'<?xml version="1.0"?>\n<MPD></MPD>', "DASH"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_playlist_that_cannot_be_played_says_why(text, cause):
    def respond(handler):
        if handler.path != "/endless":
            return document(text)(handler)
        handler.begin(200, {})
        for _ in range(100):
            handler.wfile.write(bytes(2**20))
        return None

    with HttpCamera(respond) as server, Camera(server.url()) as camera:
        assert cause in first_fault(camera).message
