"""The custom resources: the one source of the CRDs, the reference page and `validate`."""

from freshframe.resources.base import API_VERSION, GROUP, VERSION, Condition, Metadata
from freshframe.resources.model import InferenceModel
from freshframe.resources.pool import EdgePool, EdgePoolStatus
from freshframe.resources.preset import StreamPreset
from freshframe.resources.rule import AlertRule, AlertRuleStatus
from freshframe.resources.stream import VideoStream
from freshframe.resources.stream_status import VideoStreamStatus

__all__ = [
    "API_VERSION",
    "GROUP",
    "VERSION",
    "AlertRule",
    "AlertRuleStatus",
    "Condition",
    "EdgePool",
    "EdgePoolStatus",
    "InferenceModel",
    "Metadata",
    "StreamPreset",
    "VideoStream",
    "VideoStreamStatus",
]
