"""The live benchmark's rules, on recordings whose right scores are known."""

from datetime import UTC, datetime

import pytest

from benchmarks.live.scoring import Judged, Score, StreamScore
from benchmarks.live.search import best_of, search
from benchmarks.live.tables import Phase, Tables
from benchmarks.live.testbed import Recording
from benchmarks.live.truth import Truth
from benchmarks.live.workload import (
    FIRST_MINUTE,
    FIXED,
    LBCD,
    SECONDS,
    Camera,
    Cell,
    Site,
)
from freshframe_inference.protocol import FoundObject, Result

GATE = Camera("gate", 10)
SITE = Site("yard", (GATE,), 50, 10**6)
SETTLED = SITE.settled
ORIGIN, LATENCY, FRAMES = 1_800_000_000, 0.02, 10 * SECONDS
PERSON = FoundObject(label="person", score=0.9, box=(10, 10, 30, 50))
VISIT = range(700, 800)
TRUTH = Truth(GATE, [[("person", 0.9, (0.1, 0.1, 0.3, 0.5))] * (n in VISIT) for n in range(FRAMES)])


def judged(frames, seen=VISIT):
    def line(number):
        captured_at = datetime.fromtimestamp(ORIGIN + number / 10, UTC).isoformat()
        fields = {"model": "m", "resolution": 100, "width": 100, "height": 100, "age_seconds": 0}
        objects = (PERSON,) * (number in seen)
        return Result(
            stream="gate", frame=number, captured_at=captured_at, objects=objects, **fields
        ).to_json()

    used = {"gate-agent": 2, "gate-worker-1": 3, "controller": 1}
    cpu = [(ORIGIN, dict.fromkeys(used, 0)), (ORIGIN + SECONDS, used)]
    arrivals = [(ORIGIN + number / 10 + LATENCY, line(number)) for number in frames]
    return Judged(Recording(arrivals, [], cpu), SITE, {"gate": TRUTH})


def test_age_runs_until_the_client_has_a_result_and_all_cpu_counts():
    score = judged(range(FRAMES)).score(SETTLED)
    assert (score.aopi, score.accuracy) == pytest.approx((0.05 + LATENCY, 1), abs=1e-4)
    assert score.cpu_millis == pytest.approx(60)


def test_a_resting_stream_grows_old_but_not_while_something_is_in_view():
    run = judged(n for n in range(FRAMES) if n % 5 == 0 or 690 < n < 800)
    assert run.score(FIRST_MINUTE).aopi == pytest.approx(0.25 + LATENCY, abs=1e-3)
    assert run.score(SETTLED).in_view == pytest.approx(0.05 + LATENCY, abs=1e-3)


def test_empty_frames_are_fresh_but_hide_no_miss():
    score = judged(range(FRAMES), seen=()).score(SETTLED)
    assert score.accuracy == 0
    assert score.in_view == pytest.approx(5.1, abs=0.01)
    assert score.aopi == pytest.approx((10 * 5.1 + 30 * 0.07) / 40, abs=0.01)


def test_the_search_goes_past_the_best_setting_and_keeps_to_the_floor():
    known = {640: (9, 1), 416: (5, 0.9), 320: (3, 0.8), 256: (1, 0.6)}

    def trial(cells):
        return {
            cell: Score({"gate": StreamScore(aopi, None, accuracy, None)}, 0, 0)
            for cell in cells
            for aopi, accuracy in [known[cell.resolution]]
        }

    (scores,) = search([Cell(SITE, FIXED)], trial).values()
    assert (list(scores), best_of(scores)) == (list(known), 320)


def test_a_run_that_was_cut_off_compares_only_whole_repeats():
    every, fifth = judged(range(FRAMES)), judged(range(0, FRAMES, 5))
    runs = {Cell(SITE, LBCD): {"1": every, "2": fifth}, Cell(SITE, FIXED): {"1": fifth}}
    ratios = Tables(runs).ratio(FIXED, [SITE], Phase.SETTLED, lambda score: score.aopi)
    assert ratios == pytest.approx([0.27 / 0.07], abs=0.01)
