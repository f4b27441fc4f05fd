"""From a `ModelConfig` to a warm `Model`. What a file declares is believed only after a run."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from freshframe_inference.protocol import BadInput, Fault, Layout, ModelConfig

from .arrays import Size
from .calibration import FIRST_FEED, calibrate, run_trial
from .download import Progress
from .families import choose_decoder
from .families.decoder import Decoder, Trial
from .files import locate
from .free_size import with_free_size
from .model import Model
from .network import Network
from .sessions import Provider, check_provider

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
        check_provider(Provider.of(config))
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
        reading = calibrate(config, network, decoder, proven.trial)
        native_size = network.metadata.size or decoder.usual_size
        if not proven.stride:
            native_size = proven.trial.size
        proven = _freed(path, config, proven) or proven
        if proven.stride:
            proven.network.warm_sizes()
        return Model(
            config.name,
            proven.network,
            reading.decoder,
            reading.feed,
            reading.labels,
            native_size,
            _finest_stride(proven),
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
    try:
        graph = partial(_free_graph, path, network.input_name, network.layout)
        network = Network(graph, Provider.of(config), network.layout)
    except Fault:
        return None
    for stride, size in _TRIAL_SIZES.items():
        # Two sizes, since one of them could be the very size that the graph was made for.
        trials = (
            run_trial(network, side, FIRST_FEED) for side in (Size(3 * stride, 2 * stride), size)
        )
        with suppress(Fault):
            if all(fixed.decoder.follows_size(fixed.trial, trial) for trial in trials):
                return replace(fixed, network=network, stride=stride)
    return None


def _free_graph(path: Path, input_name: str, layout: Layout) -> bytes:
    if (graph := with_free_size(path, input_name, layout)) is None:
        raise Fault("ModelInvalid", f"{path} cannot be read at a free size")
    return graph


def _finest_stride(proven: _Proven) -> int | None:
    """A network with no pyramid may take a frame just as it is, as its own processor gives it."""
    if proven.stride and not proven.decoder.has_pyramid and (fine := proven.network.first_stride()):
        with suppress(Fault):
            run_trial(
                proven.network, Size(*(side + fine for side in proven.trial.size)), FIRST_FEED
            )
            return min(fine, proven.stride)
    return proven.stride


def _prove(path: Path, config: ModelConfig) -> _Proven:
    network = Network(path, Provider.of(config), config.layout)
    failure = ""
    for size, stride in _sizes_to_try(network):
        try:
            trial = run_trial(network, size, FIRST_FEED)
        except Fault as fault:
            failure = str(fault)
        else:
            return _Proven(network, choose_decoder(config.format, trial), trial, stride)
    raise BadInput("ModelInvalid", failure)


def _sizes_to_try(network: Network) -> Iterator[tuple[Size, int | None]]:
    if not network.declared_size:
        yield from ((size, stride) for stride, size in _TRIAL_SIZES.items())
    # Many exports declare a free size, but have their own traced into the graph.
    yield network.declared_size or network.metadata.size or Decoder.usual_size, None
