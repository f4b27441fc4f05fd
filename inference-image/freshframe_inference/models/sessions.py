"""Opens ONNX Runtime sessions on the provider that was asked for, and on no other."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnxruntime

from freshframe_inference.protocol import CPU_PROVIDER, BadInput, Fault, ModelConfig

from .graph import trivial_graph
from .impostors import identify

FATAL_ONLY = 4
_OPENVINO = "OpenVINOExecutionProvider"
_CUDA = "CUDAExecutionProvider"
_FROM_NVIDIA = (_CUDA, "TensorrtExecutionProvider")
_HEAVY_OPERATORS = {"Conv", "FusedConv", "QLinearConv", "ConvInteger", "ConvTranspose"}


class Provider(NamedTuple):
    """An execution provider, with its options."""

    name: str = CPU_PROVIDER
    options: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, config: ModelConfig) -> "Provider":
        return cls(config.provider, config.provider_options)


def check_provider(provider: Provider) -> None:
    """Before any model is tried on it, so that a missing driver is not blamed on the model."""
    available = onnxruntime.get_available_providers()
    if provider.name not in available:
        raise BadInput(
            "ProviderUnavailable",
            f"this build of ONNX Runtime has no {provider.name}; it has {', '.join(available)}",
        )
    if provider == Provider():
        return
    if provider.name in _FROM_NVIDIA:
        onnxruntime.preload_dlls()  # NVIDIA's wheels are on no search path
    try:
        session = _create(trivial_graph(), provider, threads=1)
        # A card or a driver that is too old opens a session, and fails at the first kernel.
        session.run(None, {"in": np.ones((1, 1, 8, 8), np.float32)})
    except Exception as error:  # ONNX Runtime's errors share no narrower base
        raise _did_not_start(provider, cause_of(error)) from None
    _check_started(session, provider)
    if provider.name in (_OPENVINO, *_FROM_NVIDIA) and _left_to_the_cpu(session):
        raise _did_not_start(provider, "it has found no device to run on")


def open_session(
    graph: Path | bytes, provider: Provider, threads: int = 1
) -> onnxruntime.InferenceSession:
    try:
        session = _create(graph, provider, threads)
    except Exception as error:
        if isinstance(graph, Path) and (kind := identify(graph)):
            raise BadInput("ModelInvalid", f"cannot load {graph}: it is {kind}") from None
        raise BadInput("ModelInvalid", f"ONNX Runtime cannot load it: {cause_of(error)}") from None
    _check_started(session, provider)
    if provider.name != CPU_PROVIDER and (heavy := _left_to_the_cpu(session)):
        raise BadInput(
            "ModelUnsupported",
            f"{provider.name} cannot run its {', '.join(heavy)}, which would fall back to the CPU",
        )
    return session


def cause_of(error: Exception) -> str:
    """The error on one line, without ONNX Runtime's status codes and its own source lines."""
    text = re.sub(r"^\[ONNXRuntimeError\] : \d+ : \w+ : ", "", " ".join(str(error).split()))
    return re.sub(r"/\S+\.(?:cc|h):\d+ [^(]*\([^)]*\)(?: \[with [^]]*\])? ", "", text)[:400]


def _create(graph: Path | bytes, provider: Provider, threads: int) -> onnxruntime.InferenceSession:
    options, given = onnxruntime.SessionOptions(), dict(provider.options)
    options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
    options.log_severity_level = FATAL_ONLY
    # Either would keep for ever what the largest input took. `malloc` is as quick, and lets go.
    options.enable_cpu_mem_arena = options.enable_mem_pattern = False
    entries = {
        "inter_op.allow_spinning": False,
        # Threads that slept between two operators would wake too late to help with the next.
        "intra_op.allow_spinning": threads > 1,
        "force_spinning_stop": True,
        "record_ep_graph_assignment_info": provider.name != CPU_PROVIDER,
    }
    if provider.name == _CUDA:  # or it would time every algorithm for every convolution
        given.setdefault("cudnn_conv_algo_search", "HEURISTIC")
    if provider.name == _OPENVINO:
        # It has its own optimiser, and does not know the operators that ONNX Runtime's makes.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        # What does not compile for an NPU it would otherwise run on the CPU, and not say so.
        entries["disable_cpu_ep_fallback"] = "NPU" in given.get("device_type", "")
    for key, on in entries.items():
        options.add_session_config_entry(f"session.{key}", str(int(on)))
    session = onnxruntime.InferenceSession(
        graph, options, [provider.name], [given], enable_fallback=False
    )
    session._model_bytes = None  # a copy of the weights, kept only for falling back
    return session


def _check_started(session: onnxruntime.InferenceSession, provider: Provider) -> None:
    """ONNX Runtime logs why a provider failed, and then goes on with the CPU."""
    if provider.name not in session.get_providers():
        raise _did_not_start(provider, "its device or driver is missing; the log says which")


def _did_not_start(provider: Provider, cause: str) -> Fault:
    given = ", ".join(f"{key}={value}"[:60] for key, value in provider.options)
    named = f"{provider.name} ({given})" if given else provider.name
    return Fault("ProviderUnavailable", f"{named} did not start: {cause}")


def _left_to_the_cpu(session: onnxruntime.InferenceSession) -> list[str]:
    """Every provider leaves some bookkeeping to the CPU. It may not leave it the real work."""
    if not hasattr(session, "get_provider_graph_assignment_info"):  # before ONNX Runtime 1.24
        return []
    left = {
        node.op_type
        for part in session.get_provider_graph_assignment_info()
        if part.ep_name == CPU_PROVIDER
        for node in part.get_nodes()
    }
    return sorted(left & _HEAVY_OPERATORS)
