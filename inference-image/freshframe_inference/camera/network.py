"""Sockets to a camera, and what goes wrong with them as faults that are safe to show.

Connections are direct: no proxy variable is read.
"""

import functools
import os
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from freshframe_inference.process.tls import client_context
from freshframe_inference.protocol import Fault
from freshframe_inference.protocol.address import INSECURE_SUFFIX, Address

MAX_REDIRECTS = 8
REDIRECT_STATUSES = (301, 302, 303, 305, 307, 308)
_LEGACY_SERVER_CONNECT = 0x4
"""OpenSSL's option for servers without secure renegotiation. Python names it from 3.12."""


def dial(address: Address, deadline_seconds: float) -> socket.socket:
    try:
        connection = socket.create_connection(address.endpoint, deadline_seconds)
    except (socket.gaierror, UnicodeError):
        raise Fault("Unreachable", f"cannot find the address of {address.name}") from None
    except OSError as error:
        cause = error.strerror or "Connection timed out"
        raise Fault("Unreachable", f"cannot connect to {address.name}: {cause}") from None
    if not address.tls:
        return connection
    context = _tls_context(address.verify_certificate, os.environ.get("SSL_CERT_FILE"))
    with connection, socket_faults(address.name, deadline_seconds):
        return context.wrap_socket(connection, server_hostname=address.endpoint[0])


@functools.lru_cache(maxsize=2)
def _tls_context(verify: bool, authorities_file: str | None) -> ssl.SSLContext:
    """Kept for each `SSL_CERT_FILE`, since reading the authorities costs more than a snapshot."""
    context = client_context()
    context.options |= _LEGACY_SERVER_CONNECT
    context.set_ciphers("DEFAULT")  # many cameras have only RSA key exchange
    if not verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        context.minimum_version = ssl.TLSVersion.MINIMUM_SUPPORTED
        context.set_ciphers("DEFAULT:@SECLEVEL=0")
    return context


@contextmanager
def socket_faults(name: str, deadline_seconds: float) -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise stalled(name, deadline_seconds) from None
    except ssl.SSLCertVerificationError:
        raise certificate_rejected(name) from None
    except (ConnectionError, ssl.SSLEOFError):
        raise disconnected(name) from None
    except ssl.SSLError as error:
        raise Fault("SourceFailed", f"TLS with {name} failed: {error.reason}") from None
    except OSError as error:
        raise Fault("SourceFailed", f"{name} failed: {error.strerror}") from None


def refusal(name: str, status: int) -> Fault:
    """What a status of HTTP or RTSP means. The server's own words may echo a password."""
    match status:
        case 401 | 403:
            return unauthorized(name)
        case 404 | 410:
            return not_found(name)
        case 429 | 453 | 503:
            message = f"{name} is busy ({status}): it may have all the viewers that it can serve"
            return Fault("Busy", message)
        case 461:
            return Fault("TransportRefused", f"{name} refused the transport (461)")
        case _:
            return Fault("SourceFailed", f"{name} answered with the status {status}")


def unauthorized(name: str) -> Fault:
    return Fault("Unauthorized", f"{name} refused the login: check the username and password")


def not_found(name: str) -> Fault:
    return Fault("StreamNotFound", f"{name} has no stream at that path")


def not_video(name: str) -> Fault:
    return Fault("NotVideo", f"{name} answered with something other than video")


def stalled(name: str, deadline_seconds: float) -> Fault:
    return Fault("Stalled", f"{name} sent nothing for {deadline_seconds:g} s")


def disconnected(name: str) -> Fault:
    return Fault("Disconnected", f"{name} closed the connection")


def too_many_redirects(name: str) -> Fault:
    return Fault("TooManyRedirects", f"{name} redirects more than {MAX_REDIRECTS} times")


def certificate_rejected(name: str) -> Fault:
    return Fault(
        "CertificateRejected",
        f"the certificate of {name} is not trusted for that host;"
        f" end the URL with {INSECURE_SUFFIX} to accept any",
    )
