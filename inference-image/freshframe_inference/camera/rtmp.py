"""RTMP and RTMPS, played by FFmpeg."""

import re

from freshframe_inference.camera.connection import (
    PATIENT_START_OPTIONS,
    QUICK_START_OPTIONS,
    connect,
    tls_options,
)
from freshframe_inference.camera.decoding import NoVideo
from freshframe_inference.camera.live import Arrivals
from freshframe_inference.protocol import BadInput
from freshframe_inference.protocol.address import Address

_LOGIN = re.compile(rb"[^\x00-\x20/?#:]{0,49}:[^\x00-\x20/?#]{0,49}")
"""FFmpeg takes no escapes here and cuts a longer word short, which would read as a wrong login."""


def arrivals(address: Address, deadline_seconds: float) -> Arrivals:
    try:
        yield from _play(address, QUICK_START_OPTIONS, deadline_seconds)
    except NoVideo:
        yield from _play(address, PATIENT_START_OPTIONS, deadline_seconds)


def _play(address: Address, start_options: dict[str, str], deadline_seconds: float) -> Arrivals:
    options = {
        "protocol_whitelist": "rtmp,rtmps,tcp,tls",
        # Not `timeout`, which tells this protocol to listen.
        "rw_timeout": str(round(deadline_seconds * 1e6)),
        "rtmp_buffer": "0",
        "http_proxy": "",
        **tls_options(address.verify_certificate),
        **start_options,
    }
    url, playpath = locate(address)
    if playpath:
        options["rtmp_playpath"] = playpath
    with connect(url, address.name, "flv", options, deadline_seconds) as connection:
        yield from connection.arrivals()


def locate(address: Address) -> tuple[str, str | None]:
    """The URL for FFmpeg, and the stream's name if it has a query, which a URL would garble."""
    login, user_part = address.login, ""
    path, mark, query = address.target.partition("?")
    if login and path.endswith(".bcs"):  # Reolink reads the login from the query, byte for byte
        kept = [
            pair for pair in query.split("&") if pair and not re.match("(user|password)=", pair)
        ]
        mark, query = "?", "&".join([*kept, f"user={login.username}", f"password={login.password}"])
    elif login:
        user_part = f"{login.username}:{login.password}"
        if not _LOGIN.fullmatch(user_part.encode()):
            message = "for RTMP, a username or password has at most 49 bytes, and no / ? # or space"
            raise BadInput("LoginNotSupported", message)
        user_part += "@"
    url = f"{address.scheme}://{user_part}{address.host}{path}"
    if query and path.count("/") == 2:
        return url, f"{path.rpartition('/')[2]}?{query}"
    return url + mark + query.replace(" ", "%20"), None
