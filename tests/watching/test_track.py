"""One track, look by look."""

from freshframe_inference.link.observation import Motion, Sign
from freshframe_inference.watching.detections import Detection
from freshframe_inference.watching.track import Phase, Thresholds, Track


def test_a_sign_whose_box_once_slid_has_not_travelled_when_someone_passes():
    def sign(left):
        return Detection("person", 0.4, (left, 0.2, left + 0.04, 0.3))

    def look(now, found, is_passed):
        prior = track.hypotheses(Motion(0, 0, Sign.INTACT), now)[0].filter
        track.hit(found, prior, found.box, (0, 0), now, is_alone=True)
        track.vote(found, 0.3)
        track.judge(Thresholds(moving=0.3, still=0.6), is_passed, lambda _: False)

    track = Track(1, "one", sign(0.1), 1, 0)
    for tenth in range(1, 60):
        look(tenth / 10, sign(0.13), is_passed=False)
    assert track.state is Phase.CLUTTER
    look(6, sign(0.13), is_passed=True)
    assert track.state is Phase.CLUTTER
