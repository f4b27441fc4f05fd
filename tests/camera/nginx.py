"""A real RTMP and HLS server, nginx with its RTMP module, and a camera that publishes to it."""

import contextlib
import itertools
import socket
import subprocess
import threading
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from testbed import needs
from testbed.receivers import free_port
from tests.camera.footage import BITS, numbered, until

_MODULE = Path("/usr/lib/nginx/modules/ngx_rtmp_module.so")
_CONFIG = """
load_module {module};
daemon off; master_process off; pid {folder}/pid; error_log {folder}/log;
events {{}}
rtmp {{ access_log off; server {{
    listen 127.0.0.1:{rtmp_port};
    application bcs {{
        live on; idle_streams off; {rtmp_settings}
        hls on; hls_path {folder}/hls; hls_fragment 400ms; hls_playlist_length 4s;
    }}
}} }}
http {{
    access_log off; client_body_temp_path {folder}; proxy_temp_path {folder};
    fastcgi_temp_path {folder}; uwsgi_temp_path {folder}; scgi_temp_path {folder};
    server {{ listen 127.0.0.1:{http_port}; root {folder}; }}
}}
"""


class Nginx:
    """Plays numbered frames at 25 fps, with sound. A second `start` uses the same ports."""

    def __init__(self, folder, rtmp_settings=""):
        if not _MODULE.exists():
            needs.missing("needs nginx's RTMP module (libnginx-mod-rtmp)")
        self.rtmp_port, self.http_port = free_port(), free_port()
        self.rtmp_url = f"rtmp://127.0.0.1:{self.rtmp_port}/bcs/main.bcs"
        self.hls_url = f"http://127.0.0.1:{self.http_port}/hls/main.bcs.m3u8"
        self.published = 0
        self._config = folder / "nginx.conf"
        settings = {"module": _MODULE, "folder": folder, "rtmp_settings": rtmp_settings}
        self._config.write_text(_CONFIG.format(**settings, **vars(self)))

    def start(self):
        self._process = subprocess.Popen(
            [needs.program("nginx"), "-e", "stderr", "-c", self._config]
        )
        until(self._listens)
        self._stopping, before = threading.Event(), self.published
        self._publisher = threading.Thread(target=self._publish)
        self._publisher.start()
        until(lambda: self.published > before + 2)

    def stop(self):
        self._process.kill()
        self._process.wait()
        self._stopping.set()
        self._publisher.join()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.rtmp_port)) == 0

    def _publish(self):
        with contextlib.suppress(av.FFmpegError), av.open(self.rtmp_url, "w", "flv") as output:
            options = {"preset": "ultrafast", "tune": "zerolatency", "g": "10", "threads": "1"}
            video = output.add_stream("libx264", 25, options, width=160, height=96)
            audio = output.add_stream("aac", 16000, layout="mono")
            for tick in itertools.count():
                picture = av.VideoFrame.from_ndarray(numbered(self.published % 2**BITS), "bgr24")
                picture.pts, picture.time_base = tick, Fraction(1, 25)
                sound = av.AudioFrame.from_ndarray(np.zeros((1, 640), np.float32), "fltp", "mono")
                sound.pts, sound.sample_rate = 640 * tick, 16000
                output.mux([*video.encode(picture), *audio.encode(sound)])
                self.published += 1
                if self._stopping.wait(1 / 25):
                    return
