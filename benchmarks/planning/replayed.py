"""A site through `analyze`. Its clips are decoded once, and take about 4 GB."""

import functools
import logging
import time
from pathlib import Path
from unittest import mock

from benchmarks.planning.outcome import Outcome, judged
from benchmarks.planning.site import Site
from freshframe.analysis.replay import Reel, Replay
from freshframe.control.planning import pool_plan
from freshframe.control.view import Slot
from freshframe.resources import EdgePool, InferenceModel, VideoStream
from freshframe.resources.manifests import Manifests
from freshframe_inference.camera import Frame
from freshframe_inference.process import clock
from freshframe_inference.replay.playback import Recording

_KINDS = {kind.__name__: kind for kind in (EdgePool, InferenceModel, VideoStream)}


@functools.cache
def decoded(clip: Path) -> list[Frame]:
    return list(Recording(str(clip)))


def replayed(site: Site) -> Outcome:
    """The cost table charges agents and workers. Planning is charged what it really takes."""
    logging.getLogger("freshframe_inference").setLevel(logging.ERROR)
    reels, told, slots, planning = {}, {}, [], []
    for name, frames in site.cameras.items():
        played = [
            Frame(number, number / shown.fps, decoded(shown.clip)[index].picture)
            for number, (shown, index) in enumerate(frames)
        ]
        results, events = told[name] = [], []
        reels[f"default/{name}"] = Reel(played, [results.append], [events.append])
    nodes, plan_pool = list(site.nodes()), pool_plan.plan_pool

    def end_slot(slot: Slot) -> None:
        nodes[:] = site.nodes(clock.now())
        slots.append({s.name: s.status for s in slot.streams} | {"pool": slot.pool.status})

    def timed_plan(*arguments):
        started = time.thread_time()
        planned = plan_pool(*arguments)
        planning.append(time.thread_time() - started)
        return planned

    manifests = Manifests(tuple(_KINDS[m["kind"]].model_validate(m) for m in site.manifests()))
    with mock.patch.object(pool_plan, "plan_pool", timed_plan):
        Replay(manifests, nodes, reels, site.method, on_slot=[end_slot]).run()
    for reel in reels.values():
        if reel.failure:
            raise reel.failure
    totals = [reel.report.totals for reel in reels.values()]
    cpu_seconds = sum(planning) + sum(each.cpu_seconds + each.agent_cpu_seconds for each in totals)
    cameras = {name: judged(site.cameras[name], *both) for name, both in told.items()}
    return Outcome(cameras, 1000 * cpu_seconds / site.seconds, slots)
