"""Colours that no scene has, by which a picture betrays what it should not show."""

import io

import av
import cv2
import numpy as np

MAGENTA, GREEN = (255, 0, 255), (0, 255, 0)


def images_in(data):
    """Of a JPEG or an MP4."""
    if data.startswith(b"\xff\xd8"):
        return [cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)]
    with av.open(io.BytesIO(data), options={"ignore_editlist": "1"}) as container:
        return [frame.to_ndarray(format="bgr24") for frame in container.decode(video=0)]


def shows(data, colour):
    images = images_in(data)
    assert images
    low, high = np.subtract(colour, 70), np.add(colour, 70)
    return any(cv2.inRange(image, low, high).any() for image in images)
