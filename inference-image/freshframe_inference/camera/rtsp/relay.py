"""Holds the one connection to an RTSP camera, and lends it to FFmpeg over loopback.

FFmpeg knows how cameras describe and pack their video. But it knows no Digest except MD5, takes a
login along to any host that a redirect names, and sends TLS through `http_proxy`. So logins,
redirects, TLS and UDP are done here, and FFmpeg sees an open camera that speaks plain TCP.
"""

import contextlib
import functools
import itertools
import secrets
import selectors
import socket
import ssl
import threading
from dataclasses import replace
from typing import Self

from freshframe_inference.camera import network
from freshframe_inference.camera.login import Authenticator
from freshframe_inference.camera.rtsp.messages import RtspMessage, Splitter
from freshframe_inference.camera.rtsp.picture_ends import PictureEnds
from freshframe_inference.camera.rtsp.rtp_ports import RtpPorts
from freshframe_inference.protocol import Fault
from freshframe_inference.protocol.address import Address, Transport

_CHUNK_BYTES = 2**16
_MAX_TRACKS = 8
_OPENING_METHODS = ("OPTIONS", "DESCRIBE", "SETUP", "PLAY")
_NOT_ABOUT_TRANSPORT = (401, 403, 404, 453, 503, *network.REDIRECT_STATUSES)


class Redirect(Exception):
    def __init__(self, location: str) -> None:
        super().__init__()
        self.location = location


class RtspRelay:
    """A context manager. Inside it, `url` can be opened once."""

    def __init__(self, address: Address, transport: Transport, deadline_seconds: float) -> None:
        self.ending: Exception | None = None
        """Why the relay hung up on FFmpeg."""
        self.has_carried_video = False
        self._address, self._transport, self._deadline = address, transport, deadline_seconds
        self._authenticator = Authenticator(address.name, address.login)
        self._sequence = itertools.count(1)
        self._request: RtspMessage | None = None
        """FFmpeg's last request, until it is answered."""
        self._may_redial = False
        self._has_asked_for_video = False
        self._tracks: list[RtpPorts] = []
        self._picture_ends = PictureEnds()
        self._finished = False
        self._thread = threading.Thread(target=self._run, name="camera-relay", daemon=True)

    @property
    def udp_is_worth_a_try(self) -> bool:
        undecided = self._transport is Transport.AUTO
        return undecided and self._has_asked_for_video and not self.has_carried_video

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._selector = stack.enter_context(selectors.DefaultSelector())
            self._camera = network.dial(self._address, self._deadline)
            stack.callback(lambda: self._camera.close())
            self._listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            self._resources = stack.pop_all()
        # Another user of this machine could connect first, but cannot know the path.
        port, path = self._listener.getsockname()[1], secrets.token_hex(16)
        self._local_origin = f"rtsp://127.0.0.1:{port}/{path}"
        self.url = self._local_origin + self._address.target
        self._selector.register(self._listener, selectors.EVENT_READ, self._accept)
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._thread.join(timeout=0.5)  # for FFmpeg's TEARDOWN, which frees the camera's place
        self._finished = True
        self._thread.join()

    def _run(self) -> None:
        with self._resources:
            try:
                with network.socket_faults(self._address.name, self._deadline):
                    while not self._finished:
                        for key, _ in self._selector.select(timeout=1):
                            if not self._finished:
                                key.data()
            except Exception as error:
                self.ending = error

    def _listen_to_camera(self) -> None:
        self._camera.setblocking(False)
        self._from_camera = Splitter()
        self._selector.register(self._camera, selectors.EVENT_READ, self._read_camera)

    def _accept(self) -> None:
        self._player = self._resources.enter_context(self._listener.accept()[0])
        self._player.settimeout(self._deadline)
        self._player.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._from_player, self._player_is_known = Splitter(), False
        self._selector.register(self._player, selectors.EVENT_READ, self._read_player)
        self._selector.unregister(self._listener)
        self._listener.close()
        self._listen_to_camera()

    def _read_player(self) -> None:
        data = b""
        with contextlib.suppress(ConnectionError):
            data = self._player.recv(_CHUNK_BYTES)
        self._finished |= not data
        for item in self._from_player.feed(data):
            self._player_is_known |= self._local_origin.encode() in bytes(item)
            if not self._player_is_known:
                raise Fault("SourceFailed", "another program connected to the camera's relay")
            if isinstance(item, RtspMessage) and item.status is None:
                self._request = item
                self._ask(item)
                self._finished |= item.method == "TEARDOWN"
            else:
                self._camera.sendall(bytes(item))

    def _tell_player(self, data: bytes) -> None:
        # Once FFmpeg has hung up, its TEARDOWN may still wait to be read.
        with contextlib.suppress(ConnectionError):
            self._player.sendall(data)

    def _ask(self, request: RtspMessage) -> None:
        method, url, version = request.start_line.split(" ", 2)
        host, port = self._address.endpoint
        origin = f"{self._address.scheme}://{f'[{host}]' if ':' in host else host}:{port}"
        url = url.replace(self._local_origin, origin)
        headers = {"CSeq": str(next(self._sequence)), **self._authenticator.headers(method, url)}
        if method == "SETUP":
            self._has_asked_for_video = True
            if self._transport is Transport.UDP:
                headers["Transport"] = self._track(request).transport
        for track in self._tracks:
            track.greet()
        request = replace(request, start_line=f"{method} {url} {version}").with_headers(headers)
        # If the camera has hung up, the next read says so.
        with contextlib.suppress(ConnectionError, ssl.SSLEOFError):
            self._camera.sendall(bytes(request))

    def _track(self, setup: RtspMessage) -> RtpPorts:
        """The ports that stand in for the channels that FFmpeg asked for."""
        channel = int(setup.get("Transport").partition("interleaved=")[2].partition("-")[0])
        if channel // 2 >= _MAX_TRACKS:
            raise Fault("SourceFailed", f"{self._address.name} has over {_MAX_TRACKS} video tracks")
        if channel // 2 >= len(self._tracks):
            track = RtpPorts(self._camera, channel)
            self._tracks.append(self._resources.enter_context(contextlib.closing(track)))
            for port in track.sockets:
                read = functools.partial(self._read_port, track, port)
                self._selector.register(port, selectors.EVENT_READ, read)
        return self._tracks[-1]

    def _read_port(self, track: RtpPorts, port: socket.socket) -> None:
        if packets := track.receive(port):
            self._carry(packets)

    def _carry(self, packets: bytes) -> None:
        self.has_carried_video = True
        self._tell_player(self._picture_ends.delimit(packets))

    def _read_camera(self) -> None:
        try:
            data = self._camera.recv(_CHUNK_BYTES)
        except (BlockingIOError, ssl.SSLWantReadError):
            return
        except ConnectionError:
            data = b""
        if not data:
            self._redial()
        try:
            items = list(self._from_camera.feed(data))
        except ValueError:
            raise network.not_video(self._address.name) from None
        for item in items:
            if isinstance(item, bytes):
                self._carry(item)
            elif item.status is None or self._request is None:
                self._tell_player(bytes(item))
            else:
                self._take_answer(self._request, item, item.status)

    def _redial(self) -> None:
        """Some cameras hang up after a challenge, and expect the login on a new connection."""
        if not (self._may_redial and self._request):
            raise network.disconnected(self._address.name)
        self._may_redial = False
        self._selector.unregister(self._camera)
        self._camera.close()
        self._camera = network.dial(self._address, self._deadline)
        self._listen_to_camera()
        self._ask(self._request)

    def _take_answer(self, request: RtspMessage, answer: RtspMessage, status: int) -> None:
        if answer.start_line.startswith("HTTP"):
            raise Fault("NotVideo", f"{self._address.name} speaks HTTP on that port, and not RTSP")
        self._may_redial = status == 401 and not request.get("Session")
        if status == 401 and self._can_answer(answer):
            self._ask(request)
            return
        self._authenticator.accepted()
        if request.method == "SETUP" and self._should_fall_back(answer, status):
            self._transport = Transport.UDP
            self._ask(request)
            return
        if status in network.REDIRECT_STATUSES and answer.get("Location"):
            raise Redirect(answer.get("Location"))
        if status >= 300 and request.method in _OPENING_METHODS and not self.has_carried_video:
            raise network.refusal(self._address.name, status)
        if request.method == "DESCRIBE":
            self._picture_ends = PictureEnds(answer.body)
        headers = {"CSeq": request.get("CSeq")}
        if request.method == "SETUP" and self._transport is Transport.UDP:
            self._track(request).agree(answer.get("Transport"))
            headers["Transport"] = request.get("Transport")
        self._request = None
        self._tell_player(bytes(answer.with_headers(headers)))

    def _can_answer(self, challenge: RtspMessage) -> bool:
        """A refused keep-alive is no reason to give up video that is coming."""
        try:
            self._authenticator.challenged(challenge.all("WWW-Authenticate"))
        except Fault:
            if not self.has_carried_video:
                raise
            return False
        return True

    def _should_fall_back(self, answer: RtspMessage, status: int) -> bool:
        """461 is the refusal that the standard lays down, but cameras send others too."""
        if self._transport is not Transport.AUTO or status in _NOT_ABOUT_TRANSPORT:
            return False
        return status >= 400 or "TCP" not in answer.get("Transport").upper()
