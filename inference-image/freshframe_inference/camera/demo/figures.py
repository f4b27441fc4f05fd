"""The people and cars of the demo, as sprites that stand on the middle of their ground line."""

import math
from random import Random

from freshframe_inference.camera.demo.canvas import Canvas, Colour, Sprite, colours, shade

WALK_POSES = 8
GROUND_MARGIN_METRES = 0.2
"""The room under a sprite's ground line, for its shadow."""

_SKIN = colours(0xF1C9A5, 0xD9A57B, 0xA9714B, 0x6F4830)
_HAIR = colours(0x241C18, 0x4B3020, 0xB8894A, 0xB5B5B5)
_COATS = colours(0xD1495B, 0xEDAE49, 0x00798C, 0x30638E, 0xF4F1EA, 0x6A4C93, 0x3D8B5F, 0x33363D)
_TROUSERS = colours(0x27344D, 0x2B2B2E, 0x6B5B45, 0x46618A)
_PAINTS = colours(0xC8372D, 0x2A6FB5, 0xECECEC, 0xF2B632, 0x23272E, 0x2E8B73, 0xA9B1BA, 0xE07A35)
_BLACK, _TYRE, _HUB, _GLASS, _HEADLAMP, _TAIL_LAMP = colours(
    0x000000, 0x17181A, 0xB9BEC4, 0x2F4858, 0xFFF4C9, 0xE02A20
)
# The roof's height, then x of the cabin's rear foot, rear top, front top and front foot.
_BODIES = (
    (1.42, -1.55, -0.95, 0.45, 1.15),
    (1.50, -2.05, -1.65, 0.35, 1.10),
    (1.85, -2.10, -2.00, 0.95, 1.55),
)


def _canvas(width_metres: float, height_metres: float, scale: float) -> Canvas:
    width, ground = math.ceil(width_metres * scale), math.ceil(height_metres * scale)
    height = ground + math.ceil(GROUND_MARGIN_METRES * scale)
    return Canvas(width, height, (width / 2, ground), scale)


def person(random: Random, scale: float, leftward: bool) -> list[Sprite]:
    """One sprite for each pose of a walk."""
    outfit = [random.choice(palette) for palette in (_SKIN, _HAIR, _COATS, _TROUSERS)]
    scale *= random.uniform(0.92, 1.06)
    swings = (math.sin(2 * math.pi * pose / WALK_POSES) for pose in range(WALK_POSES))
    return [_walker(scale, swing, *outfit).sprite(leftward) for swing in swings]


def _walker(
    scale: float, swing: float, skin: Colour, hair: Colour, coat: Colour, trousers: Colour
) -> Canvas:
    canvas = _canvas(1.2, 1.9, scale)
    canvas.ellipse((0, 0), (0.42, 0.08), _BLACK, opacity=70)
    for side, light in ((-1, 0.75), (1, 1.0)):
        step = side * swing
        foot = (0.07 * side + 0.22 * step, 0.07)
        knee = (0.07 * side + 0.14 * step + 0.04, 0.48)
        canvas.line([(0.07 * side, 0.9), knee, foot], 0.17, shade(trousers, light))
        canvas.ellipse((foot[0] + 0.04, 0.04), (0.12, 0.05), _TYRE)
    canvas.line([(0, 1.28), (0, 1.0)], 0.4, coat)
    for side, light in ((-1, 0.7), (1, 0.85)):
        hand = (side * (0.25 - 0.07 * swing), 0.86)
        canvas.disc(hand, 0.055, skin)
        canvas.line([(0.17 * side, 1.38), (hand[0], 0.96)], 0.11, shade(coat, light))
    canvas.disc((0, 1.64), 0.14, hair)
    canvas.disc((0.035, 1.6), 0.115, skin)
    return canvas


def car(random: Random, scale: float, leftward: bool) -> list[Sprite]:
    paint = random.choice(_PAINTS)
    roof, rear_foot, rear_top, front_top, front_foot = random.choice(_BODIES)
    canvas = _canvas(4.8, 2.0, scale * random.uniform(0.92, 1.04))
    canvas.ellipse((0, 0.02), (2.3, 0.15), _BLACK, opacity=90)
    cabin = [(rear_foot, 0.9), (rear_top, roof - 0.04), (front_top, roof - 0.04), (front_foot, 0.9)]
    canvas.polygon(cabin, _GLASS)
    canvas.line(cabin, 0.11, paint)
    canvas.line([(-0.2, 0.9), (-0.25, roof - 0.05)], 0.1, paint)
    body = [(-2.1, 0.3), (-2.12, 0.9), (front_foot, 0.9), (2.0, 0.76), (2.12, 0.55), (2.1, 0.3)]
    canvas.polygon(body, paint)
    canvas.line(body, 0.08, paint)
    canvas.rectangle(-2.14, 0.24, 4.28, 0.16, shade(paint, 0.65))
    canvas.line([(-0.2, 0.88), (-0.2, 0.42)], 0.02, shade(paint, 0.65))
    canvas.ellipse((2.0, 0.66), (0.14, 0.07), _HEADLAMP)
    canvas.rectangle(-2.16, 0.66, 0.18, 0.15, _TAIL_LAMP)
    for axle in (-1.3, 1.35):
        canvas.disc((axle, 0.34), 0.35, _TYRE)
        canvas.disc((axle, 0.34), 0.18, _HUB)
    return [canvas.sprite(leftward)]
