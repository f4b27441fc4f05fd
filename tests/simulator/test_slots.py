"""Algorithm 3 over many slots."""

import pytest

from freshframe.simulator.scenario import Scenario
from freshframe.simulator.slots import run_slots, summarise
from freshframe.simulator.traces import load_bitbrains, load_ghent
from testbed import needs


def test_a_warm_queue_is_at_the_floor_long_before_a_cold_one():
    warm, cold = (list(run_slots(Scenario(slots=8), cold_queue=c)) for c in (False, True))
    assert warm[-1].long_term_accuracy == pytest.approx(0.7, abs=0.02)
    assert cold[-1].long_term_accuracy < 0.65
    assert [slot.queue for slot in cold] == sorted({slot.queue for slot in cold})


def test_frames_and_formulas_give_the_same_score():
    by_formula, by_frame = (
        summarise(list(run_slots(Scenario(slots=3), "dos", by_frame=f))) for f in (False, True)
    )
    assert by_frame.aopi_seconds != by_formula.aopi_seconds
    assert by_frame.aopi_seconds == pytest.approx(by_formula.aopi_seconds, rel=0.03)
    assert by_frame.accuracy == pytest.approx(by_formula.accuracy, abs=0.01)


@pytest.mark.slow
def test_a_day_of_the_traces_keeps_the_floor_with_few_moves():
    scenario = Scenario(
        bandwidth_traces=load_ghent(needs.data("traces/ghent")),
        compute_traces=load_bitbrains(needs.data("traces/bitbrains")),
    )
    slots = list(run_slots(scenario))
    steady, free = summarise(slots), summarise(list(run_slots(scenario, free_moves=True)))
    assert all(abs(slot.long_term_accuracy - 0.7) <= 0.01 for slot in slots[4:])
    assert steady.moves < free.moves / 5
    assert steady.aopi_seconds <= 1.02 * free.aopi_seconds
