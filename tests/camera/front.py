"""Stands before a real server on loopback, to give it a habit that it lacks."""

import contextlib
import http.client
import socket
import socketserver
import ssl
import threading

HANG_UP = "hang up"


class Front(socketserver.ThreadingTCPServer):
    """Passes bytes to `port` and back, inside TLS if there is a `certificate`.

    `intercept(method, url, headers)` sees each RTSP request. To answer in the server's place it
    returns [status, *header lines], and a last item HANG_UP closes the connection.
    """

    daemon_threads = True

    def __init__(self, port, intercept=None, host="127.0.0.1", certificate=None):
        super().__init__((host, 0), _Handler)
        self.behind, self.intercept, self.port = port, intercept, self.server_address[1]
        self.requests, self.connections = [], 0
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)

    def url(self, path="/main", user_part="", scheme="rtsp"):
        user_part += "@" if user_part else ""
        return f"{scheme}://{user_part}{self.server_address[0]}:{self.port}{path}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.connections += 1
        with socket.create_connection(("127.0.0.1", self.server.behind)) as behind:
            back = threading.Thread(target=_pump, args=(behind, self.connection), daemon=True)
            back.start()
            with contextlib.suppress(OSError):
                if self.server.intercept:
                    self._pass_requests(behind)
                else:
                    _pump(self.connection, behind)
                behind.shutdown(socket.SHUT_RDWR)
            back.join()

    def _pass_requests(self, behind):
        while line := self.rfile.readline().decode():
            method, url, _ = line.split()
            headers = http.client.parse_headers(self.rfile)
            self.server.requests.append((method, url, headers))
            if not (answer := self.server.intercept(method, url, headers)):
                lines = [f"{k}: {v}" for k, v in headers.items() if k != "Authorization"]
                behind.sendall("\r\n".join([line.strip(), *lines, "", ""]).encode())
                continue
            if lines := [item for item in answer if item != HANG_UP]:
                head = [f"RTSP/1.0 {lines[0]} Said", f"CSeq: {headers['CSeq']}", *lines[1:]]
                self.wfile.write("\r\n".join([*head, "", ""]).encode())
            if HANG_UP in answer:
                return


def _pump(source, sink):
    with contextlib.suppress(OSError):
        while data := source.recv(2**16):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        socket.socket.shutdown(sink, socket.SHUT_RDWR)


def answering(method, *answer):
    return lambda asked, url, headers: asked == method and list(answer)
