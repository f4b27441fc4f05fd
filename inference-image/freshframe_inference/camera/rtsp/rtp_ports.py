"""The two UDP ports on which a camera sends one track: RTP on an even one, RTCP on the next."""

import contextlib
import errno
import re
import socket

from freshframe_inference.camera.rtsp.messages import interleave

_BUFFER_BYTES = 4 * 2**20
"""Room for a keyframe, which comes in one burst. The system may grant less."""
_MOST_DATAGRAMS_AT_ONCE = 256
_GREETINGS = (b"\x80" + bytes(11), b"\x80\xc9\x00\x01" + bytes(4))
"""An empty RTP packet, and an empty receiver report."""


class RtpPorts:
    """Takes datagrams from the camera at the other end of `control`, and from nobody else."""

    def __init__(self, control: socket.socket, first_channel: int) -> None:
        self.sockets = _bind_pair(control.family, control.getsockname()[0])
        self._first_channel = first_channel
        self._camera_host: str = control.getpeername()[0]
        self._senders = {self._camera_host}
        self._camera_port: int | None = None

    @property
    def transport(self) -> str:
        """The `Transport` header that asks for them."""
        port = self.sockets[0].getsockname()[1]
        return f"RTP/AVP;unicast;client_port={port}-{port + 1}"

    def agree(self, transport: str) -> None:
        """Take the `Transport` header of the camera's answer."""
        self._senders.update(re.findall(r"source=([^;\s]+)", transport))
        if port := re.search(r"server_port=([0-9]{1,5})", transport):
            self._camera_port = int(port[1])

    def greet(self) -> None:
        """Open the way back through NAT, as between a pod and its camera."""
        if self._camera_port:
            for offset, (port, greeting) in enumerate(zip(self.sockets, _GREETINGS, strict=True)):
                with contextlib.suppress(OSError, OverflowError):
                    port.sendto(greeting, (self._camera_host, self._camera_port + offset))

    def receive(self, port: socket.socket) -> bytes:
        """The datagrams that wait at `port`, as packets of an RTSP connection."""
        channel, packets = self._first_channel + self.sockets.index(port), []
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_DATAGRAMS_AT_ONCE):
                datagram, sender = port.recvfrom(2**16 - 1)
                if sender[0] in self._senders:
                    packets.append(interleave(channel, datagram))
        return b"".join(packets)

    def close(self) -> None:
        for port in self.sockets:
            port.close()


def _bind_pair(family: socket.AddressFamily, host: str) -> tuple[socket.socket, socket.socket]:
    for _ in range(100):
        with contextlib.ExitStack() as stack, contextlib.suppress(OSError):
            rtp, rtcp = (
                stack.enter_context(socket.socket(family, socket.SOCK_DGRAM)) for _ in "ab"
            )
            rtp.bind((host, 0))
            if (port := rtp.getsockname()[1]) % 2 == 0:
                rtcp.bind((host, port + 1))
                with contextlib.suppress(OSError):
                    rtp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
                rtp.setblocking(False)
                rtcp.setblocking(False)
                stack.pop_all()
                return rtp, rtcp
    raise OSError(errno.EADDRINUSE, "no two UDP ports are free")
