"""`demo://`: drawn street scenes with exact ground truth, so that nothing need be fetched."""

import cv2

from freshframe_inference.camera.demo.scene import CLASSES, Street, TrueObject
from freshframe_inference.camera.demo.source import FRAME_RATE, Demo
from freshframe_inference.camera.demo.view import VIEWS, View

__all__ = ["CLASSES", "FRAME_RATE", "VIEWS", "Demo", "Street", "TrueObject", "View"]

# OpenCV sizes its pool from the host, whatever our CPU share is.
cv2.setNumThreads(1)
