"""Kubernetes quantities and durations, as text and as numbers."""

import re
from decimal import Decimal

_SCALES = {"n": Decimal("1e-9"), "u": Decimal("1e-6"), "m": Decimal("1e-3"), "": Decimal(1)}
_SCALES |= {unit: Decimal(1000) ** power for power, unit in enumerate("kMGTPE", 1)}
_SCALES |= {f"{unit}i": Decimal(1024) ** power for power, unit in enumerate("KMGTPE", 1)}
_SECONDS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0}
_MOST_CHARACTERS = 64
"""A number of hundreds of digits would be infinite."""

QUANTITY_PATTERN = r"^([0-9]+(?:\.[0-9]+)?(?:e[0-9]{1,2})?)([numkMGTPE]|[KMGTPE]i)?$"
DURATION_PATTERN = r"^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$"


def parse_quantity(text: str | int) -> float:
    """The value of a quantity such as `250m`, `30M` or `1Gi`."""
    match = re.fullmatch(QUANTITY_PATTERN, str(text))
    if not match or len(match[0]) > _MOST_CHARACTERS:
        raise ValueError(f"{text!r} is not a quantity such as 250m, 30M or 1Gi")
    return float(Decimal(match[1]) * _SCALES[match[2] or ""])


def parse_millis(text: str | int) -> int:
    return round(parse_quantity(text) * 1000)


def parse_duration(text: str) -> float:
    """The seconds in a duration such as `30s` or `1m30s`."""
    if not re.fullmatch(DURATION_PATTERN, text) or len(text) > _MOST_CHARACTERS:
        raise ValueError(f"{text!r} is not a duration such as 500ms, 30s or 5m")
    parts = re.findall(r"([0-9.]+)([a-z]+)", text)
    return sum(float(number) * _SECONDS[unit] for number, unit in parts)


def format_bandwidth(bits_per_second: int) -> str:
    """The shortest exact quantity."""
    for unit, scale in (("G", 10**9), ("M", 10**6), ("k", 10**3)):
        if bits_per_second and bits_per_second % scale == 0:
            return f"{bits_per_second // scale}{unit}"
    return str(bits_per_second)


def parse_bytes(text: str | int | None) -> int:
    return round(parse_quantity(text or 0))


def format_memory(size_bytes: float) -> str:
    return f"{size_bytes / 2**20:.0f}Mi"
