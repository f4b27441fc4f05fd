"""Streams return after each fault, and the soak: how fast, over many. Run with -s for its figures.

FRESHFRAME_SOAK_MINUTES  how long the soak goes on: 30 by default, and for at least one round
FRESHFRAME_SOAK_SEED     the order of the faults, the pauses, and the lives of passing streams
"""

import json
import os
import random
import time

import pytest

from tests.cluster.harness import eventually
from tests.cluster.harness.cluster import OURS
from tests.cluster.soak import events, faults
from tests.cluster.soak.background import Churn, Memory, Reasons, meanwhile
from tests.cluster.soak.scene import Scene
from tests.cluster.soak.tables import memory_table, quarters, recovery_table

SECONDS = 60 * float(os.environ.get("FRESHFRAME_SOAK_MINUTES", 30))
SEED = int(os.environ.get("FRESHFRAME_SOAK_SEED", 1))
LIMIT_SECONDS = {faults.LOST_WORKER: 20, faults.LOST_BOTH: 20, faults.LOST_OPERATOR: 30}
MEMORY_GROWTH = 0.05 if SECONDS else 0.25
"""From the second quarter to the last. One round is so short that processes are still warming."""

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(1200)]


def schedule(chance, deadline):
    """One whole round, and then more until the time is up."""
    yield from chance.sample(faults.ROUND, len(faults.ROUND))
    while True:
        for fault in chance.sample(faults.ROUND, len(faults.ROUND)):
            if time.monotonic() > deadline:
                return
            yield fault


def assert_nothing_is_orphaned(site):
    """Each stream owns one worker, agent, Service and Secret, and there is nothing else."""
    streams = site.cluster.get(f"{OURS}/namespaces/{site.namespace}/videostreams")["items"]
    names = {stream["metadata"]["uid"]: stream["metadata"]["name"] for stream in streams}
    found = []
    for kind in ("pods", "services", "secrets"):
        for metadata in (item["metadata"] for item in site.get(kind)["items"]):
            owner = names.get(metadata["ownerReferences"][0]["uid"], f"gone: {metadata['name']}")
            found.append((owner, metadata["labels"].get("app.kubernetes.io/component", kind)))
    parts = ("worker", "agent", "services", "secrets")
    assert sorted(found) == sorted((name, part) for name in names.values() for part in parts)
    return True


def await_events(scene, stream):
    """Each of its series, once the broker has all that its worker has made by now."""
    newest = eventually(lambda: events.newest_at_the_worker(stream), interval=1)
    eventually(lambda: newest["id"] in {each["id"] for each in scene.broker.events()}, interval=1)
    return events.by_series(scene.broker.events(), stream)


def assert_no_event_is_lost(scene, timings, folder):
    delivered = {
        stream: await_events(scene, stream)
        for stream in (scene.bystanders[0], scene.remote, scene.victim)
    }
    (kept := folder / "events.json").write_text(json.dumps(scene.broker.events()))
    print(f"The broker's events are in {kept}.")
    # Only the victim loses both pods at once: with each cut, and as they are gathered for the next.
    cuts = [t.what for t in timings if t.what in (faults.LOST_BOTH, faults.LOST_OPERATOR)]
    for stream, series in delivered.items():
        print(f"{stream.name}: {sum(map(len, series.values()))} events in {len(series)} series")
        events.assert_none_is_lost(series, 1 + 2 * len(cuts) * (stream is scene.victim))


def test_streams_return_after_each_fault_and_a_lost_node_with_all_their_events(site, tmp_path):
    def suffer(fault):
        timings.extend(fault(scene))
        scene.await_ready()

    def bystanders():
        pods = [s.pods(part) for s in scene.bystanders for part in ("worker", "agent")]
        return [pod["status"]["containerStatuses"][0]["containerID"] for [pod] in pods]

    site.cluster.needs_own_machines()
    timings = []
    with Scene(site, tmp_path) as scene:
        scene.start()
        untouched = bystanders()
        passing = scene.live_stream("passing", scene.sound_camera)
        eventually(lambda: passing.pods("worker"))
        site.kubectl("delete", "videostream", "passing")
        for fault in (
            faults.kill_worker,
            faults.kill_agent,
            faults.stall_camera,
            faults.slow_link,
            faults.lose_node,
        ):
            suffer(fault)
        assert bystanders() == untouched
        suffer(faults.lose_operator_node)
        print(*(f"{each.what}: {each.seconds:.1f} s" for each in timings), sep="\n")
        eventually(lambda: assert_nothing_is_orphaned(site), interval=1)
        assert_no_event_is_lost(scene, timings, tmp_path)


@pytest.mark.timed
@pytest.mark.timeout(SECONDS + 1200)
def test_streams_recover_in_time_from_seeded_faults_and_nothing_leaks(site, tmp_path):
    def suffer(fault):
        time.sleep(chance.uniform(0, 3))  # so that faults fall anywhere in a slot
        for timing in fault(scene):
            print(f"{time.strftime('%X')} {timing.what}: {timing.seconds:.1f} s", flush=True)
            timings.append(timing)
        scene.await_ready()

    site.cluster.needs_own_machines()
    deadline = time.monotonic() + SECONDS
    chance, timings, reasons = random.Random(SEED), [], Reasons(site)
    with Scene(site, tmp_path) as scene:
        scene.start()
        churn = Churn(scene, random.Random(SEED))
        with meanwhile(churn.run, reasons.run):
            # The operator dies only before and after the rounds, or a leak in it would not show.
            suffer(faults.kill_operator)
            memory = Memory(scene)
            with meanwhile(memory.run):
                for fault in schedule(chance, deadline):
                    suffer(fault)
            restarted = memory.restarted()
            gap = max(scene.results[stream].longest_gap() for stream in scene.bystanders)
            print(f"\n{memory_table(memory.mebibytes)}\n")
            print(f"The bystanders' longest wait for a result was {gap:.1f} s.")
            for _ in range(4 if SECONDS else 1):
                suffer(faults.lose_operator_node)
        print(f"\n{recovery_table(timings, reasons)}\n")
        print(f"Seed {SEED}; {churn.created} passing streams.")

        scene.await_ready()
        churn.last.await_ready()
        eventually(lambda: assert_nothing_is_orphaned(site), interval=1)
        assert_no_event_is_lost(scene, timings, tmp_path)

    assert restarted == []
    for process, samples in memory.mebibytes.items():
        _, second, _, last = quarters(samples)
        assert last <= second * (1 + MEMORY_GROWTH), f"the memory of the {process} grows"
    assert [t for t in timings if t.seconds > LIMIT_SECONDS.get(t.what, t.seconds)] == []
