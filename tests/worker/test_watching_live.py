"""A real worker and a real agent that watch."""

import contextlib
import itertools
import json

import pytest
from websockets.sync.client import connect

from freshframe_inference.imaging.geometry import Region
from freshframe_inference.link import messages
from freshframe_inference.link.observation import Observation
from freshframe_inference.models import decode_image
from freshframe_inference.protocol import Role
from testbed.live import until
from tests.worker.processes import STREAM, WATCHED, started


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    with started(tmp_path_factory.mktemp("state")) as worker:
        worker.assign(WATCHED, resolution=1280)
        until(lambda: worker.report().models.ok)
        yield worker


def test_a_malformed_message_drops_its_frame_and_is_counted(worker):
    address = f"{worker.url.replace('http', 'ws')}{messages.LINK_PATH}?version={messages.VERSION}"

    def look(box, jpeg):
        regions = ((Region(box, 640), jpeg),)
        return Observation(1, 0, (640, 360), (640, 360), 640, regions=regions).pack()

    with connect(address, additional_headers={"Authorization": "Bearer agent"}, proxy=None) as ws:
        for message in (b"\x02junk", look((0, 0, 2, 1), b"x"), '{"tracks": 1}'):
            ws.send(message)
        ws.send(look((0, 0, 1, 1), b"no picture"))
        until(lambda: worker.report().totals.drops == {"BadMessage": 3, "ImageInvalid": 1})
        ws.send(messages.Heartbeat(clock=1, source={"ok": True, "reason": "Connected"}).to_json())
        assert any(json.loads(message)["type"] == "echo" for message in ws)


def test_every_policy_follows_and_the_mode_changes_live(worker):
    with worker.agent():
        for policy in ("FCFS", "LCFSP", "OnDemand"):
            worker.assign(WATCHED, resolution=1280, policy=policy)
            looks = worker.report().totals.looks
            until(lambda looks=looks: worker.report().totals.looks > looks + 2)
            assert all(found["id"] for found in worker.result(basis="Followed")["objects"])
        snapshot = until(lambda: (got := worker.call("GET", "/v1/snapshot")).is_success and got)
        assert decode_image(snapshot.content).shape == (360, 640, 3)
        assert until(lambda: worker.report().accuracy is not None)
        until(lambda: worker.report().profile.activity.share > 0.5)
        worker.assign(STREAM)
        until(lambda: (found := worker.result()["objects"]) and "id" not in found[0])
        worker.assign(WATCHED, resolution=1280)
        worker.result(basis="Followed")


def ids_outlive_a_kill(folder):
    def results(worker):
        headers = {"Authorization": f"Bearer {Role.READ}"}
        with worker.http.stream("GET", "/v1/results", headers=headers) as events:
            yield from (json.loads(line[6:]) for line in events.iter_lines() if line)

    address = folder / "url"
    with contextlib.ExitStack() as later:
        with started(folder) as old:
            old.assign(WATCHED, resolution=1280)
            address.write_text(old.url)
            new = later.enter_context(started(folder))
            new.assign(WATCHED, resolution=1280)
            until(lambda: new.report().models.ok)
            later.enter_context(old.agent(FRESHFRAME_WORKER_URL_FILE=str(address)))
            until(lambda: old.report().totals.looks > 3)
            prefix = old.report().boot_id
        address.write_text(new.url)
        with contextlib.closing(results(new)) as feed:
            first = [found["id"] for r in itertools.islice(feed, 3) for found in r["objects"]]
    return any(name.startswith(prefix) for name in first)


@pytest.mark.slow
def test_ids_outlive_a_killed_worker(tmp_path_factory, timed):
    """During a slow change of workers, all who were in view may walk out of it."""
    folders = (tmp_path_factory.mktemp("state") for _ in range(1 if timed else 5))
    assert any(map(ids_outlive_a_kill, folders))
