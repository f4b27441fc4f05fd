"""A stream's models, loaded and warm, and what is known of each at each resolution."""

import difflib
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np

from freshframe_inference.link.observation import Observation
from freshframe_inference.models import Model, Selector
from freshframe_inference.models.aliases import AliasedModel
from freshframe_inference.models.silence import Silence
from freshframe_inference.process import clock
from freshframe_inference.protocol import (
    Activity,
    BadInput,
    ModelConfig,
    OptionProfile,
    Profile,
    StreamConfig,
    Task,
    Threading,
)
from freshframe_inference.watching.detections import Detection
from freshframe_inference.watching.framing import Framing
from freshframe_inference.watching.tunings import TUNED
from freshframe_inference.worker.budget.costs import Costs
from freshframe_inference.worker.budget.look_costs import LookCosts
from freshframe_inference.worker.host import Host
from freshframe_inference.worker.profiling.activity import ActivityMeter
from freshframe_inference.worker.profiling.evidence import Evidence, Variant
from freshframe_inference.worker.profiling.misses import Misses
from freshframe_inference.worker.profiling.object_sizes import ObjectSizes
from freshframe_inference.worker.profiling.reference import Reference

Progress = Callable[[str, int, int | None], None]
_CALIBRATION_ASPECT = 9 / 16
_LONGEST_PROBE_SIDE = 3840
_WEAKER_MODEL = 0.97
"""What any but the reference is taken to find, until probes tell."""
_GUESSED_SOURCE = (_LONGEST_PROBE_SIDE, 2160)


class ModelSet:
    def __init__(
        self,
        stream: StreamConfig,
        models: Mapping[str, Model],
        calibrated: Mapping[Variant, float],
        prior: Profile | None,
        host: Host,
    ) -> None:
        self.stream = stream
        self._loaded = models
        if aliases := stream.interest.class_aliases:
            models = {name: AliasedModel(model, aliases) for name, model in models.items()}
        self.models = models
        self.live, self.threads = models, 1
        """The same models for live frames, on this many threads. Probes keep to one."""
        self.clock = _clock_of(stream, host)
        """What the calling thread has used of the stream's compute."""
        self.selector = Selector(stream.interest, stream.agreement)
        self._calibrated = calibrated
        self._reference_model = self._strongest(prior)
        names = sorted(models, key=lambda name: name != self._reference_model)
        self.references = {
            name: Reference(models[name], self.selector, lifts=bool(stream.watch)) for name in names
        }
        """The strongest model's first."""
        self.silence, self.misses = Silence(), Misses(stream.interest.classes, self.selector)
        self.sizes = ObjectSizes()
        self._prior = prior if prior and prior.reference_model == self._reference_model else None
        self.resolutions: tuple[int, ...] = ()
        self.watching, self.source = False, (0, 0)
        self.fit(_GUESSED_SOURCE, can_watch=True)

    @classmethod
    def load(
        cls,
        stream: StreamConfig,
        prior: Profile | None,
        earlier: "ModelSet | None",
        progress: Progress,
        host: Host,
    ) -> Self:
        """Load and time every variant. This blocks, and raises a Fault that names the cause."""
        loaded = {c: earlier._loaded[c.name] for c in earlier.stream.models} if earlier else {}
        models = {c.name: loaded.get(c) or _load(c, progress, host) for c in stream.models}
        _check_fit(stream, models)
        calibrated = {}
        for name, model in models.items():
            # Largest first, so that the heap grows once.
            for resolution in sorted(stream.resolutions, reverse=True):
                if not model.fixed_size or resolution == max(stream.resolutions):
                    seconds = _time_blank_frame(model, resolution, _clock_of(stream, host))
                calibrated[Variant(name, resolution)] = seconds
        made = cls(stream, models, calibrated, prior, host)
        if earlier and earlier.stream.models == stream.models:
            made.silence = earlier.silence
        return made

    def use_threads(self, threads: int) -> None:
        """This blocks, while frames go on being served."""
        self.threads, self.live = threads, self.models
        self.live = {name: model.on_threads(threads) for name, model in self.models.items()}

    def fit(self, source: tuple[int, int] | None, can_watch: bool) -> bool:
        """Offer what this source and its agent allow. Returns whether that changed anything."""
        source, watch = source or self.source, self.stream.watch if can_watch else None
        if (source, bool(watch)) == (self.source, self.watching):
            return False
        self.source, self.watching = source, bool(watch)
        offered = (*self.stream.resolutions, *(watch.resolutions if watch else ()))
        resolutions = tuple(sorted({min(side, max(source)) for side in offered}))
        if resolutions != self.resolutions:
            self._use(resolutions)
        framings = {variant: self.framing(variant, source) for variant in self.variants}
        self.look_costs = LookCosts(
            framings, {name: self._pixel_seconds(name) for name in self.models}
        )
        return True

    @property
    def follows(self) -> bool:
        """Whether it looks at regions and follows objects."""
        return self.watching and self.stream.task is not Task.SEMANTIC_SEGMENTATION

    @property
    def probe_resolution(self) -> int:
        """Small objects show only at the source's own pixels. A class's area shows at any."""
        semantic = self.stream.task is Task.SEMANTIC_SEGMENTATION
        return self.top.resolution if semantic else _LONGEST_PROBE_SIDE

    def framing(self, variant: Variant, source: tuple[int, int]) -> Framing:
        return Framing(source, variant.resolution, self.models[variant.model].fixed_size)

    def live_cpu_seconds(self) -> dict[Variant, float]:
        """What each variant costs when it is served: for a look, or for a whole frame."""
        if self.watching:
            return {variant: self.look_costs.usual(variant).seconds for variant in self.variants}
        return self.costs.all_cpu_seconds()

    def heard(self, look: Observation, detections: list[Detection]) -> None:
        """Take all that one look found, wanted or not."""
        now = clock.now()
        changed = self.silence.has_changed(now, look.picture) if look.unwatched else look.changed
        found = any(each.score >= self.stream.interest.min_score for each in detections)
        self.silence.observe(now, changed=changed, found=found)
        if self.stream.task is not Task.SEMANTIC_SEGMENTATION:
            self.misses.observe(now, look, detections)

    def nearest(self, model: str, resolution: int) -> Variant:
        """The variant that is served for one that the plan asks for."""
        return Variant(
            model if model in self.models else self._reference_model,
            min(self.resolutions, key=lambda offered: abs(offered - resolution)),
        )

    def profile(
        self, frame_rate: float | None, meter: ActivityMeter, threading: Threading | None = None
    ) -> Profile:
        evidence, costs, looks = self.evidence, self.costs, self.look_costs
        if self.follows and (recalls := self.sizes.recalls(self.resolutions, max(self.source))):
            weaker = {name: _WEAKER_MODEL for name in self.models if name != self._reference_model}
            evidence.expect(
                {v: recalls[v.resolution] * weaker.get(v.model, 1) for v in self.variants}
            )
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
                look_cpu_seconds=round(looks.usual(variant).seconds, 6) if self.watching else None,
                look_bits=round(looks.bits(variant)) if self.watching else None,
            )
            for variant, cpu_seconds in costs.all_cpu_seconds().items()
        )
        activity = Activity(
            share=round(meter.share, 2),
            drift_rate=round(meter.drift_rate, 3),
            frame_cpu_seconds=round(looks.frame_cpu.mean, 5),
            agent_frame_cpu_seconds=round(looks.agent_cpu.mean, 5),
        )
        return Profile(
            reference_model=self._reference_model,
            frame_rate=frame_rate,
            options=tuple(variants),
            activity=activity if self.watching else None,
            threading=threading,
        )

    def _use(self, resolutions: tuple[int, ...]) -> None:
        self.resolutions = resolutions
        guesses = {Variant(m, r): self._guess(m, r) for m in self.models for r in resolutions}
        self.variants, self.top = list(guesses), Variant(self._reference_model, max(resolutions))
        self.costs, self.evidence = Costs(guesses, self.top), Evidence(guesses, self.top)
        known = self._prior.options if self._prior else ()
        if max((variant.resolution for variant in known), default=0) == self.top.resolution:
            self.evidence.adopt(known)

    def _pixel_seconds(self, model: str) -> float:
        side, fixed = max(self.stream.resolutions), self.models[model].fixed_size
        pixels = fixed[0] * fixed[1] if fixed else side**2 * _CALIBRATION_ASPECT + TUNED.call_pixels
        return self._calibrated[Variant(model, side)] / pixels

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


def _load(config: ModelConfig, progress: Progress, host: Host) -> Model:
    return host.load_model(config, lambda done, total: progress(config.name, done, total))


def _check_fit(stream: StreamConfig, models: Mapping[str, Model]) -> None:
    wanted = {*stream.interest.classes, *stream.interest.class_min_scores}
    for name, model in models.items():
        if model.task != stream.task:
            raise BadInput("TaskMismatch", f"model {name} is for {model.task}, not {stream.task}")
    known = {label for model in models.values() for label in model.labels}
    aliases = stream.interest.class_aliases
    if unknown := sorted(aliases.keys() - known):
        nearest = ", ".join(difflib.get_close_matches(unknown[0], known, cutoff=0))
        cause = f"no model knows {', '.join(unknown)}, which classAliases would rename"
        raise BadInput("UnknownClass", f"{cause}; the model's name comes first: try {nearest}")
    if unknown := sorted(wanted - {aliases.get(label, label) for label in known}):
        if (name := unknown[0]) in aliases:
            cause = f"classAliases renames {name} to {aliases[name]}"
            raise BadInput("UnknownClass", f"{cause}; use that in classes and their scores")
        first = next(iter(models.values())).labels[:8]
        examples = ", ".join(dict.fromkeys(aliases.get(label, label) for label in first))
        raise BadInput("UnknownClass", f"no model knows {', '.join(unknown)}; try {examples}")


def _clock_of(stream: StreamConfig, host: Host) -> Callable[[], float]:
    return host.device_seconds if stream.on_device else host.thread_seconds


def _time_blank_frame(model: Model, resolution: int, cpu_clock: Callable[[], float]) -> float:
    frame = np.full((round(resolution * _CALIBRATION_ASPECT), resolution, 3), 114, np.uint8)
    times = []
    for _ in range(2):
        start = cpu_clock()
        model.infer(frame, 0.5)
        times.append(cpu_clock() - start)
    return max(min(times), 1e-5)
