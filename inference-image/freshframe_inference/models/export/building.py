"""Builds the torch module that a user names, with its weights."""

import difflib
import importlib
import runpy
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
import torchvision

from freshframe_inference.protocol import BadInput, Fault

from .hugging_face import from_hugging_face
from .source import TorchModel


def build(name: str, arguments: Mapping[str, object], weights: Path | None) -> TorchModel:
    """`name` is torchvision's, `owner/model`, `module:attribute` or `file.py:attribute`."""
    try:
        if ":" in name:
            source = TorchModel(_from_code(name, arguments))
        elif "/" in name or Path(name, "config.json").is_file():
            if weights:
                raise BadInput("BadArgument", f"{name} brings its own weights; leave out --weights")
            source = from_hugging_face(name, arguments)
        else:
            source = _from_torchvision(name, arguments, published=weights is None)
    except Fault:
        raise
    except Exception as error:  # the user's own code may raise anything
        raise BadInput("ModelInvalid", f"cannot build {name}: {describe(error)}") from None
    if weights:
        _load_weights(source.module, weights)
    source.module.eval()
    return source


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:400]}"


def _from_code(name: str, arguments: Mapping[str, object]) -> Any:
    place, _, attribute = name.rpartition(":")
    if place.endswith(".py"):
        sys.path.insert(0, str(Path(place).absolute().parent))
        names = runpy.run_path(place)
    else:
        sys.path.append(str(Path.cwd()))
        names = vars(importlib.import_module(place))
    if attribute not in names:
        raise BadInput("ModelNotFound", f"{place} defines no {attribute}")
    found = names[attribute]
    if callable(found) and not isinstance(found, torch.nn.Module):
        found = found(**arguments)
    elif arguments:
        raise BadInput("BadArgument", f"{name} is already built, so it takes no --argument")
    if not isinstance(found, torch.nn.Module):
        raise BadInput("ModelInvalid", f"{name} gives a {type(found).__name__}, not a torch module")
    return found


def _from_torchvision(name: str, arguments: Mapping[str, object], published: bool) -> TorchModel:
    models = torchvision.models
    # Keypoints are none of the three tasks.
    known = [
        known
        for known in models.list_models(models.detection) + models.list_models(models.segmentation)
        if not known.startswith("keypoint")
    ]
    if name not in known:
        nearest = ", ".join(difflib.get_close_matches(name, known, n=3, cutoff=0))
        raise BadInput(
            "ModelNotFound",
            f"torchvision has no detection or segmentation model {name}; the nearest are "
            f"{nearest}. Give Hugging Face's as owner/model, and your own as file.py:attribute",
        )
    if not published:
        return TorchModel(models.get_model(name, **{"weights_backbone": None, **arguments}))
    weights = models.get_model_weights(name).DEFAULT
    module = models.get_model(name, weights=weights, **arguments)
    return TorchModel(module, tuple(weights.meta["categories"]))


def _load_weights(module: Any, path: Path) -> None:
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
        for key in ("state_dict", "model"):  # where training scripts keep it in a checkpoint
            state = state.get(key, state)
        missing, unused = module.load_state_dict(state, strict=False)
    except Exception as error:
        raise BadInput(
            "ModelInvalid", f"cannot load {path} as this model's state dict: {describe(error)}"
        ) from None
    # Batch counters and the auxiliary head serve training alone.
    strays = [
        key
        for key in (*missing, *unused)
        if not key.endswith("num_batches_tracked") and not key.startswith("aux_classifier.")
    ]
    if strays:
        raise BadInput(
            "ModelInvalid", f"{path} and the model differ in {len(strays)} names, as in {strays[0]}"
        )
