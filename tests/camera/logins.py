"""The server's half of Digest, written apart from the client's."""

import hashlib
import secrets
from urllib.request import parse_http_list, parse_keqv_list

from tests.camera.footage import CANARY


class Digest:
    """Offers `algorithms`, and accepts those in `working`. A nonce lasts for `uses` requests."""

    def __init__(self, *algorithms, qop="auth", working=None, uses=10**9, one_header=False):
        self.algorithms, self.working = algorithms, working or algorithms
        self.qop, self.uses, self.one_header = qop, uses, one_header
        self.nonces, self.wrong = {}, 0

    def challenges(self, method, uri, authorization):
        """The values of `WWW-Authenticate`, or none if admin has proved the canary password."""
        if authorization:
            given = parse_keqv_list(parse_http_list(authorization.removeprefix("Digest ")))
            if given["uri"] != uri or not self._is_right(method, given):
                self.wrong += 1
            elif self.nonces.get(given["nonce"]):
                self.nonces[given["nonce"]] -= 1
                return []
        self.nonces[nonce := secrets.token_hex(8)] = self.uses
        qop = f', qop="{self.qop}"' if self.qop else ""
        offers = [
            f'Digest realm="a, b", nonce="{nonce}", opaque="o"{qop}, algorithm={algorithm}'
            for algorithm in self.algorithms
        ]
        return [", ".join(offers)] if self.one_header else offers

    def _is_right(self, method, given):
        algorithm = given["algorithm"]
        name = algorithm.removesuffix("-sess").replace("-", "", 1).replace("-", "_").lower()

        def h(*parts):
            return hashlib.new(name, ":".join(parts).encode()).hexdigest()

        secret, middle = h("admin", "a, b", CANARY), [given["nonce"]]
        if algorithm.endswith("-sess"):
            secret = h(secret, given["nonce"], given["cnonce"])
        if self.qop:
            middle += [given["nc"], given["cnonce"], given["qop"]]
        request = h(method, given["uri"], *([h("")] if self.qop == "auth-int" else []))
        right = given["response"] == h(secret, *middle, request)
        return right and given["opaque"] == "o" and algorithm in self.working


def guarded(digest, respond):
    """For an `HttpCamera`."""

    def check(handler):
        offers = digest.challenges("GET", handler.path, handler.headers["Authorization"])
        if not offers:
            return respond(handler)
        handler.send_response(401)
        for offer in offers:
            handler.send_header("WWW-Authenticate", offer)
        return handler.end_headers()

    return check


def guard(digest):
    """For a `Front`."""

    def check(method, url, headers):
        offers = digest.challenges(method, url, headers["Authorization"])
        return offers and [401, *(f"WWW-Authenticate: {offer}" for offer in offers)]

    return check
