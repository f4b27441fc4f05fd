"""Draws a result on its picture."""

import colorsys
import zlib

import cv2
import numpy as np

from freshframe_inference.protocol import FoundObject

from .arrays import Image, Size
from .masks import decode, regrid

_FONT = cv2.FONT_HERSHEY_SIMPLEX


def draw(image: Image, objects: tuple[FoundObject, ...]) -> Image:
    picture = image.copy()
    size = Size(image.shape[1], image.shape[0])
    for found in objects:
        if found.mask:
            covered = regrid(decode(found.mask)[np.newaxis], size)[0]
            picture[covered] = (picture[covered] + np.array(_colour(found.label))) // 2
    weight = max(1, round(max(size) / 900))
    for found in reversed(objects):  # the best ends up on top
        left, top, right, bottom = found.box
        serial = f" #{found.id.rpartition('-')[2]}" if found.id else ""
        colour, text = _colour(found.id or found.label), f"{found.label}{serial} {found.score:.2f}"
        cv2.rectangle(picture, (left, top), (right, bottom), colour, weight)
        (width, height), descent = cv2.getTextSize(text, _FONT, 0.4 * weight, weight)
        left, top = min(left, size.width - width), max(top, height + descent)
        cv2.rectangle(picture, (left, top - height - descent), (left + width, top), colour, -1)
        cv2.putText(
            picture,
            text,
            (left, top - descent),
            _FONT,
            0.4 * weight,
            (0, 0, 0),
            weight,
            cv2.LINE_AA,
        )
    return picture


def _colour(name: str) -> tuple[int, ...]:
    """A light colour that depends on the name alone."""
    hue = zlib.crc32(name.encode()) / 2**32
    return tuple(round(255 * part) for part in colorsys.hsv_to_rgb(hue, 0.7, 1))
