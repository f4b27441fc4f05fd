"""RTMP and RTMPS, played by FFmpeg."""

import re
import ssl
from urllib.parse import quote, urlencode

from freshframe_inference.camera.connection import (
    PATIENT_START_OPTIONS,
    QUICK_START_OPTIONS,
    connect,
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
        "tls_verify": str(int(address.verify_certificate)),
        **start_options,
    }
    if authorities := ssl.get_default_verify_paths().cafile:
        options["ca_file"] = authorities
    with connect(_url(address), address.name, "flv", options, deadline_seconds) as connection:
        yield from connection.arrivals()


def _url(address: Address) -> str:
    login, user_part, target = address.login, "", address.target
    path, _, query = target.partition("?")
    if login and path.endswith(".bcs"):  # Reolink reads the login from the query
        kept = [
            pair for pair in query.split("&") if pair and not re.match("(user|password)=", pair)
        ]
        ours = urlencode({"user": login.username, "password": login.password}, quote_via=quote)
        target = f"{path}?{'&'.join([*kept, ours])}"
    elif login:
        user_part = f"{login.username}:{login.password}"
        if not _LOGIN.fullmatch(user_part.encode()):
            message = "for RTMP, a username or password has at most 49 bytes, and no / ? # or space"
            raise BadInput("LoginNotSupported", message)
        user_part += "@"
    return f"{address.scheme}://{user_part}{address.host}{target}"
