"""Everything that crosses a process boundary between controller, worker, agent and user.

Messages are JSON with camelCase keys. Unknown keys are ignored, so that a controller can drive
workers of the release before it while they are replaced.
"""

from freshframe_inference.protocol.address import may_hold_password
from freshframe_inference.protocol.assignment import (
    DEFAULT_MIN_SCORE,
    FIRM_PROBE_SHARE,
    PROBE_SHARE,
    Agreement,
    Assignment,
    Interest,
    OptionProfile,
    Policy,
    Polygon,
    Profile,
    Setting,
    StreamConfig,
)
from freshframe_inference.protocol.base import (
    AGENT_METRICS_PORT,
    LIFELINE_VARIABLE,
    MAX_FRAME_PIXELS,
    MAX_FRAME_SIDE,
    MAX_MODEL_BYTES,
    MAX_UPLOAD_BYTES,
    WORKER_PORT,
    BadInput,
    Fault,
    Message,
    Role,
    State,
    token_digest,
)
from freshframe_inference.protocol.models import (
    ColorOrder,
    Fit,
    Layout,
    ModelConfig,
    ModelFormat,
    Scaling,
    Task,
    Triple,
)
from freshframe_inference.protocol.report import Report, SourceInfo, Totals
from freshframe_inference.protocol.results import FoundObject, Mask, Result
from freshframe_inference.protocol.sinks import SinkConfig

__all__ = [
    "AGENT_METRICS_PORT",
    "DEFAULT_MIN_SCORE",
    "FIRM_PROBE_SHARE",
    "LIFELINE_VARIABLE",
    "MAX_FRAME_PIXELS",
    "MAX_FRAME_SIDE",
    "MAX_MODEL_BYTES",
    "MAX_UPLOAD_BYTES",
    "PROBE_SHARE",
    "WORKER_PORT",
    "Agreement",
    "Assignment",
    "BadInput",
    "ColorOrder",
    "Fault",
    "Fit",
    "FoundObject",
    "Interest",
    "Layout",
    "Mask",
    "Message",
    "ModelConfig",
    "ModelFormat",
    "OptionProfile",
    "Policy",
    "Polygon",
    "Profile",
    "Report",
    "Result",
    "Role",
    "Scaling",
    "Setting",
    "SinkConfig",
    "SourceInfo",
    "State",
    "StreamConfig",
    "Task",
    "Totals",
    "Triple",
    "may_hold_password",
    "token_digest",
]
