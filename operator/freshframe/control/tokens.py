"""Every stream's tokens, derived from one key so that none has to be stored or read back."""

import hmac
from dataclasses import dataclass, field

from freshframe.resources import VideoStream
from freshframe_inference.protocol import Role, token_digest


@dataclass(frozen=True)
class Keyring:
    key: bytes = field(repr=False)

    def token(self, stream: VideoStream, role: Role) -> str:
        subject = f"{stream.key}/{stream.metadata.uid}/{role}"
        return hmac.new(self.key, subject.encode(), "sha256").hexdigest()

    def worker_environment(self, stream: VideoStream) -> dict[str, str]:
        """What a worker needs to check tokens. It holds no token, so a pod's spec may show it."""
        return {role.digest_variable: token_digest(self.token(stream, role)) for role in Role}
