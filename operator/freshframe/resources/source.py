"""Where a stream's pictures come from."""

import re
from typing import Annotated

from pydantic import Field, field_validator

from freshframe.resources.base import Part, Reference, rules

_HAS_SCHEME = "^[A-Za-z][A-Za-z0-9+.-]*:/"
_LISTED_SCHEME = "^(rtsps?|https?|file|demo|v4l2)://"
_SCHEMES = "must be a file's path, or start with rtsp://, rtsps://, http://, https://, file://, "
_SCHEMES += "v4l2:// or demo://"
_URL_RULE = rules(
    (f"self.matches('{_LISTED_SCHEME}') || !self.matches('{_HAS_SCHEME}')", _SCHEMES),
)


class Source(Part):
    url: Annotated[str, Field(min_length=1, max_length=2048, json_schema_extra=_URL_RULE)]
    """An rtsp(s) or http(s) camera, a file (looped at its own rate), or demo://."""
    credentials_secret_ref: Reference | None = None
    """A Secret with the camera's `username` and `password`."""

    @field_validator("url")
    @classmethod
    def _listed_scheme(cls, url: str) -> str:
        if re.match(_HAS_SCHEME, url) and not re.match(_LISTED_SCHEME, url):
            raise ValueError(_SCHEMES)
        if re.search(r"[\x00-\x1f]", url):
            raise ValueError("must hold no control characters")
        return url

    @property
    def is_path(self) -> bool:
        return not re.match(_HAS_SCHEME, self.url)
