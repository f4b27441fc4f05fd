from freshframe_inference.models.silence import PATIENCE_SECONDS, Silence


def watch(silence, start, seconds, changed, fps=10):
    for frame in range(seconds * fps):
        silence.observe(start + frame / fps, changed=changed, found=False)


def test_only_seconds_of_change_count():
    silence = Silence()
    watch(silence, 0, 1000, changed=False)
    watch(silence, 1000, PATIENCE_SECONDS - 1, changed=True, fps=60)
    assert silence.state is None
    watch(silence, 5000, 1, changed=True)
    assert (silence.state.ok, silence.state.reason) == (False, "NothingFoundYet")


def test_one_object_ends_the_doubt_for_good():
    silence = Silence()
    watch(silence, 0, 100, changed=True)
    silence.observe(100, changed=False, found=True)
    watch(silence, 101, 1000, changed=True)
    assert silence.state.ok
