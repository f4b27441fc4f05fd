"""Which certificates a sink trusts."""

import ssl

from freshframe_inference.protocol import Fault
from freshframe_inference.sinks.target import Target


def tls_context(target: Target) -> ssl.SSLContext:
    """Trusts the `ca.crt` of the sink's Secret if it has one, and the system's otherwise."""
    authority = target.optional_secret("ca.crt")
    try:
        return ssl.create_default_context(cadata=authority.decode("ascii") if authority else None)
    except (ssl.SSLError, ValueError):
        raise Fault("BadSecret", "the Secret's ca.crt is not a PEM certificate") from None
