"""What a look costs under each variant, from the regions that this scene calls for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from freshframe_inference.imaging.geometry import WHOLE, Region, area
from freshframe_inference.link.observation import Observation
from freshframe_inference.watching.framing import Framing
from freshframe_inference.watching.tunings import TUNED
from freshframe_inference.worker.budget.costs import Average
from freshframe_inference.worker.budget.pacing import LookCost
from freshframe_inference.worker.profiling.evidence import Variant

LOOK_FRAMES = 5
"""Matching a look's objects and answering it costs about as much as so many frames."""
_LOOKS_REMEMBERED = 30
_GUESSED_LOOK = (Region(WHOLE, TUNED.overview_resolution * 0.6),)
_GUESSED_BITS_PER_PIXEL = 1.5
_GUESSED_FRAME_SECONDS, _GUESSED_AGENT_SECONDS = 0.0004, 0.001
_WINDOWS_REMEMBERED = 4


class LookCosts:
    """`pixel_seconds` is each model's CPU for a pixel, as timed when it was loaded."""

    def __init__(
        self, framings: Mapping[Variant, Framing], pixel_seconds: Mapping[str, float]
    ) -> None:
        self.frame_cpu = Average(_GUESSED_FRAME_SECONDS, _WINDOWS_REMEMBERED)
        self.agent_cpu = Average(_GUESSED_AGENT_SECONDS, _WINDOWS_REMEMBERED)
        """What a frame with no look costs the worker, and what it costs the agent."""
        self._framings, self._pixel_seconds = framings, pixel_seconds
        self._inferred, self._sent = {}, {}
        for variant, framing in framings.items():
            inferred, sent = _pixels(framing, _GUESSED_LOOK)
            self._inferred[variant] = Average(inferred, _LOOKS_REMEMBERED)
            self._sent[variant] = Average(sent, _LOOKS_REMEMBERED)
        self._expected, self._spent = Average(1, _LOOKS_REMEMBERED), Average(1, _LOOKS_REMEMBERED)
        self._bits_per_pixel = Average(_GUESSED_BITS_PER_PIXEL, _LOOKS_REMEMBERED)

    @property
    def slowness(self) -> float:
        """What looks cost here and now, against those timings."""
        return self._spent.mean / self._expected.mean

    def usual(self, variant: Variant) -> LookCost:
        pixel_seconds = self._pixel_seconds[variant.model] * self.slowness
        seconds = self._inferred[variant].mean * pixel_seconds + LOOK_FRAMES * self.frame_cpu.mean
        return LookCost(seconds, pixel_seconds)

    def model_seconds(self, variant: Variant, look: Observation) -> float:
        return self._pixels_of(variant, look)[0] * self.usual(variant).pixel_seconds

    def bits(self, variant: Variant) -> float:
        return self._sent[variant].mean * self._bits_per_pixel.mean

    def looked(self, served: Variant, look: Observation, cpu_seconds: float) -> None:
        regions, jpegs = zip(*look.regions, strict=True)
        # A search above the plan's scale would have been made under any other too.
        least = look.resolution if look.resolution > served.resolution else 0
        for variant, framing in self._framings.items():
            inferred, sent = _pixels(replace(framing, ceiling=max(framing.ceiling, least)), regions)
            self._inferred[variant].add(inferred)
            self._sent[variant].add(sent)
        inferred, sent = self._pixels_of(served, look)
        expected = inferred * self._pixel_seconds[served.model]
        self._spent.add(min(max(cpu_seconds, 1e-6), 4 * expected * self.slowness))
        self._expected.add(expected)
        self._bits_per_pixel.add(8 * sum(map(len, jpegs)) / sent)

    def _pixels_of(self, variant: Variant, look: Observation) -> tuple[float, float]:
        """Under its own ceiling, which a small share may have put below the variant's."""
        framing = replace(self._framings[variant], ceiling=look.resolution)
        return _pixels(framing, [region for region, _ in look.regions])


def _pixels(framing: Framing, regions: Sequence[Region]) -> tuple[float, float]:
    """Those that the model works through, with what each call costs; and those that are sent."""
    inferred = sent = 0.0
    shape = min(framing.frame) / max(framing.frame)
    for region in regions:
        pixels = max(area(region.box) * shape * framing.resolution(region.wanted) ** 2, 1)
        sent += pixels
        if framing.fixed_size:
            inferred += max(pixels, framing.fixed_size[0] * framing.fixed_size[1])
        else:
            inferred += pixels + TUNED.call_pixels
    return inferred, sent
