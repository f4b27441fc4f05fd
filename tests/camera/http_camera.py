"""An HTTP camera on loopback, with the habits and faults of real ones."""

import base64
import contextlib
import hashlib
import itertools
import re
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import parse_http_list, parse_keqv_list

from tests.camera.footage import jpeg, numbered

PART = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %(length)d\r\n\r\n%(jpeg)s\r\n"


class HttpCamera(ThreadingHTTPServer):
    """Answers each request by calling `respond(handler)`."""

    def __init__(self, respond, login=None, auth="basic", certificate=None, host="127.0.0.1"):
        super().__init__((host, 0), _Handler)
        self.respond, self.login, self.auth = respond, login, auth
        self.paths, self.refusals = [], 0
        self.closing = threading.Event()
        self.scheme = "https" if certificate else "http"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)

    def url(self, path="/video", user_part=""):
        user_part += "@" if user_part else ""
        return f"{self.scheme}://{user_part}{self.server_address[0]}:{self.server_port}{path}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        with contextlib.suppress(OSError):
            if self.server.login is None or self._authorized():
                self.server.respond(self)
                return
            self.server.refusals += "Authorization" in self.headers
            challenge = {
                "basic": 'Basic realm="r"',
                "digest": 'Digest realm="r", nonce="n", qop="auth"',
            }
            self.begin(401, {"WWW-Authenticate": challenge[self.server.auth], "Content-Length": 0})

    def begin(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def _authorized(self):
        kind, _, proof = self.headers.get("Authorization", "").partition(" ")
        username, password = self.server.login
        if kind.lower() != self.server.auth:
            return False
        if kind == "Basic":
            return base64.b64decode(proof).decode() == f"{username}:{password}"
        given = parse_keqv_list(parse_http_list(proof))
        secret, request = _md5(username, "r", password), _md5("GET", self.path)
        return given["response"] == _md5(secret, "n", given["nc"], given["cnonce"], "auth", request)

    def log_message(self, *arguments):
        pass


def _md5(*parts):
    return hashlib.md5(":".join(parts).encode()).hexdigest()


def mjpeg(part=PART, boundary="frame", pictures=None, then_hang=False):
    def respond(handler):
        handler.begin(200, {"Content-Type": f"multipart/x-mixed-replace; boundary={boundary}"})
        for picture in pictures or (jpeg(numbered(number)) for number in itertools.count()):
            handler.wfile.write(part % {b"length": len(picture), b"jpeg": picture})
            if handler.server.closing.wait(0.04):
                return
        if then_hang:
            handler.server.closing.wait()

    return respond


def document(body, content_type="application/octet-stream"):
    def respond(handler):
        content = body() if callable(body) else body
        handler.begin(200, {"Content-Type": content_type, "Content-Length": len(content)})
        handler.wfile.write(content)

    return respond


def folder(path, ranges=True):
    def respond(handler):
        file = path / handler.path.lstrip("/")
        if not file.is_file():
            return status(404)(handler)
        if not (
            span := ranges and re.match(r"bytes=(\d+)-(\d*)", handler.headers.get("Range", ""))
        ):
            return document(file.read_bytes())(handler)
        content = file.read_bytes()[int(span[1]) : int(span[2]) + 1 if span[2] else None]
        handler.begin(206, {"Content-Length": len(content)})
        return handler.wfile.write(content)

    return respond


def status(code, **headers):
    return lambda handler: handler.begin(code, {"Content-Length": 0, **headers})


def silence(handler):
    handler.server.closing.wait()
