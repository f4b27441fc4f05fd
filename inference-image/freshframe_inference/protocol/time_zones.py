"""Time zones by name."""

from zoneinfo import ZoneInfo

from freshframe_inference.protocol.base import BadInput


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        message = f"there is no time zone {name[:64]!r}; give one such as Europe/Berlin"
        raise BadInput("UnknownTimeZone", message) from None
