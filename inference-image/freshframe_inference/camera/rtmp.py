"""RTMP and RTMPS, played by FFmpeg."""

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

_MAX_LOGIN_CHARACTERS = 49
"""FFmpeg cuts a longer username or password short, which would read as a wrong one."""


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
    if login and target.partition("?")[0].endswith(".bcs"):  # Reolink reads it from the query
        pairs = {"user": login.username, "password": login.password}
        target += ("&" if "?" in target else "?") + urlencode(pairs, quote_via=quote)
    elif login:
        parts = [quote(text, safe="!$&'()*,;=") for text in (login.username, login.password)]
        if max(map(len, parts)) > _MAX_LOGIN_CHARACTERS:
            message = f"RTMP takes {_MAX_LOGIN_CHARACTERS} characters of a username or password"
            raise BadInput("LoginTooLong", message)
        user_part = ":".join(parts) + "@"
    return f"{address.scheme}://{user_part}{address.host}{target}"
