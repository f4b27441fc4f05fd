"""A street with its traffic. A picture depends only on the view, the seed and the time."""

from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

import cv2
import numpy as np

from freshframe_inference.camera.demo import figures
from freshframe_inference.camera.demo.backdrop import Backdrop
from freshframe_inference.camera.demo.canvas import Image, Sprite
from freshframe_inference.camera.demo.view import (
    HEIGHT,
    LANE_DEPTHS,
    PARK_PATH_DEPTHS,
    PAVEMENT_DEPTHS,
    WIDTH,
    View,
)

CLASSES = ("person", "car")
POSES_PER_SECOND = 8
DAY_NOISE_LEVELS, NIGHT_NOISE_LEVELS = 3, 10


class TrueObject(NamedTuple):
    """An object of which at least half is inside the picture. `box` is corners, in pixels."""

    label: str
    box: tuple[int, int, int, int]


@dataclass(frozen=True)
class _Mover:
    """Crosses the picture again and again."""

    label: str
    poses: list[Sprite]
    bottom_row: int
    start_share: float
    pixels_per_second: float
    margin_pixels: float

    def place(self, seconds: float) -> tuple[Sprite, int, int]:
        """The sprite, with its left and top."""
        lap = WIDTH + 2 * self.margin_pixels
        centre = (self.start_share * lap + seconds * self.pixels_per_second) % lap
        sprite = self.poses[
            int(seconds * POSES_PER_SECOND + self.start_share * 97) % len(self.poses)
        ]
        height, width = sprite.paint.shape[:2]
        return sprite, round(centre - self.margin_pixels - width / 2), self.bottom_row - height


class Street:
    def __init__(self, view: View, seed: int) -> None:
        random = Random(seed)
        self._backdrop = Backdrop(view, random)
        movers = [*_people(view, random), *_cars(view, random)]
        self._movers = sorted(movers, key=lambda mover: mover.bottom_row)
        # With no traffic and no noise, the camera would be taken for frozen.
        noise_rows = 2 * HEIGHT if view.dark or not movers else 0
        levels = NIGHT_NOISE_LEVELS if view.dark else DAY_NOISE_LEVELS
        self._noise = np.random.default_rng(seed).integers(
            0, levels, (noise_rows, WIDTH, 3), np.uint8
        )

    def picture(self, seconds: float) -> Image:
        """[HEIGHT, WIDTH, 3], BGR."""
        image = self._backdrop.daylit.copy()
        for mover in self._movers:
            sprite, left, top = mover.place(seconds)
            sprite.draw(image, left, top)
        if self._backdrop.night:
            light, glow = self._backdrop.night
            cv2.multiply(image, light, image, scale=1 / 255)
            cv2.add(image, glow, image)
        if len(self._noise):
            first_row = round(seconds * 1009) % HEIGHT
            cv2.add(image, self._noise[first_row : first_row + HEIGHT], image)
        return image

    def truth(self, seconds: float) -> list[TrueObject]:
        objects = []
        for mover in self._movers:
            sprite, left, top = mover.place(seconds)
            x0, y0, x1, y1 = sprite.box
            box = (
                max(left + x0, 0),
                max(top + y0, 0),
                min(left + x1, WIDTH),
                min(top + y1, HEIGHT),
            )
            if 2 * (box[2] - box[0]) >= x1 - x0:
                objects.append(TrueObject(mover.label, box))
        return objects


def _bottom_row(view: View, depth: float) -> int:
    return round(view.row(depth) + figures.GROUND_MARGIN_METRES * view.scale(depth))


def _people(view: View, random: Random) -> Iterator[_Mover]:
    for path in (*PAVEMENT_DEPTHS, *PARK_PATH_DEPTHS):
        for _ in range(view.people_per_path if view.row(path) < HEIGHT else 0):
            depth = path + random.uniform(-0.6, 0.4)
            scale, speed = view.scale(depth), random.choice((-1, 1)) * random.uniform(0.9, 1.6)
            poses = figures.person(random, scale, leftward=speed < 0)
            row = _bottom_row(view, depth)
            yield _Mover("person", poses, row, random.random(), speed * scale, 0.6 * scale)


def _cars(view: View, random: Random) -> Iterator[_Mover]:
    for depth, direction in zip(LANE_DEPTHS, (-1, 1), strict=True):
        # One speed to a lane, so that no car drives through another.
        scale, speed, start = view.scale(depth), direction * random.uniform(3, 5), random.random()
        for index in range(view.cars_per_lane):
            poses = figures.car(random, scale, leftward=speed < 0)
            share = start + (index + random.uniform(0, 0.4)) / view.cars_per_lane
            yield _Mover("car", poses, _bottom_row(view, depth), share, speed * scale, 2.5 * scale)
