"""A constant-velocity Kalman filter over a box's centre, width and height.

The four are independent, so each is a filter of two states, in plain floats and in fractions of
the frame. Noise is in proportion to the object's size, so near and far ones behave alike.
"""

import math
from typing import NamedTuple, Self

from freshframe_inference.imaging.geometry import Box, Shift, centre
from freshframe_inference.watching.tunings import TUNED

_LEAST_SIDE = 1e-3
_DEGREES_OF_FREEDOM = 4
"""Of the Student's t that errors are taken to follow: one bad edge must not rule out a box."""


class Axis(NamedTuple):
    value: float
    rate: float
    variance: float
    covariance: float
    rate_variance: float

    def predicted(self, seconds: float, acceleration: float) -> "Axis":
        value, rate, variance, covariance, rate_variance = self
        noise = acceleration**2 * seconds
        return Axis(
            value + rate * seconds,
            rate,
            variance + seconds * (2 * covariance + seconds * (rate_variance + noise / 3)),
            covariance + seconds * (rate_variance + noise / 2),
            rate_variance + noise,
        )

    def corrected(self, measured: float, noise: float) -> "Axis":
        value, rate, variance, covariance, rate_variance = self
        total = variance + noise**2
        gain, rate_gain, innovation = variance / total, covariance / total, measured - value
        return Axis(
            value + gain * innovation,
            rate + rate_gain * innovation,
            variance * (1 - gain),
            covariance * (1 - gain),
            rate_variance - rate_gain * covariance,
        )

    def noise_of(self, measured: float, noise: float) -> float:
        """Larger for a measurement that is far out, as under Student's t."""
        squared = (measured - self.value) ** 2 / (self.variance + noise**2)
        return noise * math.sqrt((_DEGREES_OF_FREEDOM + squared) / (_DEGREES_OF_FREEDOM + 1))

    def cost(self, measured: float, noise: float) -> float:
        """The negative log likelihood, which is 0 for a perfect match of a certain state."""
        total, freedom = self.variance + noise**2, _DEGREES_OF_FREEDOM
        squared = (measured - self.value) ** 2 / total
        return ((freedom + 1) * math.log1p(squared / freedom) + math.log(total / noise**2)) / 2


class BoxFilter(NamedTuple):
    x: Axis
    y: Axis
    width: Axis
    height: Axis
    aspect: float
    """The frame's width over its height."""

    @classmethod
    def start(cls, box: Box, aspect: float, velocity: Shift = (0, 0)) -> Self:
        """Of an object whose speed is anyone's guess."""
        x, y, width, height = _measured(box)
        across, down = _size(width, height, aspect)
        doubt, speed, growth = TUNED.box_noise, TUNED.first_speed, TUNED.first_growth
        return cls(
            Axis(x, velocity[0], (doubt * across) ** 2, 0, (speed * across) ** 2),
            Axis(y, velocity[1], (doubt * down) ** 2, 0, (speed * down) ** 2),
            Axis(width, 0, (2 * doubt * across) ** 2, 0, (growth * width) ** 2),
            Axis(height, 0, (2 * doubt * down) ** 2, 0, (growth * height) ** 2),
            aspect,
        )

    @property
    def box(self) -> Box:
        return self.box_after(0, (0, 0))

    @property
    def velocity(self) -> Shift:
        return self.x.rate, self.y.rate

    @property
    def size(self) -> Shift:
        """The object's size, as a part of the frame's width and of its height."""
        return _size(self.width.value, self.height.value, self.aspect)

    def box_after(self, seconds: float, shift: Shift) -> Box:
        """Grown for so long, and moved by so much."""
        x, y = self.x.value + shift[0], self.y.value + shift[1]
        across = max(self.width.value + self.width.rate * seconds, _LEAST_SIDE) / 2
        down = max(self.height.value + self.height.rate * seconds, _LEAST_SIDE) / 2
        return x - across, y - down, x + across, y + down

    def placed(self, box: Box) -> "BoxFilter":
        """At this box, with no change to its velocity."""
        x, y, width, height = (
            Axis(value, *axis[1:]) for axis, value in zip(self[:4], _measured(box), strict=True)
        )
        return BoxFilter(x, y, width, height, self.aspect)

    def without_growth(self) -> Self:
        return self._replace(width=self.width._replace(rate=0), height=self.height._replace(rate=0))

    def at_rest(self, speed: float = 0, is_fixed: bool = False) -> "BoxFilter":
        """With no velocity, give or take so many sizes a second. No box corrects a fixed one."""
        across, down = self.size
        doubts = (speed * across, speed * down, 0, 0)
        x, y, width, height = (
            Axis(axis.value, 0, 0 if is_fixed else max(axis.variance, noise**2 / 3), 0, doubt**2)
            for axis, doubt, noise in zip(self[:4], doubts, self._noises(), strict=True)
        )
        return BoxFilter(x, y, width, height, self.aspect)

    def predicted(self, seconds: float) -> "BoxFilter":
        across, down = self.size
        haste = 1 + math.hypot(self.x.rate / across, self.y.rate / down)
        turning, growing = TUNED.acceleration * haste, TUNED.growth_acceleration * haste
        return BoxFilter(
            self.x.predicted(seconds, turning * across),
            self.y.predicted(seconds, turning * down),
            self.width.predicted(seconds, growing * across),
            self.height.predicted(seconds, growing * down),
            self.aspect,
        )

    def flowed(self, seconds: float, shift: Shift) -> "BoxFilter":
        """Predicted, given that optical flow has measured this shift meanwhile."""
        ahead, spread = self.predicted(seconds), TUNED.flow_noise**2 * seconds
        x, y = (
            new.corrected(old.value + moved, math.sqrt(old.variance + spread * size**2))
            for old, new, moved, size in zip(self[:2], ahead[:2], shift, self.size, strict=True)
        )
        return ahead._replace(x=x, y=y)

    def corrected(self, box: Box) -> "BoxFilter":
        """A box of an unlikely size, as of half an object or of two, says less of its place."""
        x, y, width, height = _measured(box)
        across, down, wide, high = self._noises()
        wide, high = self.width.noise_of(width, wide), self.height.noise_of(height, high)
        return BoxFilter(
            self.x.corrected(x, max(across, wide / 2)),
            self.y.corrected(y, max(down, high / 2)),
            self.width.corrected(width, wide),
            self.height.corrected(height, high),
            self.aspect,
        )

    def cost(self, box: Box) -> float:
        return sum(map(Axis.cost, self[:4], _measured(box), self._noises()))

    def reach(self, cost: float) -> Box:
        """A box whose centre lies outside this costs more than `cost`."""
        freedom, (across, down, _, _) = _DEGREES_OF_FREEDOM, self._noises()
        dx, dy = (
            math.sqrt(total * freedom * max(math.expm1(spare / (freedom + 1)), 0))
            for axis, noise in ((self.x, across), (self.y, down))
            for total in [axis.variance + noise**2]
            for spare in [2 * cost - math.log(total / noise**2)]
        )
        return self.x.value - dx, self.y.value - dy, self.x.value + dx, self.y.value + dy

    def _noises(self) -> tuple[float, float, float, float]:
        """A side is the difference of two edges, and a centre their mean."""
        across, down = (TUNED.box_noise * side for side in self.size)
        return across, down, 2 * across, 2 * down


def _measured(box: Box) -> tuple[float, float, float, float]:
    return *centre(box), box[2] - box[0], box[3] - box[1]


def _size(width: float, height: float, aspect: float) -> Shift:
    down = math.sqrt(max(width, _LEAST_SIDE) * max(height, _LEAST_SIDE) * aspect)
    return down / aspect, down
