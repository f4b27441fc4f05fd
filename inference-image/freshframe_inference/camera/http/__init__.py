"""Cameras that are reached by HTTP: MJPEG, snapshots, HLS and containers."""
