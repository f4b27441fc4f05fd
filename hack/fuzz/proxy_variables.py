"""Fuzz the reading of a proxy from the environment. It opens no connection. Needs atheris.

python hack/fuzz/proxy_variables.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import os
import sys
from unittest import mock

import atheris
from edits import FLAGS, edited

with atheris.instrument_imports(include=["freshframe_inference", "urllib", "http"]):
    from freshframe_inference.models import download
    from freshframe_inference.protocol import Fault

CANARY = "Zq9Zq9"
SAMPLES = [
    "http://u:$@proxy:3128/ .home,localhost",
    "https://u:$%40@[::1]:1 *.a",
    "u:$@proxy 10.0/8",
]
WORDS = ("9" * 5000, "%ff", "%0d%0a", "socks5://", "ü", "[", "\r\n")


def check(data: bytes) -> None:
    """A download that fails says so as a fault, which never shows the proxy's password."""
    text = os.fsdecode(edited(SAMPLES, WORDS, data).replace(b"\0", b""))
    proxy, _, exceptions = text.replace("$", CANARY).partition(" ")
    variables = {"http_proxy": proxy, "https_proxy": proxy, "no_proxy": exceptions}
    with (
        mock.patch.dict(os.environ, variables, clear=True),
        mock.patch("socket.create_connection", side_effect=ConnectionRefusedError),
        mock.patch("ssl.SSLContext.load_default_certs"),  # which would take all the time
    ):
        for scheme in ("http", "https"):
            try:
                next(download._chunks(f"{scheme}://models.invalid/a.onnx", 1, proxied=True))
            except Fault as fault:
                assert CANARY not in str(fault)


if __name__ == "__main__":
    atheris.Setup([*sys.argv, *FLAGS], check)
    atheris.Fuzz()
