"""The real agent and workers on a virtual clock: real footage, moves, and cameras that fail."""

import asyncio
import dataclasses
import itertools
import json

import av
import numpy as np
import pytest

from freshframe.cli.main import main
from freshframe_inference.process import clock
from freshframe_inference.protocol import Assignment, Setting, State
from freshframe_inference.protocol.alerts import RuleConfig, Trigger
from freshframe_inference.replay.costs import CostTable
from freshframe_inference.replay.loop import VirtualLoop
from freshframe_inference.replay.playback import Recording
from freshframe_inference.replay.stream import ReplayedStream
from testbed import needs
from testbed.manifests import manifest, resource, stream
from tests.alerts.samples import apprise_url, notify, secret
from tests.worker.processes import WATCHED

SETTING = Setting(
    model="demo-small", resolution=192, policy="OnDemand", cpu_millis=500, bandwidth_bps=10**7
)


class Site:
    def __init__(self, tasks, rule):
        self.alerts = []
        self.replay = ReplayedStream(
            "gate", CostTable.read(), tasks, id, id, on_alert=self.alerts.append
        )
        checks = Trigger.CAMERA_COVERED, Trigger.CAMERA_MOVED
        self._stream = WATCHED.model_copy(
            update={
                "models": WATCHED.models[:1],
                "rules": (rule,),
                "view_checks": checks,
                "audits": False,
            }
        )
        self._frames = iter(Recording("demo://near"))
        self.replay.serving = self.start_worker()

    def start_worker(self):
        worker = self.replay.start_worker()
        worker.assign(Assignment(stream=self._stream, setting=SETTING))
        return worker

    async def play(self, seconds, paint=None):
        def painted(frame):
            pixels = np.ascontiguousarray(paint(frame.picture.to_ndarray()))
            return dataclasses.replace(frame, picture=av.VideoFrame.from_ndarray(pixels, "bgr24"))

        frames = itertools.islice(self._frames, 10 * seconds)
        await self.replay.play(map(painted, frames) if paint else frames)

    async def move(self):
        old, self.replay.serving = self.replay.serving, self.start_worker()
        await self.play(2)
        old.hand_over()
        await self.play(2)
        assert self.replay.serving.upstream.connected
        return old

    def told(self):
        return [(alert.trigger, alert.state) for alert in self.alerts]


def replayed(story, **rule):
    async def run():
        async with asyncio.TaskGroup() as tasks:
            site = Site(tasks, RuleConfig(name="night", evidence=("picture",), **rule))
            try:
                await story(site)
            finally:
                site.replay.stop()

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(run())


def test_an_alert_and_its_picture_outlive_a_move_and_the_death_of_either_side():
    async def story(site):
        await site.play(5)
        (started,) = site.alerts
        await site.move()
        assert site.replay.serving.evidence.get(started.id, "picture")
        site.replay.stop_agent()
        await site.play(3)
        site.replay.stop_worker(site.replay.serving)
        site.replay.serving = site.start_worker()
        await site.play(25)
        await site.replay.finish()
        await asyncio.sleep(1)
        assert site.told() == [("Object", "Started"), ("Object", "Ended")]
        assert (site.alerts[1].id, len(site.alerts[1].objects) > 3) == (started.id, True)

    replayed(story, triggers=tuple(Trigger))


def test_a_covered_and_a_turned_camera_are_told_within_30_seconds_and_end_when_mended():
    async def story(site):
        rng = np.random.default_rng(0)
        noise = [rng.integers(5, 15, (360, 640, 3), np.uint8) for _ in range(7)]
        covers = itertools.cycle(noise)
        for trigger, paint in (
            ("CameraCovered", lambda _: next(covers)),
            ("CameraMoved", lambda pixels: np.roll(pixels, (90, 150), (0, 1))),
        ):
            site.alerts.clear()
            await site.play(10)
            assert site.replay.serving.report().view.ok
            await site.play(25, paint)
            assert site.told() == [(trigger, "Started")]
            assert site.replay.serving.report().view.reason == trigger
            await site.play(5)
            assert site.told() == [(trigger, "Started"), (trigger, "Ended")]

    replayed(story, triggers=tuple(Trigger)[1:])


def test_a_camera_or_an_agent_that_is_down_is_one_alert_and_a_short_outage_is_none():
    async def story(site):
        async def outage(seconds):
            fine, playback.state = playback.state, State(ok=False, reason="Unreachable")
            await asyncio.sleep(seconds)
            return fine

        playback = site.replay.playback
        await site.play(2)
        playback.state = await outage(7)
        await site.play(3)
        assert site.alerts == []
        fine = await outage(15)
        site.replay.stop_worker(site.replay.serving)
        site.replay.serving = site.start_worker()
        await asyncio.sleep(30)
        assert site.told() == [("CameraDown", "Started")]
        playback.state = fine
        await site.play(3)
        site.replay.stop_agent()
        began = clock.now()
        while len(site.alerts) < 3:
            await asyncio.sleep(1)
        assert clock.now() - began < 30
        await site.play(4)
        assert site.told() == [("CameraDown", "Started"), ("CameraDown", "Ended")] * 2

    replayed(story, triggers=(Trigger.CAMERA_DOWN,))


def test_an_objects_alert_ends_in_an_outage_of_its_camera():
    async def story(site):
        await site.play(5)
        site.replay.playback.state = State(ok=False, reason="Unreachable")
        await asyncio.sleep(45)
        assert site.told() == [("Object", "Started"), ("Object", "Ended")]

    replayed(story)


@pytest.mark.slow
def test_each_visitor_is_one_alert_and_analyze_tells_nobody(tmp_path, hook, monkeypatch):
    monkeypatch.setenv("FRESHFRAME_MODEL_PATH", str(needs.data("models/yolox_nano.onnx").parent))
    clip, file = needs.data("clips/one-by-one-person-detection.mp4"), tmp_path / "alerts.jsonl"
    site = manifest(
        tmp_path,
        stream("room", str(clip), classes=["person"]),
        resource("AlertRule", "short", quietPeriod="2s", notify=notify("phone")),
        resource("AlertRule", "usual"),
        secret("phone", url=apprise_url(hook)),
    )
    assert main(["analyze", str(site), f"--alerts={file}"]) == 0
    lines = [json.loads(line) for line in file.read_text().splitlines()]
    states = {rule: [a["state"] for a in lines if a["rule"] == rule] for rule in ("short", "usual")}
    assert states == {"short": ["Started", "Ended"] * 6, "usual": ["Started", "Ended"]}
    assert hook.requests == []
