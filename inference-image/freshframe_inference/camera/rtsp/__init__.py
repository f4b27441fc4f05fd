"""RTSP cameras."""
