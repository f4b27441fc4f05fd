"""A real RTSP server, GStreamer's, for any test.

    with RtspServer({"/main": pattern("h264")}, host="127.0.0.1") as server:
        url = server.url("/main")

The server is this same file, run by the system's Python, which has GStreamer's bindings.
"""

import functools
import json
import subprocess
import sys
import threading
import time
from pathlib import Path

SYSTEM_PYTHON = "/usr/bin/python3"
_ENCODERS = {
    "h264": "x264enc tune=zerolatency speed-preset=ultrafast threads=1 key-int-max={keyframes}",
    "h265": "x265enc tune=zerolatency speed-preset=ultrafast key-int-max={keyframes}",
}
_FRAMES = "video/x-h264,stream-format=byte-stream,alignment=au"
_LIVE = (
    f"appsrc name=live is-live=true format=time do-timestamp=true caps={_FRAMES} ! "
    "rtph264pay name=pay0 pt=96"
)


def _payload(codec):
    return f"{codec}parse config-interval=-1 ! rtp{codec}pay name=pay0 pt=96"


def pattern(codec="h264", width=320, height=240, fps=25):
    """A pipeline for a moving test picture, encoded live."""
    return (
        f"videotestsrc is-live=true pattern=ball ! video/x-raw,format=I420,width={width},"
        f"height={height},framerate={fps}/1 ! {_ENCODERS[codec].format(keyframes=fps)} ! "
        + _payload(codec)
    )


def recording(path, codec="h264"):
    """A pipeline that plays an MP4 or MPEG-TS file once, as it is encoded, at its own rate."""
    demuxer = "tsdemux" if Path(path).suffix == ".ts" else "qtdemux"
    return f'filesrc location="{path}" ! {demuxer} ! {_payload(codec)}'


def live(path, fps, epoch):
    """A mount that loops an MP4 of H.264 as a camera would: frame 0 was at the Unix time `epoch`.

    Mounts with one epoch are in step, and a client gets nothing before the next keyframe.
    """
    return {"path": str(path), "fps": fps, "epoch": epoch}


@functools.cache
def available():
    check = "import gi; gi.require_version('GstRtspServer', '1.0')"
    return (
        Path(SYSTEM_PYTHON).exists()
        and subprocess.run([SYSTEM_PYTHON, "-c", check], capture_output=True).returncode == 0
    )


class RtspServer:
    """Serves `mounts`, a pipeline for each path. A second `start` uses the same port.

    `login` is (username, password), and `auth` is "basic" or "digest". `certificate` is a PEM file
    with its key, and turns TLS on. `lose_every` drops each nth RTP packet, as a full camera does.
    `lose_first` drops the first n, so that a client joins between keyframes.
    """

    def __init__(
        self,
        mounts,
        *,
        host="127.0.0.1",
        port=0,
        login=None,
        auth="digest",
        certificate=None,
        lose_every=0,
        lose_first=0,
        transports=("TCP",),
        session_seconds=60,
    ):
        self.host, self.port, self.process = host, port, None
        self._settings = {
            "mounts": mounts,
            "login": login,
            "auth": auth,
            "certificate": certificate and str(certificate),
            "lose_every": lose_every,
            "lose_first": lose_first,
            "transports": transports,
            "session_seconds": session_seconds,
        }

    def url(self, path, user_part=""):
        scheme = "rtsps" if self._settings["certificate"] else "rtsp"
        return f"{scheme}://{user_part}{'@' if user_part else ''}{self.host}:{self.port}{path}"

    def start(self):
        if not available():
            from testbed import needs

            needs.missing("needs GStreamer's RTSP server (gir1.2-gst-rtsp-server-1.0, python3-gi)")
        self.process = subprocess.Popen(
            [SYSTEM_PYTHON, "-I", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        settings = {**self._settings, "host": self.host, "port": self.port}
        print(json.dumps(settings), file=self.process.stdin, flush=True)
        self.port = int(self.process.stdout.readline())

    def stop(self):
        self.process.kill()
        self.process.communicate()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        if self.process.returncode is None:
            self.stop()


def _serve(
    mounts,
    host,
    port,
    login,
    auth,
    certificate,
    lose_every,
    lose_first,
    transports,
    session_seconds,
):
    import gi

    gi.require_versions({"Gst": "1.0", "GstRtsp": "1.0", "GstRtspServer": "1.0"})
    from gi.repository import Gio, GLib, Gst, GstRtsp, GstRtspServer

    def lose_packets(factory, media):
        count = 0

        def filter_packets(pad, info):
            nonlocal count
            count += 1
            lost = count <= lose_first or (lose_every and count % lose_every == 0)
            return Gst.PadProbeReturn.DROP if lost else Gst.PadProbeReturn.OK

        def restart_count(pad, info):  # the server plays a little, then seeks back to the start
            nonlocal count
            if info.get_event().type == Gst.EventType.SEGMENT:
                count = 0
            return Gst.PadProbeReturn.OK

        pad = media.get_element().get_by_name("pay0").get_static_pad("src")
        pad.add_probe(Gst.PadProbeType.BUFFER | Gst.PadProbeType.BUFFER_LIST, filter_packets)
        pad.add_probe(Gst.PadProbeType.EVENT_DOWNSTREAM, restart_count)

    def read_frames(path):
        reader = Gst.parse_launch(
            f'filesrc location="{path}" ! qtdemux ! h264parse config-interval=-1 ! {_FRAMES} ! '
            "appsink name=frames sync=false"
        )
        reader.set_state(Gst.State.PLAYING)
        pull = functools.partial(reader.get_by_name("frames").emit, "pull-sample")
        frames = [
            (each.extract_dup(0, each.get_size()), not each.has_flags(Gst.BufferFlags.DELTA_UNIT))
            for each in (sample.get_buffer() for sample in iter(pull, None))
        ]
        reader.set_state(Gst.State.NULL)
        return frames

    def play_live(factory, media, frames, fps, epoch):
        source, over = media.get_element().get_by_name("live"), threading.Event()
        media.connect("unprepared", lambda _: over.set())

        def push():
            number = int((time.time() - epoch) * fps) + 1
            while not frames[number % len(frames)][1]:
                number += 1
            while not over.wait(epoch + number / fps - time.time()):
                source.emit("push-buffer", Gst.Buffer.new_wrapped(frames[number % len(frames)][0]))
                number += 1

        threading.Thread(target=push, daemon=True).start()

    Gst.init(None)
    read_frames = functools.cache(read_frames)
    server = GstRtspServer.RTSPServer(address=host, service=str(port))
    token = GstRtspServer.RTSPToken()
    token.set_string("media.factory.role", "viewer")
    guard = GstRtspServer.RTSPAuth()
    if not login:
        guard.set_default_token(token)
    elif auth == "basic":
        guard.add_basic(GstRtspServer.RTSPAuth.make_basic(*login), token)
    else:
        guard.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)
        guard.add_digest(*login, token)
    if certificate:
        guard.set_tls_certificate(Gio.TlsCertificate.new_from_file(certificate))
    server.set_auth(guard)

    def set_timeout(client, session):
        session.set_timeout(session_seconds)

    server.connect("client-connected", lambda _, client: client.connect("new-session", set_timeout))

    for path, pipeline in mounts.items():
        factory = GstRtspServer.RTSPMediaFactory()
        if isinstance(pipeline, dict):
            schedule = (read_frames(pipeline["path"]), pipeline["fps"], pipeline["epoch"])
            factory.connect("media-configure", play_live, *schedule)
            pipeline = _LIVE
        factory.set_launch(f"( {pipeline} )")
        flags = sum(int(getattr(GstRtsp.RTSPLowerTrans, name)) for name in transports)
        factory.set_protocols(GstRtsp.RTSPLowerTrans(flags))
        permissions = GstRtspServer.RTSPPermissions()
        for permission in ("media.factory.access", "media.factory.construct"):
            permissions.add_permission_for_role("viewer", permission, True)
        factory.set_permissions(permissions)
        if lose_every or lose_first:
            factory.connect("media-configure", lose_packets)
        server.get_mount_points().add_factory(path, factory)

    if not server.attach(None):
        sys.exit(f"cannot listen on {host}:{port}")
    print(server.get_bound_port(), flush=True)
    loop = GLib.MainLoop()
    # Standard input closes when the test's process ends, however it ends.
    GLib.io_add_watch(sys.stdin, GLib.PRIORITY_DEFAULT, GLib.IO_HUP, lambda *_: loop.quit())
    loop.run()


if __name__ == "__main__":
    _serve(**json.loads(sys.stdin.readline()))
