import pytest

from freshframe_inference.sinks.delivery import Pulse
from freshframe_inference.sinks.presence import Presence


@pytest.mark.parametrize(("interval", "silence"), [(0.1, 10), (20, 60), (3600, 120)])
def test_offline_after_a_silence_that_suits_the_rate_and_online_at_the_next_result(
    interval, silence
):
    presence = Presence("me", connected_at=0, claimant="me", availability="online")
    assert presence.correction(Pulse(0, interval), silence - 1) is None
    assert presence.correction(Pulse(0, interval), silence + 1) == "offline"
    presence.availability = "offline"
    assert presence.correction(Pulse(500, 500), 500) == "online"


def test_a_worker_with_no_result_speaks_only_if_none_ever_has():
    presence = Presence("me", connected_at=0)
    assert (presence.should_claim(Pulse(), 1), presence.should_claim(Pulse(), 11)) == (False, True)
    presence.hear_claim("other", 1)
    assert not presence.should_claim(Pulse(), 1000)
    assert presence.correction(Pulse(), 1000) is None


def test_only_a_result_after_a_rivals_claim_wins_the_stream_back():
    presence = Presence("me", connected_at=0, claimant="me")
    presence.hear_claim("other", 5)
    assert not presence.should_claim(Pulse(4), 6)
    assert presence.should_claim(Pulse(6), 6)
