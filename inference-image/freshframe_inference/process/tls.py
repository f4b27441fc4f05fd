"""One way to check a server's certificate, whatever the version of Python."""

import ssl


def client_context(authority_pem: str | None = None) -> ssl.SSLContext:
    """Trusts `authority_pem` if it is given, and the system's authorities otherwise."""
    context = ssl.create_default_context(cadata=authority_pem)
    # Python 3.13 turned both on. The first refuses most home-made authorities, for want of a key
    # usage; the second lets an intermediate authority be the one that is trusted.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
