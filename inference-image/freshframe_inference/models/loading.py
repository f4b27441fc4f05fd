"""From a `ModelConfig` to a warm `Model`. What a file declares is believed only after a run."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from freshframe_inference.protocol import BadInput, Fault, ModelConfig, ModelFormat

from .arrays import Size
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
        path = locate(config, progress)
        proven = _prove(path, config)
        network, decoder = proven.network, proven.decoder
        if config.task not in (None, decoder.task):
            raise BadInput(
                "TaskMismatch",
                f"its task is set to {config.task}, but it is a {decoder.format} model "
                f"for {decoder.task}",
            )
        labels = _labels(config, proven)
        native_size = (network.metadata.size or _USUAL_SIZE) if proven.stride else proven.trial.size
        proven = _freed(path, config, proven) or proven
        return Model(
            config.name,
            proven.network,
            decoder,
            decoder.feed.overridden(config, network.metadata),
            labels,
            native_size,
            proven.stride,
        )
    except Fault as fault:
        raise type(fault)(fault.state.reason, f"model {config.name}: {fault}") from None


def _freed(path: Path, config: ModelConfig, fixed: _Proven) -> _Proven | None:
    """The same network at a free size, if it turns out not to need the size that it declares."""
    network = fixed.network
    if not (network.declared_size and fixed.decoder.convolutional):
        return None
    if network.metadata.literal("fixed_size") is True:
        return None
    if (graph := with_free_size(path, network.input_name, network.layout)) is None:
        return None
    try:
        network = Network(graph, config.provider, network.layout)
    except Fault:
        return None
    for stride, size in _TRIAL_SIZES.items():
        # Two sizes, since one of them could be the very size that the graph was made for.
        trials = (_run_trial(network, side) for side in (Size(3 * stride, 2 * stride), size))
        with suppress(Fault):
            if all(fixed.decoder.follows_size(fixed.trial, trial) for trial in trials):
                return replace(fixed, network=network, stride=stride)
    return None


def _prove(path: Path, config: ModelConfig) -> _Proven:
    network = Network(path, config.provider, config.layout)
    failure = ""
    for size, stride in _sizes_to_try(network):
        try:
            trial = _run_trial(network, size)
        except Fault as fault:
            failure = str(fault)
        else:
            return _Proven(network, choose_decoder(config.format, trial), trial, stride)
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
