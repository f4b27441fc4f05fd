"""Threads and execution providers."""

from types import SimpleNamespace

import numpy as np
import onnxruntime
import pytest

from freshframe.resources.catalogue import CATALOGUE
from freshframe_inference.camera import Camera
from freshframe_inference.models import decode_image, load_model
from freshframe_inference.models.parallel import Parallel
from freshframe_inference.protocol import Fault

DEMO = CATALOGUE["demo-small"].config()


def test_several_threads_find_what_one_does():
    with Camera("demo://near") as camera:
        image = decode_image(camera.next_frame(-1, 60).jpeg(416))
    model = load_model(DEMO)
    twin, expected = model.on_threads(2), model.infer(image, 0.3)
    assert len(expected.boxes)
    for _ in range(5):
        np.testing.assert_allclose(twin.infer(image, 0.3).boxes, expected.boxes, atol=1e-4)
    assert (model.speedup, twin.speedup > 0) == (None, True)


def test_threads_are_used_only_while_they_are_measured_to_pay():
    now, seconds = [0.0], {"single": 40, "several": 22}

    def session(name):
        def run(*_):
            now[0] += seconds[name]
            return name

        return SimpleNamespace(run=run)

    parallel = Parallel(session("single"), session("several"), lambda: now[0])
    for several, best in ((22, "several"), (38, "single"), (20, "several")):
        seconds["several"] = several
        used = [parallel.run(None, {}, None) for _ in range(500)]
        assert used[-100:].count(best) >= 99
        assert parallel.speedup == pytest.approx(40 / several)


@pytest.fixture
def on_a_pretended_gpu(monkeypatch):
    """ONNX Runtime goes on with the CPU where a provider that it lists cannot be made."""
    listed = [*onnxruntime.get_available_providers(), "OpenVINOExecutionProvider"]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: listed)
    options = (("device_type", "GPU"),)
    return DEMO.model_copy(update={"provider": listed[-1], "provider_options": options})


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_a_provider_that_does_not_start_is_refused(on_a_pretended_gpu):
    with pytest.raises(Fault, match=r"\(device_type=GPU\) did not start") as raised:
        load_model(on_a_pretended_gpu)
    assert raised.value.state.reason == "ProviderUnavailable"


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_a_provider_that_leaves_the_work_to_the_cpu_is_refused(on_a_pretended_gpu, monkeypatch):
    started = [on_a_pretended_gpu.provider]
    monkeypatch.setattr(onnxruntime.InferenceSession, "get_providers", lambda _: started)
    with pytest.raises(Fault, match=r"cannot run its .*Conv") as raised:
        load_model(on_a_pretended_gpu)
    assert raised.value.state.reason == "ModelUnsupported"
