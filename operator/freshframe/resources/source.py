"""Where a stream's pictures come from."""

import json
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from freshframe.resources.base import Part, Reference, rules
from freshframe_inference.protocol import address


def _matches(pattern: str) -> str:
    return f"self.matches({json.dumps(pattern)})"


_URL_RULES = rules(
    (
        f"{_matches(address.LISTED_SCHEME_PATTERN)} || !{_matches(address.ANY_SCHEME_PATTERN)}",
        address.LISTED_SCHEME_RULE,
    ),
    (_matches(address.ONE_LINE_PATTERN), address.ONE_LINE_RULE),
)
Url = Annotated[
    str,
    Field(min_length=1, max_length=address.MAX_URL_CHARACTERS, json_schema_extra=_URL_RULES),
    AfterValidator(address.normalise),
]
_SUBSTREAM_RULES = rules(
    (_matches(address.NETWORK_SCHEME_PATTERN), address.NETWORK_SCHEME_RULE),
    (_matches(address.ONE_LINE_PATTERN), address.ONE_LINE_RULE),
)


class Substream(Part):
    """The same view from the same camera, in fewer pixels."""

    url: Annotated[
        str,
        Field(
            min_length=1, max_length=address.MAX_URL_CHARACTERS, json_schema_extra=_SUBSTREAM_RULES
        ),
        AfterValidator(address.normalise_substream),
    ]
    """An rtsp(s), rtmp(s) or http(s) stream. It uses the source's Secret and transport."""


class Source(Part):
    url: Url
    """An rtsp(s), rtmp(s) or http(s) camera, a file (looped at its own rate), or demo://."""
    substreams: Annotated[tuple[Substream, ...], Field(max_length=address.MAX_SUBSTREAMS)] = ()
    """The camera's smaller streams. The plan opens the cheapest that the scene allows, and boxes
    stay in the pixels of `url`."""
    credentials_secret_ref: Reference | None = None
    """A Secret with the camera's `username` and `password`."""
    transport: Literal["Auto", "TCP", "UDP", "DirectTCP", "DirectUDP"] | None = None
    """How rtsp:// carries the video. Auto, the default, is TCP, or UDP if the camera has no TCP.
    With DirectTCP and DirectUDP, FFmpeg dials the camera itself, and not through our relay."""
    aspect_ratio: (
        Annotated[str, Field(max_length=9, pattern=address.ASPECT_RATIO_PATTERN)] | None
    ) = None
    """The upright picture's true shape, such as "16:9", if the camera declares a wrong one."""

    @property
    def is_path(self) -> bool:
        return not address.split_scheme(self.url)[0]

    def agent_environment(self) -> dict[str, str]:
        """What the agent reads besides `url` and the login. It may hold a password."""
        settings = {
            address.TRANSPORT_VARIABLE: self.transport,
            address.ASPECT_RATIO_VARIABLE: self.aspect_ratio,
            address.SUBSTREAMS_VARIABLE: "\n".join(each.url for each in self.substreams),
        }
        return {name: value for name, value in settings.items() if value}
