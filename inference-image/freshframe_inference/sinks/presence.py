"""What a worker says of its stream's availability, given that two overlap during a move.

A worker that has results claims the stream by publishing its id, and only the last claimant speaks.
So one that leaves after a move says nothing, and one that is still warming up disturbs nobody. The
last will of either can still say "offline" at any time, which the claimant then puts right.

An id also tells whose stream it is, so that two runs which use one name do not take turns.
"""

import re
import secrets
from dataclasses import dataclass

from freshframe_inference.protocol import token_digest
from freshframe_inference.sinks.delivery import Pulse

ONLINE, OFFLINE = "online", "offline"
SILENCE_SECONDS = 10.0
"""A stream is offline after this long with no result, or three of its intervals if that is more."""
LONGEST_SILENCE_SECONDS = 120.0
_OWNED_ID = re.compile(r"freshframe([0-9a-f]{6})x[0-9a-f]{6}")


def client_id_for(owner: str) -> str:
    """It has 23 characters, which is all that a broker must accept."""
    return f"freshframe{token_digest(owner)[:6]}x{secrets.token_hex(3)}"


@dataclass
class Presence:
    """One connection's knowledge of the two retained topics. Times are monotonic."""

    own_id: str
    connected_at: float
    claimant: str | None = None
    claimed_at: float = 0
    availability: str | None = None
    is_claim_live: bool = False
    """Whether it was made during this connection, and not merely retained."""

    @property
    def speaks(self) -> bool:
        return self.claimant == self.own_id

    @property
    def is_claimed_by_rival(self) -> bool:
        """The id of an earlier release names no owner, and may be this stream's last worker."""
        theirs = _OWNED_ID.fullmatch(self.claimant or "")
        return bool(theirs and not self.own_id.startswith(f"freshframe{theirs[1]}"))

    @property
    def has_live_rival(self) -> bool:
        return self.is_claim_live and self.is_claimed_by_rival

    def hear_claim(self, claimant: str, now: float, is_live: bool = True) -> None:
        self.claimant, self.claimed_at, self.is_claim_live = claimant, now, is_live

    def should_claim(self, pulse: Pulse, now: float) -> bool:
        if self.speaks:
            return False
        if self.claimant is None:
            return _flowing(pulse, now) or now - self.connected_at > SILENCE_SECONDS
        return pulse.at is not None and pulse.at > self.claimed_at

    def correction(self, pulse: Pulse, now: float) -> str | None:
        """What to publish as the availability, if anything."""
        truth = ONLINE if _flowing(pulse, now) else OFFLINE
        return truth if self.speaks and truth != self.availability else None


def _flowing(pulse: Pulse, now: float) -> bool:
    patience = min(max(SILENCE_SECONDS, 3 * pulse.interval_seconds), LONGEST_SILENCE_SECONDS)
    return pulse.at is not None and now - pulse.at < patience
