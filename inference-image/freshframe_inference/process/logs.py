"""The logs of every program: one JSON object a line, on standard error."""

import logging
import os

from pythonjsonlogger.core import RESERVED_ATTRS
from pythonjsonlogger.json import JsonFormatter

from freshframe_inference.protocol.base import BadInput

_LEVELS = ("DEBUG", "INFO", "WARNING", "ERROR")


def configure() -> None:
    """Log from the level in FRESHFRAME_LOG_LEVEL. What a call gives as `extra` becomes fields."""
    level = os.environ.get("FRESHFRAME_LOG_LEVEL", "").upper() or "INFO"
    if level not in _LEVELS:
        raise BadInput("BadLogLevel", f"FRESHFRAME_LOG_LEVEL must be one of {', '.join(_LEVELS)}")
    handler = logging.StreamHandler()
    handler.setFormatter(
        JsonFormatter(
            ["levelname", "name", "message"],
            rename_fields={"levelname": "level", "name": "logger", "exc_info": "exception"},
            reserved_attrs=[*RESERVED_ATTRS, "color_message", "settings", "k8s_skip"],
            timestamp="time",
        )
    )
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    # At DEBUG these print whole requests and objects, and so tokens and camera passwords.
    for library in ("kopf", "kubernetes", "urllib3", "uvicorn", "websockets"):
        logging.getLogger(library).setLevel(max(logging.root.level, logging.WARNING))
