"""What a schema cannot see: addresses that never open, and shapes that never count.

The models let these pass, since an earlier release may have stored them.
"""

import re
from collections.abc import Iterator, Sequence

from freshframe.resources.manifests import Object
from freshframe.resources.model import InferenceModel
from freshframe.resources.preset import StreamPreset
from freshframe.resources.stream import Line, Region, VideoStream
from freshframe_inference.protocol import BadInput, address

_STEPS_ALONG_A_LINE = 200


def refusals(thing: Object) -> Iterator[str]:
    for field, url in _urls(thing):
        try:
            address.check(url)
        except BadInput as error:
            problem = str(error) if "source" in field else "has no valid host and port"
            yield f"{thing.kind} {thing.metadata.name}: spec.{field}: {problem}"


def warnings(stream: VideoStream) -> Iterator[str]:
    """The parts that have no effect. The rest of the stream works."""
    spec, start = stream.spec, f"VideoStream {stream.name}: spec"
    shapes = {"zones": spec.zones, "ignore": spec.ignore, "privacyMasks": spec.privacy_masks}
    for field, regions in shapes.items():
        for region in regions:
            if not _has_area(region):
                yield f"{start}.{field}: {region.name} has no area, so nothing is ever in it"
    for line in spec.lines:
        points = [each for each in _along(line) if not spec.zones or _is_in(each, spec.zones)]
        if all(_is_in(each, spec.ignore) for each in points):
            where = "in an ignored region" if points else "outside every zone"
            yield f"{start}.lines: {line.name} is {where}, so it counts nothing"
    for label in spec.class_min_score_percent:
        if spec.classes and label not in spec.classes:
            yield f"{start}.classMinScorePercent: {label!r} is not in spec.classes"


def _urls(thing: Object) -> Iterator[tuple[str, str]]:
    if isinstance(thing, InferenceModel) and thing.spec.source.url:
        yield "source.url", thing.spec.source.url
    if isinstance(thing, VideoStream):
        yield "source.url", thing.spec.source.url
        for number, substream in enumerate(thing.spec.source.substreams):
            yield f"source.substreams[{number}].url", substream.url
    if isinstance(thing, VideoStream | StreamPreset):
        for number, sink in enumerate(thing.spec.sinks):
            if sink.mqtt:  # a broker's host and port have the same form
                yield f"sinks[{number}].mqtt.url", re.sub("^mqtt", "http", sink.mqtt.url)
            if sink.webhook:
                yield f"sinks[{number}].webhook.url", sink.webhook.url


def _has_area(region: Region) -> bool:
    """Corners are whole percents, so any area shows between two rows of them."""
    rows = (_crossings(region, y + 0.5) for y in range(100))
    return any(sum(xs[1::2]) - sum(xs[::2]) > 1e-6 for xs in rows)


def _along(line: Line) -> Iterator[tuple[float, float]]:
    (x0, y0), (x1, y1) = line.points
    for step in range(_STEPS_ALONG_A_LINE):
        part = (step + 0.5) / _STEPS_ALONG_A_LINE
        yield x0 + part * (x1 - x0), y0 + part * (y1 - y0)


def _is_in(point: tuple[float, float], regions: Sequence[Region]) -> bool:
    return any(sum(x < point[0] for x in _crossings(each, point[1])) % 2 for each in regions)


def _crossings(region: Region, y: float) -> list[float]:
    """Where its edges meet that row, from the left."""
    edges = zip(region.polygon, (*region.polygon[1:], region.polygon[0]), strict=True)
    return sorted(
        x0 + (y - y0) * (x1 - x0) / (y1 - y0)
        for (x0, y0), (x1, y1) in edges
        if (y0 < y) != (y1 < y)
    )
