"""Finds ONVIF cameras, and asks them for their streams."""
