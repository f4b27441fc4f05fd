"""Pacing, rate and backlog, on made-up times."""

import itertools

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe_inference.camera import live, pacing
from freshframe_inference.camera.live import Arrival, Backlog
from freshframe_inference.camera.rate import RateMeter


def test_missing_and_jumping_timestamps_repeat_the_last_step():
    steps = pacing.Steps()
    waits = [steps.interval_before(t) for t in (5, 5.1, None, 5.3, 900, 900.5, 0, 0)]
    assert waits[1:] == pytest.approx([0.1, 0.1, 0.1, 0.1, 0.5, 0.5, 0.5])


@given(st.lists(st.none() | st.floats()))
def test_no_timestamp_gives_a_negative_or_long_wait(timestamps):
    steps = pacing.Steps()
    assert all(0 < steps.interval_before(t) <= pacing.MAX_INTERVAL_SECONDS for t in timestamps)


def test_work_between_frames_does_not_slow_the_rate_and_a_pause_is_not_made_up(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def wait(self, seconds):
            self.now += max(seconds, 0)

    clock = Clock()
    monkeypatch.setattr(pacing, "time", clock)
    pacer = pacing.Pacer(clock)
    for _ in range(101):
        pacer.wait(0.1)
        clock.now += 0.03
    assert clock.now == pytest.approx(10.03)
    clock.now = 100
    for _ in range(16):
        pacer.wait(0.1)
    assert clock.now == pytest.approx(101)


@pytest.mark.parametrize("fps", [0.1, 5, 25])
def test_the_rate_ignores_the_first_burst_and_follows_a_change(fps):
    meter = RateMeter()
    for _ in range(10):
        meter.add(0)
    assert meter.fps is None
    for index in range(1, 40):
        meter.add(index / fps)
    assert meter.fps == fps
    for index in range(100):
        meter.add(40 / fps + index / 10)
    assert meter.fps == 10


def arrival(index, keyframes, intact=True, size=10):
    packet = av.Packet(size)
    packet.pts, packet.is_keyframe = index, index % keyframes == 0
    return Arrival(packet, None, index / 25, intact)


@given(
    keyframes=st.integers(1, 120),
    start=st.integers(0, 50),
    decode_every=st.integers(1, 30),
    lost=st.sets(st.integers(0, 300), max_size=4),
)
def test_a_slow_decoder_stays_near_the_present_and_never_misses_a_reference(
    keyframes, start, decode_every, lost
):
    backlog, previous = Backlog(), None
    for now in range(start, 300):
        backlog.add(arrival(now, keyframes, intact=now not in lost))
        if now % decode_every == 0 and backlog:
            (packet, *_), after_gap = backlog.take()
            assert (now - packet.pts) / 25 <= live.MAX_LAG_SECONDS + 1e-9
            assert packet.pts not in lost
            assert packet.is_keyframe if after_gap else packet.pts == previous + 1
            previous = packet.pts


def test_a_decoder_that_keeps_up_skips_nothing():
    backlog, taken = Backlog(), []
    for pair in itertools.pairwise(range(100)):
        if pair[0] % 2 == 0:
            for index in pair:
                backlog.add(arrival(index, keyframes=5))
            taken += [backlog.take()[0].packet.pts for _ in pair]
    assert taken == list(range(100))


def test_a_flood_is_held_in_bounded_memory():
    backlog = Backlog()
    for _ in range(100):
        backlog.add(arrival(0, keyframes=1, size=2**20))
    assert 0 < len(backlog) <= live.MAX_BACKLOG_BYTES // 2**20 + 1
