"""Boxes, pixels and regions of a frame."""
