"""What does not move in a demo scene: sky, houses, road, park and their light."""

from collections.abc import Iterator
from random import Random

import cv2
import numpy as np

from freshframe_inference.camera.demo.canvas import Canvas, Colour, Image, colours, shade
from freshframe_inference.camera.demo.view import (
    HEIGHT,
    PARK_DEPTH,
    PARK_PATH_DEPTHS,
    ROAD_DEPTHS,
    WIDTH,
    View,
)

_WALLS = colours(0xC9785B, 0xE6D3B3, 0xA8B8BF, 0xD9A566, 0x9C5F52, 0xEDE6DA, 0x8FA58F, 0xC7A9A0)
_AWNINGS = colours(0xB23A48, 0x2F6F62, 0x2D5681, 0xD98E32)
_LEAVES = colours(0x4F8A4B, 0x3F7A4A, 0x6B9A45)
_POSTS = colours(0x3A4046, 0xB5382E, 0x35604A, 0xD8D8D2)
_SKY_TOP, _SKY_LOW, _SKYLINE, _WINDOW, _FRAME, _LIT = colours(
    0x6FAEE0, 0xDCECF5, 0xB4C8D8, 0x47627A, 0xF3F0E8, 0xFFCF7A
)
_PAVING, _ASPHALT, _MARKING, _GRASS, _GRAVEL, _TRUNK, _IRON = colours(
    0xBDB8AE, 0x5B5F66, 0xE8E6DC, 0x7FA861, 0xCDBF9F, 0x5E4630, 0x30353A
)
_MOONLIGHT, _LAMPLIGHT = colours(0x424C6E, 0x8C7448)
_LAMP_DEPTH, _LAMP_METRES = 3.6, 4.6


class Backdrop:
    def __init__(self, view: View, random: Random) -> None:
        self._view, self._random = view, random
        self._canvas = Canvas(WIDTH, HEIGHT, (0, 0), 1)
        self._lights = Canvas(WIDTH, HEIGHT, (0, 0), 1)
        self._sky()
        self._ground()
        self._houses()
        self._greenery()
        self._posts()
        lamp_columns = self._lamps()
        grain = np.random.default_rng(random.getrandbits(32)).integers(0, 7, (HEIGHT, WIDTH, 1))
        self.daylit: Image = np.clip(self._canvas.image() + grain - 3, 0, 255).astype(np.uint8)
        self.night: tuple[Image, Image] | None = self._night(lamp_columns) if view.dark else None
        """The light that falls on each pixel, and the light that each gives off."""

    def _stand_at(self, depth: float) -> float:
        """Put the origin on the left edge at `depth`. Returns the picture's width in metres."""
        for canvas in (self._canvas, self._lights):
            canvas.origin, canvas.scale = (0, self._view.row(depth)), self._view.scale(depth)
        return WIDTH / self._view.scale(depth)

    def _spread(self, depth: float, least_gap: float, most_gap: float) -> Iterator[float]:
        width = self._stand_at(depth)
        x = self._random.uniform(0, least_gap)
        while x < width:
            yield x
            x += self._random.uniform(least_gap, most_gap)

    def _sky(self) -> None:
        rows = self._view.house_row
        for row, colour in enumerate(np.linspace(_SKY_TOP, _SKY_LOW, rows, dtype=int).tolist()):
            self._canvas.rectangle(0, -row, WIDTH, -1, colour)
        for x in self._spread(0, 3, 8):
            size = self._random.uniform(4, 8), self._random.uniform(10, 21)
            self._canvas.rectangle(x - 3, 0, *size, shade(_SKYLINE, self._random.uniform(0.95, 1)))

    def _band(self, near_depth: float, far_depth: float, colour: Colour) -> None:
        width = self._stand_at(near_depth)
        rows = self._view.row(near_depth) - self._view.row(far_depth)
        self._canvas.rectangle(0, 0, width, rows / self._canvas.scale, colour)

    def _ground(self) -> None:
        far_kerb, near_kerb = ROAD_DEPTHS
        self._band(100, 0, _GRASS)
        self._band(PARK_DEPTH, 0, _PAVING)
        self._band(near_kerb + 0.3, far_kerb - 0.3, shade(_PAVING, 1.12))
        self._band(near_kerb, far_kerb, shade(_ASPHALT, self._random.uniform(0.9, 1.15)))
        for depth in PARK_PATH_DEPTHS:
            self._band(depth + 1.2, depth - 1.8, _GRAVEL)
        for x in self._spread((far_kerb + near_kerb) / 2, 4, 4):
            self._canvas.rectangle(x - 2, 0, 2, 0.07, _MARKING)

    def _houses(self) -> None:
        width, x = self._stand_at(0), -self._random.uniform(0, 3)
        while x < width:
            bays = self._random.randint(3, 5)
            self._house(x, bays, floors=self._random.randint(2, 5))
            x += 2 * bays + 0.6

    def _house(self, x: float, bays: int, floors: int) -> None:
        canvas, random = self._canvas, self._random
        wall, width, height = random.choice(_WALLS), 2 * bays + 0.6, 3 * floors + 0.6
        canvas.rectangle(x, 0, width, height, wall)
        canvas.rectangle(x, 0, width, 0.35, shade(wall, 0.75))
        canvas.rectangle(x - 0.1, height, width + 0.2, 0.35, shade(wall, 0.65))
        door = random.randrange(bays)
        for floor in range(floors):
            for bay in range(bays):
                left, sill = x + 0.75 + 2 * bay, 3 * floor + 0.95
                if (floor, bay) == (0, door):
                    canvas.rectangle(left, 0, 1.1, 2.35, shade(random.choice(_AWNINGS), 0.7))
                    continue
                canvas.rectangle(left - 0.08, sill - 0.08, 1.26, 1.56, _FRAME)
                canvas.rectangle(left, sill, 1.1, 1.4, shade(_WINDOW, random.uniform(0.85, 1.25)))
                canvas.line([(left + 0.55, sill), (left + 0.55, sill + 1.4)], 0.04, _FRAME)
                if floor and random.random() < 0.4:
                    self._lights.rectangle(
                        left, sill, 1.1, 1.4, shade(_LIT, random.uniform(0.4, 0.8))
                    )
        if random.random() < 0.6:
            canvas.rectangle(x + 0.4, 2.5, width - 0.8, 0.45, random.choice(_AWNINGS))

    def _greenery(self) -> None:
        for x in self._spread(0.8, 9, 20):
            self._canvas.line([(x, 0), (x, 3)], 0.22, _TRUNK)
            self._crown(x, 3.9, 1.3)
        for depth in (PARK_DEPTH + 2.8, PARK_PATH_DEPTHS[0] + 4.8, PARK_PATH_DEPTHS[1] + 4.5):
            for x in self._spread(depth, 2, 11):
                self._crown(x, 0.45, self._random.uniform(0.45, 0.8))

    def _crown(self, x: float, y: float, radius: float) -> None:
        leaves = self._random.choice(_LEAVES)
        for right, up, light in ((-0.5, 0, 0.8), (0.5, 0, 0.88), (0, 0.45, 1), (-0.2, 0.2, 1.1)):
            centre = (x + right * radius, y + up * radius)
            self._canvas.disc(centre, 0.7 * radius, shade(leaves, light))
            self._lights.disc(centre, 0.7 * radius, (0, 0, 0))

    def _posts(self) -> None:
        """Bollards and bins, which a blurred picture makes hard to tell from people."""
        for depth in (1.2, ROAD_DEPTHS[1] + 2.2, *(path - 1.4 for path in PARK_PATH_DEPTHS)):
            for x in self._spread(depth, 5, 16):
                colour, width = self._random.choice(_POSTS), self._random.uniform(0.2, 0.5)
                height = self._random.uniform(0.8, 1.2)
                self._canvas.rectangle(x, 0, width, height, colour)
                self._canvas.rectangle(x - 0.03, height, width + 0.06, 0.1, shade(colour, 0.7))

    def _lamps(self) -> list[float]:
        columns = []
        for x in self._spread(_LAMP_DEPTH, 15, 17):
            self._canvas.line([(x, 0), (x, _LAMP_METRES), (x + 0.6, _LAMP_METRES)], 0.11, _IRON)
            for canvas in (self._canvas, self._lights):
                canvas.ellipse((x + 0.6, _LAMP_METRES - 0.12), (0.32, 0.14), _FRAME)
            columns.append((x + 0.6) * self._canvas.scale)
        return columns

    def _night(self, lamp_columns: list[float]) -> tuple[Image, Image]:
        rows = (np.arange(HEIGHT) - self._view.row(_LAMP_DEPTH + 2)) / self._view.rows_per_metre
        metres = (np.arange(WIDTH)[:, None] - lamp_columns) / self._view.scale(_LAMP_DEPTH)
        pools = np.outer(np.exp(-((rows / 8) ** 2)), np.exp(-((metres / 4) ** 2)).sum(axis=1))
        light = np.clip(pools[..., None] * _LAMPLIGHT + _MOONLIGHT, 0, 255).astype(np.uint8)
        lights = self._lights.image()
        glow = cv2.addWeighted(lights, 0.8, cv2.blur(lights, (11, 11)), 0.5, 0)
        return light, np.asarray(glow, np.uint8)
