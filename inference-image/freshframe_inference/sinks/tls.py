"""Which certificates a sink trusts."""

import ssl

from freshframe_inference.process.tls import client_context
from freshframe_inference.protocol import Fault
from freshframe_inference.sinks.target import Target


def tls_context(target: Target) -> ssl.SSLContext:
    """Trusts the `ca.crt` of the sink's Secret if it has one, and the system's otherwise."""
    authority = target.optional_secret("ca.crt")
    try:
        context = client_context(authority.decode() if authority else None)
    except (ssl.SSLError, ValueError):
        raise Fault("BadSecret", "the Secret's ca.crt is not a PEM certificate") from None
    context.sslsocket_class = _ClosingSocket
    return context


class _ClosingSocket(ssl.SSLSocket):
    """The MQTT client leaves a socket open when its handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise
