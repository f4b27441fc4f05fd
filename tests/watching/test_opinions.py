"""A stronger model is asked once about a still object that has never moved, or is faint."""

import pytest

from freshframe_inference.protocol.events import EventType
from freshframe_inference.watching.tunings import TUNED
from tests.watching.scenes import CAR, BoxFinder, walker


def strong(names=("car",), score=0.95):
    model = BoxFinder()
    model.names, model.score = list(names), score
    return model


def entered(run):
    return [e.object.label for e in run.events if e.type is EventType.OBJECT_ENTERED]


@pytest.mark.parametrize("millis", [10, 100])
@pytest.mark.parametrize(
    ("names", "score", "told"),
    [
        (["car"], 0.95, ["car"]),
        (["truck"], 0.95, ["truck"]),
        (["person"], 0.95, []),
        (["car"], 0.1, []),
    ],
    ids=["confirmed", "corrected", "not wanted", "nothing there"],
)
def test_it_decides_what_is_announced(camera, yard, millis, names, score, told):
    run = camera(millis=millis, stronger=strong(names, score), classes=("car", "truck"))
    run.play(lambda t: yard.picture(), 1)
    before = run.stronger.calls
    results = run.play(lambda t: yard.picture(CAR), 15)
    assert entered(run) == told
    assert [found.label for found in results[-1].objects] == told
    assert run.stronger.calls == before + 1


def test_one_who_moves_is_not_asked_about(camera, yard):
    run = camera(stronger=strong(score=0.1))
    before = run.stronger.calls
    run.play(lambda t: yard.picture(walker(t)), 5)
    assert (entered(run), run.stronger.calls) == (["car"], before)


def test_what_was_refuted_is_announced_once_it_moves(camera, yard):
    run = camera(stronger=strong(score=0.1))
    run.play(lambda t: yard.picture(walker(0)), 8)
    assert entered(run) == []
    run.play(lambda t: yard.picture(walker(t - 8)), 12)
    assert entered(run) == ["car"]


@pytest.mark.parametrize(("score", "stays"), [(0.1, False), (0.95, True)])
def test_a_faint_walker_who_stops_is_kept_only_if_confirmed(camera, yard, score, stays):
    run = camera(strong(["person"], 0.4), stronger=strong(["person"], score))
    before = run.stronger.calls
    results = run.play(lambda t: yard.picture(walker(min(t, 4))), 15)
    assert (entered(run), run.stronger.calls) == (["person"], before + 1)
    assert bool(results[-1].objects) == stays


def test_a_place_that_was_refuted_is_not_paid_for_again(camera, yard):
    run = camera(stronger=strong(score=0.1))
    before = run.stronger.calls
    run.play(lambda t: yard.picture(*[CAR] * (t % 16 < 7)), 40)
    assert (entered(run), run.stronger.calls) == ([], before + 1)


def test_the_wait_is_bounded_when_no_opinion_comes(camera, yard, monkeypatch):
    run = camera(stronger=strong())
    monkeypatch.setattr(run.stream.serving._profiler, "offer", lambda frame: None)
    run.play(lambda t: yard.picture(CAR), TUNED.opinion_seconds)
    assert entered(run) == []
    run.play(lambda t: yard.picture(CAR), TUNED.opinion_seconds + 5)
    assert entered(run) == ["car"]


@pytest.mark.parametrize(("most_pixels", "told"), [(60, []), (9999, ["person"])])
def test_a_lone_model_must_find_a_still_person_again_when_enlarged(camera, yard, most_pixels, told):
    model = BoxFinder(most_pixels=most_pixels)
    model.names = ["person"]
    run = camera(model)
    run.play(lambda t: yard.picture(walker(0, size=(14, 32))), 8)
    assert entered(run) == told


def parking(yard, seconds):
    """One more car stands there every second, up to thirty."""
    places = [(20 + 100 * (n % 6), 20 + 65 * (n // 6)) for n in range(min(int(seconds), 30))]
    return yard.picture(*((x, y, x + 50, y + 25) for x, y in places))


def test_many_opinions_do_not_put_off_the_audits(camera, yard):
    run = camera(stronger=strong(), audits=True)
    run.play(lambda t: parking(yard, t), 35, fps=5)
    assert len(entered(run)) == 30
    before = run.totals.audits
    run.play(lambda t: parking(yard, t), 125, fps=2)
    assert run.totals.audits > before


def test_their_frames_are_a_bounded_loan_of_bandwidth(camera, yard):
    run = camera(stronger=strong())
    run.plan(bandwidth_bps=100_000)
    run.play(lambda t: parking(yard, t), 60, fps=5)
    assert len(entered(run)) == 30
    shares = run.stream.serving.shares
    assert shares.live_bandwidth_bps == 85_000
    assert 30 * 100_000 < shares.probe_bits < (30 + 0.15 * 60) * 100_000
