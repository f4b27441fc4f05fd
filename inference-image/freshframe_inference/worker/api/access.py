"""Who may do what. The worker holds only the digests of its stream's tokens."""

import hmac
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from freshframe_inference.protocol import BadInput, Role, token_digest


@dataclass(frozen=True)
class Access:
    digests: Mapping[Role, str]

    @classmethod
    def from_environment(cls, environment: Mapping[str, str]) -> Self:
        for role in Role:
            if not environment.get(role.digest_variable):
                raise BadInput("MissingSetting", f"{role.digest_variable} is not set")
        return cls({role: environment[role.digest_variable] for role in Role})

    def refusal(self, authorization: str | None, needed: Role) -> int | None:
        """The HTTP status with which to refuse this header, or None."""
        scheme, _, token = (authorization or "").partition(" ")
        digest = token_digest(token.strip())
        held = {role for role, known in self.digests.items() if hmac.compare_digest(digest, known)}
        if scheme.lower() != "bearer" or not held:
            return 401
        return None if needed is Role.READ or needed in held else 403
