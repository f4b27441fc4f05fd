"""RTSP and RTSPS. FFmpeg leads the dialogue and unpacks RTP, through our relay or without it."""

from urllib.parse import quote

from freshframe_inference.camera import network
from freshframe_inference.camera.connection import QUICK_START_OPTIONS, connect, tls_options
from freshframe_inference.camera.live import Arrivals
from freshframe_inference.camera.rtsp.relay import Redirect, RtspRelay
from freshframe_inference.process.http_client import USER_AGENT
from freshframe_inference.protocol import BadInput, Fault
from freshframe_inference.protocol.address import Address, Transport

_OPTIONS = {
    "protocol_whitelist": "tcp",
    "rtsp_transport": "tcp",
    "allowed_media_types": "video",
    "user_agent": USER_AGENT,
    # UDP may reorder packets. TCP does not, but a camera drops some when its buffer fills, and
    # FFmpeg reports the gap only from this queue.
    "reorder_queue_size": "8",
    **QUICK_START_OPTIONS,
    # The description names the codec, so FFmpeg need not wait for pictures, or decode one, to tell.
    "probesize": "32",
    "skip_frame": "all",
}
_DIRECT_OPTIONS = {
    Transport.DIRECT_TCP: {"protocol_whitelist": "tcp,tls"},
    Transport.DIRECT_UDP: {"protocol_whitelist": "tcp,udp,rtp", "rtsp_transport": "udp"},
}
_LONGEST_DIRECT_LOGIN = 127
"""FFmpeg cuts a longer one short, which would read as a wrong login."""


def arrivals(start: Address, transport: Transport, deadline_seconds: float) -> Arrivals:
    address = start
    for _ in range(1 + network.MAX_REDIRECTS):
        try:
            yield from _by_either_transport(address, transport, deadline_seconds)
            return
        except Redirect as redirect:
            address = address.follow(redirect.location)
    raise network.too_many_redirects(start.name)


def _by_either_transport(
    address: Address, transport: Transport, deadline_seconds: float
) -> Arrivals:
    if address.tls and transport in (Transport.UDP, Transport.DIRECT_UDP):
        raise BadInput("TransportRefused", "UDP would carry the video of rtsps:// unencrypted")
    if transport in _DIRECT_OPTIONS:
        yield from _play_directly(address, transport, deadline_seconds)
        return
    relay = RtspRelay(address, Transport.TCP if address.tls else transport, deadline_seconds)
    try:
        yield from _play(relay, address.name, deadline_seconds)
    except Fault as fault:
        # Some cameras do not refuse TCP: they hang up, or agree and then send nothing.
        if not relay.udp_is_worth_a_try or fault.state.reason not in ("Stalled", "Disconnected"):
            raise
        relay = RtspRelay(address, Transport.UDP, deadline_seconds)
        try:
            yield from _play(relay, address.name, deadline_seconds)
        except Fault as second_fault:
            raise (second_fault if relay.has_carried_video else fault) from None


def _play(relay: RtspRelay, name: str, deadline_seconds: float) -> Arrivals:
    options = {**_OPTIONS, "timeout": str(round(deadline_seconds * 1e6))}
    with relay:
        try:
            with connect(relay.url, name, "rtsp", options, deadline_seconds) as connection:
                yield from connection.arrivals()
        except Fault as fault:
            raise relay.ending or fault from None
        if relay.ending:
            raise relay.ending


def _play_directly(address: Address, transport: Transport, deadline_seconds: float) -> Arrivals:
    user_part = ""
    if login := address.login:
        user_part = f"{quote(login.username, safe='')}:{quote(login.password, safe='')}"
        if len(user_part) > _LONGEST_DIRECT_LOGIN:
            limit = f"at most {_LONGEST_DIRECT_LOGIN} characters, once it is escaped"
            raise BadInput("LoginNotSupported", f"with {transport}, a login has {limit}")
        user_part += "@"
    url = f"{address.scheme}://{user_part}{address.host}{address.target}"
    options = _OPTIONS | _DIRECT_OPTIONS[transport] | tls_options(address.verify_certificate)
    options["timeout"] = str(round(deadline_seconds * 1e6))
    with connect(url, address.name, "rtsp", options, deadline_seconds) as connection:
        yield from connection.arrivals()
