"""One track, look by look."""

import itertools

from freshframe_inference.link.observation import Motion
from freshframe_inference.watching.detections import Detection
from freshframe_inference.watching.track import Phase, Thresholds, Track


class Faint:
    """Taken for a person at ten looks a second, with a score that needs it to move."""

    def __init__(self, left):
        self.track, self._looks = Track(1, "one", self._found(left), 1, 0), itertools.count(1)

    def seen(self, lefts, moves):
        for left, look in zip(lefts, self._looks, strict=False):
            found, now = self._found(left), look / 10
            prior = self.track.hypotheses(Motion(0, 0), now)[-1].filter
            self.track.hit(found, prior, found.box, (0, 0), now, is_alone=True)
            self.track.vote(found, 0.3)
            self.track.judge(Thresholds(moving=0.3, still=0.6), moves, lambda _: False)
        return self.track.state

    def _found(self, left):
        return Detection("person", 0.53, (left, 0.2, left + 0.04, 0.3))


def test_a_sign_whose_box_once_slid_has_not_travelled_when_someone_passes():
    sign = Faint(0.1)
    assert sign.seen([0.13] * 60, moves=False) is Phase.CLUTTER
    assert sign.seen([0.13], moves=True) is Phase.CLUTTER


def test_a_sign_whose_track_follows_someone_for_a_step_is_a_sign_again():
    sign = Faint(0.1)
    assert sign.seen([0.1] * 30, moves=False) is Phase.CLUTTER
    assert sign.seen([0.11, 0.12, 0.13, 0.14], moves=True) is Phase.MOVING
    assert sign.seen([0.1] * 40, moves=False) is Phase.CLUTTER


def test_one_who_was_taken_for_a_sign_and_walks_elsewhere_stays():
    person = Faint(0.1)
    assert person.seen([0.1] * 30, moves=False) is Phase.CLUTTER
    assert person.seen([0.11, 0.12, 0.13, 0.14], moves=True) is Phase.MOVING
    assert person.seen([0.14] * 40, moves=False) is Phase.STATIONARY
