"""Listening sockets, on whichever address families the machine has."""

import errno
import socket

_EVERYWHERE = "::"
_NO_IPV6 = (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL, errno.EPROTONOSUPPORT)


def listen(host: str, port: int) -> socket.socket:
    """`::` means every address of both families, or of IPv4 alone where there is no IPv6."""
    if host == _EVERYWHERE:
        made = _on_both_families(port) or socket.create_server(("0.0.0.0", port))
    else:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        made = socket.create_server((host, port), family=family)
    # Reopened so that it knows its protocol, without which asyncio leaves Nagle's delay on.
    return socket.socket(fileno=made.detach())


def _on_both_families(port: int) -> socket.socket | None:
    if not socket.has_dualstack_ipv6():
        return None
    try:
        return socket.create_server(
            (_EVERYWHERE, port), family=socket.AF_INET6, dualstack_ipv6=True
        )
    except OSError as error:
        if error.errno in _NO_IPV6:
            return None
        raise
