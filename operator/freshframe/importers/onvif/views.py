"""A camera's profiles as VideoStreams: one for each view, with its substreams."""

import math
import re

from freshframe.importers.draft import Draft, unused_name
from freshframe.importers.onvif.camera import CameraDescription, MediaProfile
from freshframe.resources.stream import STREAM_NAME_PATTERN
from freshframe_inference.protocol import BadInput
from freshframe_inference.protocol.address import Address


def add_camera(draft: Draft, name: str, camera: Address, answer: CameraDescription) -> None:
    draft.left_out += answer.left_out
    draft.notes += answer.notes
    for view in dict.fromkeys(profile.view for profile in answer.profiles):
        profiles = _largest_first([p for p in answer.profiles if p.view == view])
        unused = name
        if name in draft.stream_names or not re.fullmatch(STREAM_NAME_PATTERN, name):
            unused = unused_name(name, "camera", draft.stream_names)
        try:
            if twin := draft.stream_at(profiles[0].stream.url):
                raise BadInput("InvalidURL", f"its URL is that of {twin}; check which it shows")
            draft.add_stream(unused, [profile.stream for profile in profiles], {})
        except BadInput as error:
            draft.left_out.append(f"a view of {camera.name}: {error}")
            continue
        sizes = (
            "x".join(map(str, p.size or ())) or "a size that it does not tell" for p in profiles
        )
        draft.notes.append(f"{unused}: {camera.name} offers {', '.join(sizes)}")


def _largest_first(profiles: list[MediaProfile]) -> list[MediaProfile]:
    """One of each size. JPEG takes many times the bandwidth, so it is the last choice."""
    video = [profile for profile in profiles if profile.encoding != "JPEG"] or profiles
    by_size = {profile.size: profile for profile in reversed(video) if profile.size}
    known = [by_size[size] for size in sorted(by_size, key=math.prod, reverse=True)]
    unknown = [profile for profile in video if not profile.size]
    # Cameras list their main stream first, and it is seldom smaller than the view.
    largest = max(map(math.prod, by_size), default=0)
    if unknown and (unknown[0] is video[0] or largest < math.prod(video[0].view_size or (0,))):
        return [unknown[0], *known, *unknown[1:]]
    return known + unknown
