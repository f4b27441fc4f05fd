"""Threads and execution providers."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnxruntime
import pytest

from freshframe.resources.catalogue import CATALOGUE
from freshframe_inference.camera import Camera
from freshframe_inference.models import decode_image, load_model, loading
from freshframe_inference.models.parallel import Parallel
from freshframe_inference.models.sessions import Provider, check_provider
from freshframe_inference.protocol import Fault
from testbed import needs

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
    with pytest.raises(Fault, match="found no device") as raised:
        load_model(on_a_pretended_gpu)
    assert raised.value.state.reason == "ProviderUnavailable"

    monkeypatch.setattr(loading, "check_provider", lambda _: None)
    with pytest.raises(Fault, match=r"cannot run its .*Conv") as raised:
        load_model(on_a_pretended_gpu)
    assert raised.value.state.reason == "ModelUnsupported"


@pytest.mark.parametrize("given", [{}, {"cudnn_conv_algo_search": "EXHAUSTIVE"}])
def test_a_card_that_opens_and_runs_no_kernel_is_blamed(given, monkeypatch):
    def run(*_):
        raise RuntimeError("no kernel image is available for execution on the device")

    def session(graph, options, providers, provider_options, **_):
        opened.extend(provider_options)
        return SimpleNamespace(run=run, get_providers=lambda: providers)

    opened, cuda = [], Provider("CUDAExecutionProvider", tuple(given.items()))
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [cuda.name])
    monkeypatch.setattr(onnxruntime, "preload_dlls", lambda: None)
    monkeypatch.setattr(onnxruntime, "InferenceSession", session)
    with pytest.raises(Fault, match="no kernel image") as raised:
        check_provider(cuda)
    assert raised.value.state.reason == "ProviderUnavailable"
    assert opened == [{"cudnn_conv_algo_search": "HEURISTIC"} | given]


def through_openvino(*arguments):
    """Python, with the real provider in place of the usual ONNX Runtime."""
    folder = Path(os.environ.get("FRESHFRAME_TEST_OPENVINO", needs.ROOT / ".venv/openvino"))
    if not folder.is_dir():
        needs.missing("needs `make openvino`")
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    options = {"cwd": needs.ROOT, "env": os.environ | {"PYTHONPATH": path}, "text": True}
    return subprocess.check_output([sys.executable, *arguments], **options)


@pytest.mark.slow
def test_openvino_with_no_device_of_its_choice_is_unavailable():
    code = """
from freshframe_inference.models.sessions import Provider, check_provider
try:
    check_provider(Provider("OpenVINOExecutionProvider", (("device_type", "AUTO"),)))
except Exception as fault:
    print(fault.state.reason)
"""
    if Path("/dev/dri").exists():
        pytest.skip("this machine may have a GPU")
    assert through_openvino("-c", code).strip() == "ProviderUnavailable"


@pytest.mark.slow
def test_watching_through_openvino_uses_a_few_sizes_and_finds_the_people(tmp_path):
    needs.data("models/yolox_nano.onnx")
    options = [f"--data={needs.DATA}", f"--out={tmp_path}", "--scene=pedestrians", "--seconds=20"]
    command = ["-m", "benchmarks.watching.on_device", *options]
    device, cpu = (
        json.loads(through_openvino(*command, f"--only={p}")) for p in ("OpenVINO", "CPU")
    )
    assert device["sizes"] <= 6 < cpu["sizes"]
    assert device["f1"] >= cpu["f1"] - 0.05 > 0.5
