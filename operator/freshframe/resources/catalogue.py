"""The built-in models, and which models a stream may use."""

import re
from collections.abc import Mapping
from pathlib import Path

from freshframe.resources.base import GROUP, Metadata
from freshframe.resources.manifests import load_manifests
from freshframe.resources.model import InferenceModel, InferenceModelSpec, ModelSource
from freshframe.resources.stream import VideoStream
from freshframe_inference.protocol import BadInput, ModelFormat, Task

BUILT_IN_LABEL = f"{GROUP}/built-in"
_YOLOX_RELEASE = "https://github.com/Megvii-BaseDetection/YOLOX/releases/download/0.1.1rc0"


def _built_in(name: str, strength: int, source: ModelSource) -> InferenceModel:
    return InferenceModel(
        metadata=Metadata(name=name, labels={BUILT_IN_LABEL: "true"}),
        spec=InferenceModelSpec(
            task=Task.DETECTION, format=ModelFormat.YOLOX, source=source, strength=strength
        ),
    )


def _yolox(size: str, strength: int, sha256: str) -> InferenceModel:
    source = ModelSource(url=f"{_YOLOX_RELEASE}/yolox_{size}.onnx", sha256=sha256)
    return _built_in(f"yolox-{size}", strength, source)


# A YOLOX model's strength is its published COCO AP, rounded.
CATALOGUE = {
    model.name: model
    for model in (
        _yolox("nano", 26, "c789161ed43c8269fcd4e67c67eeeb4e80c622da2eb296a20bc6007bd18a0b7d"),
        _yolox("tiny", 33, "427cc366d34e27ff7a03e2899b5e3671425c262ea2291f88bb942bc1cc70b0f7"),
        _yolox("s", 40, "c5c2d13e59ae883e6af3b45daea64af4833a4951c92d116ec270d9ddbe998063"),
        _built_in("demo-small", 1, ModelSource(path="demo-small.onnx")),
        _built_in("demo-large", 2, ModelSource(path="demo-large.onnx")),
    )
}


def name_from(text: str, fallback: str) -> str:
    """The nearest thing to `text` that can name a stream or a model."""
    name = re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")
    return (name if name[:1].isalpha() else f"{fallback}-{name}")[:44].strip("-")


def find_model(text: str) -> InferenceModel:
    """The model that a user means by a catalogue name, an ONNX file or a manifest."""
    if text in CATALOGUE:
        return CATALOGUE[text]
    path = Path(text)
    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        models = load_manifests([path]).models
        if len(models) != 1:
            raise BadInput("ModelNotFound", f"{text} holds {len(models)} InferenceModels, not one")
        return models[0]
    if not path.is_file() and path.suffix.lower() != ".onnx":
        raise BadInput("ModelNotFound", f"{text} is no file, nor one of {', '.join(CATALOGUE)}")
    source = ModelSource(path=str(path.absolute()) if path.exists() else text)
    return InferenceModel(
        metadata=Metadata(name=name_from(path.stem, "model")),
        spec=InferenceModelSpec(source=source),
    )


def models_of(stream: VideoStream, known: Mapping[str, InferenceModel]) -> list[InferenceModel]:
    """The models that a stream may use. Raises BadInput if one is unknown or for another task."""
    task = stream.spec.task
    names = stream.spec.models or _default_names(stream, known)
    if not names:
        raise BadInput("ModelNotFound", f"there is no InferenceModel for the task {task}")
    for name in names:
        if name not in known:
            raise BadInput("UnknownModel", f"there is no InferenceModel named {name}")
        if known[name].spec.task != task:
            raise BadInput("TaskMismatch", f"{name} is for {known[name].spec.task}, not {task}")
    return [known[name] for name in names]


def _default_names(stream: VideoStream, known: Mapping[str, InferenceModel]) -> tuple[str, ...]:
    detects = stream.spec.task is Task.DETECTION
    if detects and stream.spec.source.url.startswith("demo://"):
        return ("demo-small", "demo-large")
    own = sorted(
        name
        for name, model in known.items()
        if model.spec.task == stream.spec.task
        and BUILT_IN_LABEL not in (model.metadata.labels or {})
    )
    return tuple(own) or (("yolox-nano",) if detects else ())
