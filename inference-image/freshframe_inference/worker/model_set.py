"""A stream's models, loaded and warm, and what is known of each at each resolution."""

import time
from collections.abc import Callable, Mapping
from typing import Self

import cv2
import numpy as np
from numpy.typing import NDArray

from freshframe_inference.models import Model, Selector, load_model
from freshframe_inference.protocol import (
    BadInput,
    ModelConfig,
    OptionProfile,
    Profile,
    StreamConfig,
)
from freshframe_inference.worker.costs import Costs
from freshframe_inference.worker.evidence import Evidence, Variant

Image = NDArray[np.uint8]
Progress = Callable[[str, int, int | None], None]
_CALIBRATION_ASPECT = 9 / 16


def shrink(image: Image, long_side: int) -> Image:
    factor = long_side / max(image.shape[:2])
    if factor >= 1:
        return image
    height, width = (max(1, round(side * factor)) for side in image.shape[:2])
    return np.asarray(cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA))


class ModelSet:
    def __init__(
        self,
        stream: StreamConfig,
        models: Mapping[str, Model],
        calibrated: Mapping[Variant, float],
        prior: Profile | None,
    ) -> None:
        self.stream = stream
        self.models = models
        self.selector = Selector(stream.interest, stream.agreement)
        self._calibrated = calibrated
        self._reference_model = self._strongest(prior)
        self.resolutions: tuple[int, ...] = ()
        self._use(stream.resolutions)
        self._prior = prior if prior and prior.reference_model == self._reference_model else None
        self._adopt_prior()

    @classmethod
    def load(
        cls,
        stream: StreamConfig,
        prior: Profile | None,
        earlier: "ModelSet | None",
        progress: Progress,
    ) -> Self:
        """Load and time every variant. This blocks, and raises a Fault that names the cause."""
        loaded = {c: earlier.models[c.name] for c in earlier.stream.models} if earlier else {}
        models = {c.name: loaded.get(c) or _load(c, progress) for c in stream.models}
        _check_fit(stream, models)
        calibrated = {}
        for name, model in models.items():
            # Largest first, so that the memory arena is allocated once.
            for resolution in sorted(stream.resolutions, reverse=True):
                if not model.fixed_size or resolution == max(stream.resolutions):
                    seconds = _time_blank_frame(model, resolution)
                calibrated[Variant(name, resolution)] = seconds
        return cls(stream, models, calibrated, prior)

    def fit_source(self, long_side: int) -> bool:
        """Offer no resolution above the source's. Returns whether that changed the variants."""
        resolutions = tuple(sorted({min(r, long_side) for r in self.stream.resolutions}))
        if resolutions == self.resolutions:
            return False
        self._use(resolutions)
        self._adopt_prior()
        return True

    def nearest(self, model: str, resolution: int) -> Variant:
        """The variant that is served for one that the plan asks for."""
        return Variant(
            model if model in self.models else self._reference_model,
            min(self.resolutions, key=lambda offered: abs(offered - resolution)),
        )

    def profile(self, frame_rate: float | None) -> Profile:
        evidence, costs = self.evidence, self.costs
        variants = (
            OptionProfile(
                model=variant.model,
                resolution=variant.resolution,
                accuracy=round(evidence.accuracy(variant), 3),
                evidence=round(evidence.trials(variant), 1),
                error_run_seconds=round(evidence.runs.mean_seconds(evidence.accuracy(variant)), 3),
                cpu_seconds=round(cpu_seconds, 6),
                cpu_variation=round(costs.cpu_variation, 2),
                bits=round(costs.bits(variant.resolution)),
            )
            for variant, cpu_seconds in costs.all_cpu_seconds().items()
        )
        return Profile(
            reference_model=self._reference_model, frame_rate=frame_rate, options=tuple(variants)
        )

    def _use(self, resolutions: tuple[int, ...]) -> None:
        self.resolutions = resolutions
        guesses = {Variant(m, r): self._guess(m, r) for m in self.models for r in resolutions}
        reference = Variant(self._reference_model, max(resolutions))
        self.costs, self.evidence = Costs(guesses, reference), Evidence(guesses, reference)

    def _adopt_prior(self) -> None:
        known = self._prior.options if self._prior else ()
        if {variant.resolution for variant in known} == set(self.resolutions):
            self.evidence.adopt(known)

    def _guess(self, model: str, resolution: int) -> float:
        timed = min(self.stream.resolutions, key=lambda other: abs(other - resolution))
        pixels = 1 if self.models[model].fixed_size else (resolution / timed) ** 2
        return self._calibrated[Variant(model, timed)] * pixels

    def _strongest(self, prior: Profile | None) -> str:
        models, top = self.stream.models, max(self.stream.resolutions)
        if all(model.strength for model in models):
            return max(models, key=lambda model: model.strength).name
        # Timings are noisy, so a choice that rests on them is made once.
        if prior and {variant.model for variant in prior.options} == set(self.models):
            return prior.reference_model
        return max(self.models, key=lambda name: self._calibrated[Variant(name, top)])


def _load(config: ModelConfig, progress: Progress) -> Model:
    return load_model(config, lambda done, total: progress(config.name, done, total))


def _check_fit(stream: StreamConfig, models: Mapping[str, Model]) -> None:
    wanted = {*stream.interest.classes, *stream.interest.class_min_scores}
    for name, model in models.items():
        if model.task != stream.task:
            raise BadInput("TaskMismatch", f"model {name} is for {model.task}, not {stream.task}")
    known = {label for model in models.values() for label in model.labels}
    if unknown := sorted(wanted - known):
        examples = ", ".join(next(iter(models.values())).labels[:8])
        raise BadInput("UnknownClass", f"no model knows {', '.join(unknown)}; try {examples}")


def _time_blank_frame(model: Model, resolution: int) -> float:
    frame = np.full((round(resolution * _CALIBRATION_ASPECT), resolution, 3), 114, np.uint8)
    times = []
    for _ in range(2):
        start = time.thread_time()
        model.infer(frame, 0.5)
        times.append(time.thread_time() - start)
    return max(min(times), 1e-5)
