"""A real Mosquitto and a webhook receiver on loopback, both of which can be restarted."""

import contextlib
import getpass
import itertools
import json
import os
import signal
import socket
import ssl
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from testbed import needs
from testbed.live import until

_PORTS_EACH = 500
_WORKER = os.environ.get("PYTEST_XDIST_WORKER")
_RANGE = os.getppid() + int(_WORKER.removeprefix("gw")) if _WORKER else os.getpid()
"""Never the same for two processes of one run."""
_FIRST_PORT = 20_000 + _RANGE % 20 * _PORTS_EACH
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + _PORTS_EACH))
"""Below those that the kernel hands out, which it may do again before a server binds one."""


def free_port():
    for port in itertools.islice(_PORTS, _PORTS_EACH):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def certificate(folder):
    """A self-signed certificate for 127.0.0.1, and its key."""
    paths = folder / "server.crt", folder / "server.key"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    options += " -addext subjectAltName=IP:127.0.0.1"
    command = [needs.program("openssl"), *options.split(), "-out", paths[0], "-keyout", paths[1]]
    subprocess.run(command, check=True, capture_output=True)
    return paths


def home_made_chain(folder):
    """An authority with no key usage, and (certificate, key) for 127.0.0.1 signed by it."""
    new = "req -config /dev/null -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for options in (
        "-subj /CN=home -addext basicConstraints=CA:TRUE -keyout ca.key -out ca.crt",
        "-subj /CN=leaf -addext subjectAltName=IP:127.0.0.1 -keyout leaf.key -out leaf.crt"
        " -CA ca.crt -CAkey ca.key",
    ):
        command = [needs.program("openssl"), *new.split(), *options.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "ca.crt", (folder / "leaf.crt", folder / "leaf.key")


class Mosquitto:
    """Sinks connect to `url`. The test listens through a second port, which is open to all."""

    def __init__(self, folder, host="127.0.0.1"):
        self.folder, self.port, self._open_port = folder, free_port(), free_port()
        self.host, self.url = host, f"mqtt://{host}:{self.port}"
        self.messages = []
        self.process = self._listener = None
        self.persistent = False
        """Whether the test's subscription and its messages outlive a restart."""

    def start(self, *settings):
        config = self.folder / "mosquitto.conf"
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", "log_dest none"]
        if self.persistent:
            lines += ["persistence true", f"persistence_location {self.folder}/"]
        lines += [f"listener {self.port} {self.host}", *(settings or ["allow_anonymous true"])]
        lines += [f"listener {self._open_port} 127.0.0.1", "allow_anonymous true"]
        config.write_text("\n".join(lines) + "\n")
        self.process = subprocess.Popen([needs.program("mosquitto"), "-c", config])
        messages = self.messages = self.messages if self.persistent else []
        subscribed = threading.Event()
        client = self._listener = Client(
            CallbackAPIVersion.VERSION2, "test", clean_session=not self.persistent
        )
        client.on_message = lambda _c, _d, m: messages.append(
            (m.topic, m.payload.decode(errors="surrogateescape"))
        )
        client.on_subscribe = lambda *_: subscribed.set()

        def connect():
            with contextlib.suppress(ConnectionError):
                return client.connect("127.0.0.1", self._open_port) == 0

        until(connect, what="Mosquitto does not listen")
        client.subscribe("#", qos=int(self.persistent))
        client.loop_start()
        assert subscribed.wait(60), f"no subscription; Mosquitto's status: {self.process.poll()}"

    def stop(self):
        if self.process:
            self._listener.disconnect()
            self._listener.loop_stop()
            self.process.terminate() if self.persistent else self.process.kill()
            self.process.wait()
        self.process = self._listener = None

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def publish(self, topic, payload):
        self._listener.publish(topic, payload, qos=1, retain=True).wait_for_publish(60)

    def on(self, ending):
        return [payload for topic, payload in self.messages if topic.endswith(ending)]

    def retained(self):
        """The topics that a new subscriber would be given."""
        client, heard = Client(CallbackAPIVersion.VERSION2), []
        client.on_message = lambda _c, _d, m: heard.append((m.topic, m.retain))
        client.connect("127.0.0.1", self._open_port)
        client.subscribe("#")
        client.publish("end", "of those retained")
        while ("end", False) not in heard:
            assert client.loop(1) == 0
        client.disconnect()
        return {topic for topic, retained in heard if retained}

    def events(self):
        return [json.loads(payload) for payload in self.on("/event")]

    def frames(self):
        return [json.loads(payload)["frame"] for payload in self.on("/result")]


class Hook:
    """Keeps each request as (path, headers, body). Clear `answering` to make it hang."""

    def __init__(self, host="127.0.0.1"):
        self.host, self.port, self.requests, self.status = host, free_port(), [], 204
        self.url = f"http://{host}:{self.port}/in"
        self.status_of = lambda body: self.status
        self.answering = threading.Event()
        self.answering.set()
        self.connections, self.answers = [], 0
        self.answer_headers, self.times = {}, []
        self._server = None

    def start(self, certificate=None):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def handle(self):
                hook.connections.append(self.connection)
                with contextlib.suppress(OSError):
                    super().handle()

            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                status = hook.status_of(body)
                hook.times.append(time.monotonic())
                hook.requests.append((self.path, self.headers, body))
                hook.answering.wait()
                self.send_response_only(status)
                self.send_header("Location", "/elsewhere")
                self.send_header("Content-Length", "0")
                for name, value in hook.answer_headers.items():
                    self.send_header(name, value)
                self.end_headers()
                hook.answers += 1

        self._server = ThreadingHTTPServer((self.host, self.port), Handler)
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def hang_up(self):
        for connection in self.connections:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
        self._server = None
        self.hang_up()
        self.answering.set()

    def frames(self):
        return [json.loads(body)["data"]["frame"] for _, _, body in self.requests]

    def events(self):
        posts = (json.loads(body) for _, _, body in self.requests)
        return [post["data"] for post in posts if post["type"] == "dev.freshframe.event.v1"]
