import socket
import subprocess

import pytest

from testbed import needs
from testbed.rtsp_server import RtspServer, pattern


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """A self-signed certificate for 127.0.0.1, with its key."""
    folder = tmp_path_factory.mktemp("tls")
    command = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=127.0.0.1"
        " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(
        [needs.program("openssl"), *command.split()], cwd=folder, check=True, capture_output=True
    )
    both = folder / "both.pem"
    both.write_text((folder / "cert.pem").read_text() + (folder / "key.pem").read_text())
    return both


@pytest.fixture(scope="module")
def rtsp_port():
    """Of a real server that plays /main over TCP or UDP."""
    mounts = {"/main": pattern(width=160, height=96)}
    with RtspServer(mounts, transports=["TCP", "UDP"]) as server:
        yield server.port


@pytest.fixture
def second_loopback():
    """Another host, as far as a URL can tell."""
    with socket.socket() as trial:
        try:
            trial.bind(("127.0.0.2", 0))
        except OSError:
            needs.missing("needs the loopback address 127.0.0.2")
    return "127.0.0.2"


@pytest.fixture
def own_socket():
    """Bound on loopback: it refuses connections until `listen`, and then says nothing."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound
