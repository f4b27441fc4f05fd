"""A Lease, which keeps two operators from planning at once.

No two machines' clocks are compared. A Lease has lapsed when it has been seen unchanged for its
duration, or when at first sight the API server's own record shows that it is far older.
A preferred operator, which is the one with the history's volume, asks any other holder for it.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime

from freshframe.kube.client.api import LEASES, Api, Json, Refused
from freshframe.resources import GROUP
from freshframe_inference.protocol import Fault

log = logging.getLogger(__name__)

LEASE_NAME = "freshframe"
WANTED_BY = f"{GROUP}/wanted-by"
DURATION_SECONDS = 10
ABANDONED_SECONDS = 2 * DURATION_SECONDS
"""The margin is for a cluster with several API servers, whose clocks may differ."""
_GIVE_UP_SECONDS = 8
_RENEW_SECONDS = 1
_LONGEST_GAP_SECONDS = 4
"""Between two looks that count as watching it. A holder cannot renew while we cannot look."""


def seconds_since_written(lease: Json, server_time: datetime | None) -> float:
    """By the API server's clock alone, to the second; 0 if it has kept no record."""
    records = lease["metadata"].get("managedFields", ())
    written = [datetime.fromisoformat(record["time"]) for record in records if "time" in record]
    return (server_time - max(written)).total_seconds() if server_time and written else 0


class Lease:
    def __init__(
        self,
        api: Api,
        namespace: str,
        identity: str,
        clock: Callable[[], float] = time.monotonic,
        preferred: bool = False,
    ) -> None:
        self.rival: str | None = None
        """The other holder that was last seen, until we hold it."""
        self._api = api
        self._namespace = namespace
        self._identity = identity
        self._clock = clock
        self._preferred = preferred
        self._held: Json | None = None
        self._renewed_time = 0.0
        self._seen_version = ""
        self._seen_time = 0.0
        self._looked_time: float | None = None

    @property
    def wanted(self) -> bool:
        """Whether a preferred operator has asked us for it."""
        asked = self._held and WANTED_BY in self._held["metadata"].get("annotations", {})
        return bool(asked) and not self._preferred

    async def give_way(self) -> None:
        """Release it, and leave the one that asked the time to take it."""
        await self.release()
        self._held = None
        await asyncio.sleep(3 * _RENEW_SECONDS)

    async def acquire(self) -> None:
        while not await self._claim_in_time():
            await asyncio.sleep(_RENEW_SECONDS)

    async def regain(self) -> bool:
        """After it has lapsed. False if another has held it meanwhile."""
        taken = self._held and self._held["spec"]["acquireTime"]
        while not await self._claim_in_time():
            if self.rival:
                return False
            await asyncio.sleep(_RENEW_SECONDS)
        return bool(self._held and self._held["spec"]["acquireTime"] == taken)

    async def keep(self) -> None:
        """Renew it. Returns once it is wanted, or another may soon take it for lapsed."""
        while self._clock() < self._renewed_time + _GIVE_UP_SECONDS and not self.wanted:
            await asyncio.sleep(_RENEW_SECONDS)
            await self._claim_in_time(self._renewed_time + _GIVE_UP_SECONDS - self._clock())

    async def release(self) -> None:
        """Spare the next operator the wait. The version in `_held` guards a rival's claim."""
        if self._held:
            with contextlib.suppress(Fault, TimeoutError):
                async with asyncio.timeout(_RENEW_SECONDS):
                    await self._api.call("PUT", self._path, self._held | {"spec": {}})

    async def claim(self) -> bool:
        """Take or renew it, unless another holds it."""
        started = self._clock()
        try:
            lease = await self._api.call("GET", self._path)
        except Refused as refusal:
            if refusal.status != 404:
                raise
            body = {"metadata": {"name": LEASE_NAME}}
            lease = await self._api.call("POST", LEASES.path(self._namespace), body)
        spec, version = lease.get("spec", {}), lease["metadata"]["resourceVersion"]
        last_look, self._looked_time = self._looked_time, self._clock()
        watching = last_look is not None and self._clock() - last_look <= _LONGEST_GAP_SECONDS
        if version != self._seen_version or not watching:
            self._seen_version, self._seen_time = version, self._clock()
        holder = spec.get("holderIdentity")
        annotations = lease["metadata"].setdefault("annotations", {})
        if holder and holder != self._identity:
            self.rival = holder
            lapses_at = self._seen_time + spec.get("leaseDurationSeconds", DURATION_SECONDS)
            # This spares a new pod the wait when the holder's node was lost.
            age = seconds_since_written(lease, self._api.server_time) if last_look is None else 0
            if self._clock() < lapses_at and age <= ABANDONED_SECONDS:
                if self._preferred and WANTED_BY not in annotations:
                    annotations[WANTED_BY] = self._identity
                    await self._api.call("PUT", self._path, lease)
                return False
        if holder != self._identity:
            annotations.pop(WANTED_BY, None)
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        spec = {
            "holderIdentity": self._identity,
            "leaseDurationSeconds": DURATION_SECONDS,
            "acquireTime": spec.get("acquireTime", now) if holder == self._identity else now,
            "renewTime": now,
        }
        self._held = await self._api.call("PUT", self._path, lease | {"spec": spec})
        self._renewed_time, self.rival = started, None
        return True

    @property
    def _path(self) -> str:
        return LEASES.path(self._namespace, LEASE_NAME)

    async def _claim_in_time(self, seconds: float = _GIVE_UP_SECONDS) -> bool:
        try:
            async with asyncio.timeout(seconds):
                return await self.claim()
        except (Fault, TimeoutError) as error:
            log.warning("cannot claim the Lease: %s", str(error) or "timed out")
            return False
