"""From a `ModelConfig` to a warm `Model`. What a file declares is believed only after a run."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from freshframe_inference.protocol import BadInput, Fault, ModelConfig, ModelFormat, Task

from .arrays import Size
from .cache import cache_folder, file_digest, replacing
from .download import Progress
from .families import choose_decoder
from .families.decoder import Decoder, Trial
from .files import locate
from .free_size import with_free_size
from .model import Model
from .network import Network, check_provider

_USUAL_SIZE = Size(640, 640)
# Odd multiples of each stride, so that a network which needs a larger one fails.
_TRIAL_SIZES = {32: Size(288, 224), 64: Size(320, 192)}


@dataclass(frozen=True)
class _Proven:
    """A network that has run, and a decoder that fits what it gave."""

    network: Network
    decoder: Decoder
    trial: Trial
    stride: int | None
    """None if it runs at the trial's size alone."""


def load_model(config: ModelConfig, progress: Progress | None = None) -> Model:
    """Raises a `Fault` that names the model. `progress` hears of a download, if there is one."""
    try:
        check_provider(config.provider)
        if config.deviation and not all(config.deviation):
            raise BadInput("ModelInvalid", "its deviation may not be 0")
        proven = _open(locate(config, progress), config)
        network, decoder = proven.network, proven.decoder
        if config.task not in (None, decoder.task):
            raise BadInput(
                "TaskMismatch",
                f"its task is set to {config.task}, but it is a {decoder.format} model "
                f"for {decoder.task}",
            )
        return Model(
            config.name,
            network,
            decoder,
            decoder.feed.overridden(config, network.metadata),
            _labels(config, proven),
            (network.metadata.size or _USUAL_SIZE) if proven.stride else proven.trial.size,
            proven.stride,
        )
    except Fault as fault:
        raise type(fault)(fault.state.reason, f"model {config.name}: {fault}") from None


def _open(path: Path, config: ModelConfig) -> _Proven:
    """At a free size if the file allows it, whatever it declares."""
    rewritten = cache_folder() / "free-size" / f"{file_digest(path)}.onnx"
    with suppress(Fault, OSError):
        if rewritten.is_file() and (cached := _prove(rewritten, config)).stride:
            return cached

    proven = _prove(path, config)
    network = proven.network
    if not (network.declared_size and proven.decoder.convolutional):
        return proven
    graph = with_free_size(path, network.input_name, network.layout, network.declared_size)
    if graph is None:
        return proven
    try:
        freed = _prove(graph, config)
    except Fault:
        return proven
    if not (freed.stride and proven.decoder.follows_size(proven.trial, freed.trial)):
        return proven
    with suppress(OSError), replacing(rewritten) as file:
        file.write(graph)
    return freed


def _prove(graph: Path | bytes, config: ModelConfig) -> _Proven:
    network = Network(graph, config.provider, config.layout)
    format = config.format
    if format is None and config.task is Task.SEMANTIC_SEGMENTATION:
        format = None if network.metadata.text("names") else ModelFormat.SEMANTIC
    failure = ""
    for size, stride in _sizes_to_try(network):
        try:
            trial = _run_trial(network, size)
        except Fault as fault:
            failure = str(fault)
        else:
            return _Proven(network, choose_decoder(format, trial), trial, stride)
    raise BadInput("ModelInvalid", failure)


def _sizes_to_try(network: Network) -> Iterator[tuple[Size, int | None]]:
    if not network.declared_size:
        yield from ((size, stride) for stride, size in _TRIAL_SIZES.items())
    # Many exports declare a free size, but have their own traced into the graph.
    yield network.declared_size or network.metadata.size or _USUAL_SIZE, None


def _run_trial(network: Network, size: Size) -> Trial:
    tensor, planes = network.blank(size)
    planes[:] = np.linspace(0, 255 if network.dtype == np.uint8 else 1, size.width)
    outputs = network.run(tensor, size)
    if not outputs or not all(
        isinstance(o, np.ndarray) and o.dtype.kind in "fiub" for o in outputs
    ):
        raise Fault("ModelInvalid", "its outputs are not all arrays of numbers")
    return Trial(size, outputs, network.metadata)


def _labels(config: ModelConfig, proven: _Proven) -> tuple[str, ...]:
    decoder = proven.decoder
    labels = config.labels or proven.network.metadata.labels or decoder.default_labels()
    if decoder.class_count == 1 and len(labels) == 2 and decoder.format is ModelFormat.SEMANTIC:
        return labels[1:]  # the background, which a sigmoid has no channel for, was named too
    if decoder.class_count not in (None, len(labels)):
        raise BadInput(
            "LabelsMismatch",
            f"it has {len(labels)} labels, but as {decoder.format} its output has "
            f"{decoder.class_count} classes",
        )
    return labels
