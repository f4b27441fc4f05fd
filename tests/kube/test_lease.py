import copy
from datetime import UTC, datetime

from freshframe.kube.client.api import Refused
from freshframe.kube.client.lease import ABANDONED_SECONDS, DURATION_SECONDS, Lease


class Server:
    """Keeps one object, with the API server's optimistic locking, and a clock."""

    def __init__(self):
        self.lease, self.version, self.now = None, 0, 0.0

    @property
    def server_time(self):
        return datetime.fromtimestamp(self.now, UTC)

    async def call(self, method, path, body=None):
        if method == "GET" and self.lease is None:
            raise Refused(404, b"")
        if method == "PUT" and body["metadata"]["resourceVersion"] != str(self.version):
            raise Refused(409, b"")
        if method != "GET":
            self.version += 1
            records = [{"time": self.server_time.strftime("%Y-%m-%dT%H:%M:%SZ")}]
            metadata = {"resourceVersion": str(self.version), "managedFields": records}
            self.lease = body | {"metadata": body["metadata"] | metadata}
        return copy.deepcopy(self.lease)

    def operator(self, identity, preferred=False):
        return Lease(self, "freshframe", identity, lambda: self.now, preferred)


async def test_a_second_operator_waits_until_the_first_has_stopped_renewing():
    server = Server()
    first, second = server.operator("first"), server.operator("second")
    for _ in range(3 * DURATION_SECONDS):
        server.now += 1
        assert await first.claim()
        assert not await second.claim()
    for _ in range(DURATION_SECONDS - 1):
        server.now += 1
        assert not await second.claim()
    server.now += 1
    assert await second.claim()
    assert not await first.regain()
    assert (first.rival, second.rival) == ("second", None)

    await first.release()
    assert server.lease["spec"]["holderIdentity"] == "second"


async def test_an_outage_of_the_api_server_does_not_change_the_leader():
    server = Server()
    leader, standby = server.operator("leader"), server.operator("standby")
    assert await leader.claim()
    assert not await standby.claim()
    server.now += 120
    assert not await standby.claim()
    assert await leader.regain()


async def test_a_restarted_container_or_a_released_lease_needs_no_wait():
    server = Server()
    assert await server.operator("pod").claim()
    restarted = server.operator("pod")
    assert await restarted.claim()
    await restarted.release()
    assert await server.operator("next").claim()


async def test_a_newcomer_takes_a_long_abandoned_lease_at_first_sight():
    server = Server()
    assert await server.operator("lost").claim()
    server.now += ABANDONED_SECONDS
    assert not await server.operator("early").claim()
    server.now += 1
    assert await server.operator("late").claim()


async def test_a_standby_gives_way_only_while_the_preferred_operator_asks():
    server = Server()
    standby, preferred = server.operator("standby"), server.operator("volume", preferred=True)
    assert await standby.claim() and not standby.wanted
    assert not await preferred.claim()
    assert await standby.claim() and standby.wanted
    await standby.release()
    assert await preferred.claim() and not preferred.wanted

    assert not await server.operator("another", preferred=True).claim()
    assert await preferred.claim() and not preferred.wanted
    server.now += ABANDONED_SECONDS + 1  # its node is lost
    standby = server.operator("standby")
    assert await standby.claim() and not standby.wanted
