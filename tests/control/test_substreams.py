"""The plan opens the cheapest stream that the scene allows."""

from dataclasses import replace

import pytest

from freshframe.control.reading import telemetry
from freshframe.control.writing import conditions
from freshframe_inference.protocol import Activity, State, Substreams
from tests.control import states

SOURCE = {"url": "rtsp://camera.example/1", "substreams": [{"url": "rtsp://camera.example/2"}]}
UNTRIED = {"accuracy": 0.8, "evidence": 0}
WRONG = {"accuracy": 0.5, "evidence": 4}


def camera(now, need, low=None, resolutions=(640,), state=states.GOOD):
    """Served at the resolution `now`. `low` is what probes have shown of those up to 640."""
    profile = states.report().profile
    options = [
        profile.options[-1].model_copy(
            update={"resolution": side, "bits": 10**4, **(low if low and side <= 640 else {})}
        )
        for side in (320, 640, 1280, 1920)
    ]
    activity = Activity(share=1, drift_rate=0.2, frame_cpu_seconds=0.001)
    report = states.report(
        profile=profile.model_copy(update={"options": options, "activity": activity}),
        substreams=Substreams(state=state, resolutions=resolutions),
        needed_resolution=need,
    )
    made = telemetry.heard(states.stream(states.OLD, source=SOURCE), states.OLD, report, 0)
    placement = replace(made.placement, resolution=now)
    return replace(made, decision=replace(made.decision, placement=placement))


@pytest.mark.parametrize(
    ("now", "need", "low", "on_substream"),
    [
        pytest.param(1920, 520, None, True, id="near"),
        pytest.param(1920, 520, UNTRIED, True, id="near, before any probe"),
        pytest.param(1920, 520, WRONG, False, id="large objects that are missed"),
        pytest.param(1920, 1000, None, False, id="far, though probes agree"),
        pytest.param(640, 1000, None, False, id="small objects come"),
        pytest.param(640, 520, WRONG, False, id="only the main stream shows them"),
        pytest.param(1920, None, UNTRIED, False, id="nothing seen yet"),
        pytest.param(640, None, UNTRIED, True, id="an empty night after a restart"),
        pytest.param(1920, 780, None, False, id="on the border, from above"),
        pytest.param(640, 780, None, True, id="on the border, from below"),
    ],
)
def test_the_scene_decides(now, need, low, on_substream):
    _, planned = states.planned(states.pool(), camera(now, need, low))
    assert (planned.placement.resolution <= 640) == on_substream


def test_of_two_substreams_the_smaller_that_suffices_is_taken():
    for need, resolutions in [(520, (320, 640)), (1000, (1280,))]:
        _, planned = states.planned(states.pool(), camera(1920, need, resolutions=(640, 1280)))
        assert planned.placement.resolution in resolutions


def test_a_change_of_scene_does_not_wait_for_the_slot():
    pool, _ = states.planned(states.pool(), camera(640, 520))
    _, planned = states.planned(pool, camera(640, 1000))
    assert planned.placement.resolution > 640


def test_a_failed_substream_has_a_condition_and_the_stream_stays_ready():
    failed = State(ok=False, reason="SubstreamFailed")
    aspects = conditions.stream_aspects(camera(640, 520, resolutions=(), state=failed), None)
    assert aspects["SubstreamsUsable"] == failed
    assert aspects["Ready"].ok
