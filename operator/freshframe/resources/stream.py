"""VideoStream: one camera, and what is wanted from it."""

import contextlib
import re
from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum
from operator import attrgetter
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    field_validator,
    model_validator,
)

from freshframe.resources.base import (
    SET,
    Metadata,
    Name,
    Part,
    Percent,
    Resource,
    ShortName,
    Text,
    distinct,
    keyed_by,
    rules,
)
from freshframe.resources.model import InferenceModel
from freshframe.resources.pods import Pods
from freshframe.resources.sinks import Sink
from freshframe.resources.source import Source
from freshframe.resources.stream_status import VideoStreamStatus
from freshframe.resources.units import DURATION_PATTERN, parse_duration
from freshframe_inference import protocol
from freshframe_inference.protocol import Policy, Task
from freshframe_inference.protocol.alerts import RuleConfig, Trigger
from freshframe_inference.protocol.events import EventConfig, Point

STREAM_NAME_PATTERN = r"^[a-z]([-a-z0-9]{0,46}[a-z0-9])?$"
STREAM_NAME_RULE = (
    "a stream's name names its Service and pods: at most 48 lower-case letters, digits and "
    "dashes, starting with a letter"
)
_DEFAULT_RESOLUTIONS = (160, 192, 256, 320, 416, 640)
_REGION_RESOLUTIONS = (128, 960, 1280, 1920, 3840)
_SIZE_RULE = "each least size must be below the greatest"
_Resolution = Annotated[StrictInt, Field(ge=32, le=4096)]
_Threshold = Annotated[StrictInt, Field(ge=1, le=100)]
_Point = Annotated[tuple[Percent, ...], Field(min_length=2, max_length=2)]
_DisplayName = Annotated[str, Field(min_length=1, max_length=63)]
_by_name = distinct(attrgetter("name"))


class Region(Part):
    """A part of the picture."""

    name: ShortName
    """The region's name in results and topics."""
    display_name: _DisplayName | None = None
    """A name in any script, which the dashboard shows."""
    polygon: Annotated[tuple[_Point, ...], Field(min_length=3, max_length=64)]
    """Corners as [x, y], in percent of the upright frame from its top left."""

    def fractions(self) -> protocol.Polygon:
        return tuple((x / 100, y / 100) for x, y in self.polygon)


class Zone(Region):
    """A part of the picture in which objects are counted."""

    model_config = ConfigDict(from_attributes=True)

    dwell: Annotated[str, Field(max_length=32, pattern=DURATION_PATTERN)] | None = None
    """An object that stays this long, such as 30s, gives a Dwelled event."""


class Line(Part):
    """A line at which crossings are counted."""

    name: ShortName
    """The line's name in events and counts."""
    display_name: _DisplayName | None = None
    """A name in any script, which the dashboard shows."""
    points: Annotated[tuple[_Point, ...], Field(min_length=2, max_length=2)]
    """Its ends as [x, y], in percent like a zone's corners. Forward is from left to right across
    a line that is drawn from top to bottom."""
    count_since: (
        Annotated[str, Field(max_length=40, json_schema_extra={"format": "date-time"})] | None
    ) = None
    """Set it to the present time, such as 2026-12-20T10:00:00Z, to reset the totals that the
    stream publishes. The history keeps its counts."""

    @field_validator("count_since", mode="before")
    @classmethod
    def _is_a_time(cls, given: object) -> object:
        """YAML makes a time of it, unless it is in quotes."""
        text = given.isoformat() if isinstance(given, datetime) else given
        with contextlib.suppress(TypeError, ValueError):
            if text is None or datetime.fromisoformat(str(text)).tzinfo:
                return text
        raise ValueError("must be a time with its offset, such as 2026-12-20T10:00:00Z")

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.points[0] == self.points[1]:
            raise ValueError("a line's two points must differ")
        return self

    def fractions(self) -> tuple[Point, Point]:
        start, end = ((x / 100, y / 100) for x, y in self.points)
        return start, end


_NAMED = Field(max_length=32, json_schema_extra=keyed_by("name"))


class Agreement(Part):
    min_f1_percent: _Threshold = 60
    """The least F1, by class name, of boxes and instances."""
    match_iou_percent: _Threshold = 50
    """The overlap at which two objects are the same."""
    min_mean_iou_percent: _Threshold = 60
    """The least mean IoU of semantic masks."""
    score_margin_percent: Percent = 10
    """An object this near its score threshold, for either side, is forgiven."""


class Mode(StrEnum):
    WATCH = "Watch"
    FRAME_BY_FRAME = "FrameByFrame"


class ViewCheck(StrEnum):
    COVERED = "Covered"
    MOVED = "Moved"


class ObjectSize(Part):
    model_config = ConfigDict(
        json_schema_extra=rules(
            (
                "self.minWidthPercent < self.maxWidthPercent && "
                "self.minHeightPercent < self.maxHeightPercent",
                _SIZE_RULE,
            )
        )
    )

    min_width_percent: Percent = 0
    """The least width, in percent of the frame's."""
    max_width_percent: _Threshold = 100
    """The greatest width."""
    min_height_percent: Percent = 0
    """The least height, in percent of the frame's."""
    max_height_percent: _Threshold = 100
    """The greatest height."""

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if (
            self.min_width_percent >= self.max_width_percent
            or self.min_height_percent >= self.max_height_percent
        ):
            raise ValueError(_SIZE_RULE)
        return self


class _Camera(Part):
    source: Source
    """The camera."""
    suspend: StrictBool = False
    """Close the camera's connection and free its share. What it has learned and counted is kept."""
    privacy_masks: Annotated[tuple[Region, ...], _NAMED, _by_name] = ()
    """Regions that the agent paints grey before any picture or clip leaves it."""
    zones: Annotated[tuple[Zone, ...], _NAMED, _by_name] = ()
    """If given, only objects whose bottom centre is in a zone are reported."""
    ignore: Annotated[tuple[Region, ...], _NAMED, _by_name] = ()
    """Regions in which nothing is reported."""
    lines: Annotated[tuple[Line, ...], _NAMED, _by_name] = ()
    """An object whose bottom centre crosses one gives a LineCrossed event. If there are zones,
    a line counts only inside them."""


class StreamSettings(Part):
    """What a StreamPreset can give too."""

    task: Task = Task.DETECTION
    """What to find."""
    mode: Mode = Mode.WATCH
    """Watch looks only where the picture changes, and follows objects in between. FrameByFrame
    runs the model on whole frames, and remembers nothing between them."""
    models: Annotated[tuple[Name, ...], Field(max_length=8, json_schema_extra=SET), distinct()] = ()
    """The InferenceModels to choose from. By default your own models of the task; with none,
    yolox-nano. For demo:// the default is the two demo detectors."""
    resolutions: Annotated[
        tuple[_Resolution, ...],
        Field(min_length=1, max_length=16, json_schema_extra=SET),
        distinct(),
    ] = _DEFAULT_RESOLUTIONS
    """The long sides to choose from, in pixels. None is used above the source's. In Watch
    mode one is the most at which a region is seen, and the default list runs from 128 to 3840."""
    policies: Annotated[
        tuple[Policy, ...], Field(min_length=1, max_length=3, json_schema_extra=SET), distinct()
    ] = tuple(Policy)
    """The queue policies to choose from."""
    classes: Annotated[
        tuple[Text, ...], Field(max_length=256, json_schema_extra=SET), distinct()
    ] = ()
    """The class names to report. By default all."""
    class_aliases: Annotated[dict[str, Text], Field(max_length=256)] = Field({})
    """The stream's own name for a model's class, such as {"cell phone": "car"}. Classes, scores,
    results and events all use the new name. Each name is mapped once."""
    min_score_percent: _Threshold = round(protocol.DEFAULT_MIN_SCORE * 100)
    """The score below which an object is not reported."""
    class_min_score_percent: Annotated[dict[str, _Threshold], Field(max_length=256)] = Field({})
    """That score for single classes, by name."""
    min_still_score_percent: _Threshold = round(protocol.DEFAULT_MIN_STILL_SCORE * 100)
    """In Watch mode, the score that an object needs if it has never been seen to move."""
    object_size: ObjectSize = ObjectSize()
    """Objects of any other size are not reported."""
    event_pictures: StrictBool = True
    """Take a picture of each object for its events, paid from the stream's bandwidth. False also
    forbids the pictures and clips of alerts."""
    view_checks: Annotated[
        tuple[ViewCheck, ...], Field(max_length=2, json_schema_extra=SET), distinct()
    ] = tuple(ViewCheck)
    """The faults of the view that the condition ViewClear tells of. Leave out Moved for a camera
    that is meant to turn."""
    weight: Annotated[StrictInt, Field(ge=1, le=1000)] = 1
    """How much this stream's freshness counts. When there is no room, the lowest weights wait."""
    min_accuracy_percent: Percent | None = None
    """A floor for this stream alone, on top of the pool's."""
    agreement: Agreement = Agreement()
    """When a frame agrees with the reference: the strongest model at the highest resolution."""
    audits: StrictBool = True
    """False gives live frames all of the stream's shares. Its accuracy is then unknown and the
    plan learns nothing of it, so give it one model and one resolution."""
    sinks: Annotated[
        tuple[Sink, ...], Field(max_length=8, json_schema_extra=keyed_by("name")), _by_name
    ] = ()
    """Where results and events are sent."""


_SETTINGS = tuple(str(field.alias) for field in StreamSettings.model_fields.values())


def _is_a_setting(name: str) -> str:
    if name not in _SETTINGS:
        raise ValueError(f"must be one of {', '.join(_SETTINGS)}")
    return name


_SettingName = Annotated[
    str, Field(json_schema_extra={"enum": [*_SETTINGS]}), AfterValidator(_is_a_setting)
]


class VideoStreamSpec(StreamSettings, _Camera):
    overrides: Annotated[
        tuple[_SettingName, ...], Field(max_length=32, json_schema_extra=SET), distinct()
    ] = ()
    """The fields that keep their default against a StreamPreset. Any other value wins by itself."""
    pool: Name = "default"
    """The EdgePool that serves the stream."""
    pods: Pods = Pods()
    """Pod settings, over the pool's."""

    @property
    def tracks_objects(self) -> bool:
        return self.mode is Mode.WATCH and self.task is not Task.SEMANTIC_SEGMENTATION

    @property
    def view_triggers(self) -> tuple[Trigger, ...]:
        return tuple(Trigger(f"Camera{check}") for check in self.view_checks)

    @property
    def masks(self) -> tuple[protocol.Polygon, ...]:
        return tuple(region.fractions() for region in self.privacy_masks)

    @property
    def contradiction(self) -> str | None:
        wants_events = (
            self.lines
            or any(zone.dwell for zone in self.zones)
            or any(sink.events for sink in self.sinks)
        )
        if wants_events and not self.tracks_objects:
            return (
                "lines, dwell and a sink's events need tracked objects, which mode FrameByFrame "
                "and task SemanticSegmentation do not give"
            )
        return None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.contradiction:
            raise ValueError(self.contradiction)
        return self


class VideoStream(Resource):
    """One camera, kept as fresh as its pool allows."""

    kind: Literal["VideoStream"] = "VideoStream"
    spec: VideoStreamSpec
    """The camera and the choices that the planner has."""
    status: VideoStreamStatus = VideoStreamStatus()
    """What the stream was given, and how it fares."""

    @field_validator("metadata")
    @classmethod
    def _fits_a_service(cls, metadata: Metadata) -> Metadata:
        if not re.fullmatch(STREAM_NAME_PATTERN, metadata.name):
            raise ValueError(STREAM_NAME_RULE)
        return metadata

    @property
    def namespace(self) -> str:
        return self.metadata.namespace or "default"

    @property
    def key(self) -> str:
        return f"{self.namespace}/{self.name}"

    def config(
        self, models: Sequence[InferenceModel], alert_rules: Sequence[RuleConfig] = ()
    ) -> protocol.StreamConfig:
        """The stream as its worker is told of it. That leaves out the camera's address."""
        spec, size = self.spec, self.spec.object_size
        by_default = tuple(sorted(spec.resolutions)) == _DEFAULT_RESOLUTIONS
        in_regions = by_default and spec.task is not Task.SEMANTIC_SEGMENTATION
        watch = protocol.Watch(resolutions=_REGION_RESOLUTIONS if in_regions else ())
        return protocol.StreamConfig(
            name=self.name,
            namespace=self.namespace,
            task=spec.task,
            models=tuple(model.config() for model in models),
            resolutions=tuple(sorted(spec.resolutions)),
            interest=protocol.Interest(
                classes=spec.classes,
                class_aliases=spec.class_aliases,
                min_score=spec.min_score_percent / 100,
                class_min_scores={k: v / 100 for k, v in spec.class_min_score_percent.items()},
                zones={zone.name: zone.fractions() for zone in spec.zones},
                ignore=tuple(region.fractions() for region in spec.ignore),
                min_still_score=spec.min_still_score_percent / 100,
                min_size=(size.min_width_percent / 100, size.min_height_percent / 100),
                max_size=(size.max_width_percent / 100, size.max_height_percent / 100),
            ),
            agreement=protocol.Agreement(
                **{name.removesuffix("_percent"): value / 100 for name, value in spec.agreement}
            ),
            audits=spec.audits,
            masks=spec.masks,
            rules=tuple(alert_rules),
            view_checks=spec.view_triggers,
            sinks=tuple(sink.config() for sink in spec.sinks),
            watch=watch if spec.mode is Mode.WATCH else None,
            events=EventConfig(
                lines={line.name: line.fractions() for line in spec.lines},
                dwell_seconds={z.name: parse_duration(z.dwell) for z in spec.zones if z.dwell},
                pictures=spec.event_pictures,
                count_since={
                    each.name: each.count_since for each in spec.lines if each.count_since
                },
            ),
        )
