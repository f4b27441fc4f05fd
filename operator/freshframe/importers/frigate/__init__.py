"""Reads the configuration of Frigate, from 0.9 to 0.18."""

from freshframe.importers.frigate.cameras import convert

__all__ = ["convert"]
