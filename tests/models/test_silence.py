import cv2
import numpy as np
import pytest

from freshframe_inference.models.silence import PATIENCE_SECONDS, Silence
from freshframe_inference.protocol import ModelConfig, StreamConfig
from testbed.live import until
from tests.models.graphs import constant, table
from tests.worker.processes import started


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


def test_without_change_detection_it_tells_a_walker_from_noise():
    silence, random = Silence(), np.random.default_rng(0)

    def frame(left):
        image = random.normal(100, 12, (108, 192)).clip(0, 255).astype(np.uint8)
        image[40:70, left : left + 12] = 30
        return cv2.imencode(".jpg", image)[1].tobytes()

    assert not any(silence.has_changed(second, frame(10)) for second in range(50))
    assert all(silence.has_changed(50 + step, frame(20 * step)) for step in range(1, 8))


@pytest.mark.slow
def test_a_worker_with_a_blind_model_says_so_and_goes_on_serving(file, tmp_path):
    blind = ModelConfig(name="blind", path=str(constant(file, table(300, 6, {}))))
    with started(tmp_path) as worker:
        stream = StreamConfig(name="gate", models=(blind,), resolutions=(192,))
        worker.assign(stream, model="blind")
        with worker.agent():
            assert until(lambda: worker.report().objects).reason == "NothingFoundYet"
            report = worker.report()
    assert report.models.ok and report.totals.results
