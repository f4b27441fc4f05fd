"""Four cars that a COCO model calls "cell phone", through the real loop on a virtual clock."""

import asyncio
import itertools
import json
import subprocess

import pytest

from freshframe.analysis.replay import Reel, Replay
from freshframe.control.runtime import Node
from freshframe.resources import EdgePool, InferenceModel, VideoStream
from freshframe.resources.manifests import Manifests
from freshframe_inference.protocol import Assignment, Setting
from freshframe_inference.replay.costs import CostTable
from freshframe_inference.replay.loop import VirtualLoop
from freshframe_inference.replay.playback import Recording
from freshframe_inference.replay.stream import ReplayedStream
from testbed import needs

CLIP, MODEL = "clips/car-detection.mp4", "models/yolox_nano.onnx"
ALIASES = {"cell phone": "car"}


def resources(**spec):
    def made(kind, **body):
        return kind.model_validate({"metadata": {"name": "default"}, "spec": body})

    model = made(InferenceModel, source={"path": str(needs.data(MODEL))})
    return made(EdgePool, slot="5s"), model, made(VideoStream, source={"url": "clip"}, **spec)


def analyze(clip=CLIP, frames=None, millis=1000, **spec):
    *_, stream = objects = resources(**spec)
    results = []
    reel = Reel(itertools.islice(Recording(str(needs.data(clip))), frames), [results.append])
    Replay(Manifests(objects), [Node("a", millis)], {stream.key: reel}).run()
    return reel, {each.label for result in results for each in result.objects}


@pytest.mark.parametrize("mode", ["Watch", "FrameByFrame"])
def test_the_condition_gives_the_alias_and_the_alias_ends_the_condition(mode):
    reel, _ = analyze(classes=["car"], mode=mode)
    assert (reel.report.objects.ok, reel.report.objects.reason) == (False, "ClassesMissed")
    aliases = json.loads(reel.report.objects.message.partition("classAliases: ")[2])
    assert aliases.items() >= ALIASES.items()

    reel, labels = analyze(classes=["car"], mode=mode, classAliases=aliases)
    assert reel.report.objects.ok and labels == {"car"}
    assert mode != "Watch" or 2 <= reel.objects["car"] <= 8


def test_the_command_prints_the_alias():
    flags = [f"--model={needs.data(MODEL)}", "--class=car"]
    command = [*needs.FRESHFRAME, "analyze", needs.data(CLIP), *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert '"cell phone": "car"' in done.stderr


def test_a_new_name_serves_for_classes_scores_and_audits():
    aliases = dict.fromkeys(("cell phone", "car", "bus"), "vehicle")
    spec = {"classes": ["vehicle"], "classMinScorePercent": {"vehicle": 40}}
    reel, labels = analyze(classAliases=aliases, **spec)
    assert labels == reel.objects.keys() == {"vehicle"}
    assert max(option.evidence for option in reel.report.profile.options) > 0


@pytest.mark.parametrize(
    ("clip", "frames", "wanted"),
    [("cdnet-highway.mp4", 600, "car"), ("pets2001-clouds.mp4", 1000, "person")],
)
def test_a_stream_that_finds_its_classes_is_left_alone(clip, frames, wanted):
    reel, _ = analyze(f"clips/{clip}", frames, millis=100, classes=[wanted])
    assert reel.report.objects.ok


@pytest.mark.parametrize(
    ("spec", "advice"),
    [
        ({"classAliases": {"cellphone": "car"}}, "try cell phone"),
        ({"classAliases": ALIASES, "classes": ["cell phone"]}, "renames cell phone to car"),
        ({"classAliases": ALIASES, "classes": ["vehicle"]}, "no model knows vehicle"),
    ],
)
def test_a_name_that_cannot_come_is_refused(spec, advice):
    reel, _ = analyze(frames=20, **spec)
    assert reel.failure.state.reason == "UnknownClass" and advice in str(reel.failure)


@pytest.mark.parametrize("mode", ["Watch", "FrameByFrame"])
def test_aliases_are_added_and_changed_while_the_stream_serves(mode):
    """Cars pass at 7, 17 and 27 s."""

    def assignment(aliases):
        classes = [aliases.get("cell phone", "cell phone")]
        _, model, stream = resources(classAliases=aliases, classes=classes, mode=mode)
        setting = Setting(
            model="default", resolution=320, policy="OnDemand", cpu_millis=500, bandwidth_bps=10**7
        )
        return Assignment(stream=stream.config([model]), setting=setting)

    async def play():
        async with asyncio.TaskGroup() as tasks:
            replay = ReplayedStream("ramp", CostTable.read(), tasks, results.append, lambda _: None)
            worker = replay.serving = replay.start_worker()
            worker.assign(assignment({}))
            for at, name in ((12, "first"), (23, "second")):
                edited = assignment({"cell phone": name})
                asyncio.get_running_loop().call_later(at, worker.assign, edited)
            await replay.play(Recording(str(needs.data(CLIP))))
            replay.stop()

    def names(first_frame, last_frame):
        shown = (result for result in results if first_frame <= result.frame < last_frame)
        labels = {each.label for result in shown for each in result.objects}
        return labels & {"cell phone", "first", "second"}

    results = []
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(play())
    assert [names(0, 140), names(170, 270), names(310, 400)] == [
        {"cell phone"},
        {"first"},
        {"second"},
    ]
    frames = [result.frame for result in results]
    assert max(later - earlier for earlier, later in itertools.pairwise(frames)) <= 12
