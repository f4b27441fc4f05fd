"""Cameras of every kind behind one interface: the newest frame, and why there is none."""

from freshframe_inference.camera.camera import Camera
from freshframe_inference.camera.file import file_frames
from freshframe_inference.camera.frame import Frame
from freshframe_inference.protocol.address import redact

__all__ = ["Camera", "Frame", "file_frames", "redact"]
