"""FFmpeg tells of some faults only in its log. That may quote URLs, so it is read, never shown."""

import logging
import re
from typing import Self

import av.logging

logging.getLogger("libav").addHandler(logging.NullHandler())
logging.getLogger("libav").propagate = False
av.logging.set_skip_repeated(False)
av.logging.set_level(av.logging.WARNING)


class FFmpegLog:
    """A context manager that collects the warnings and errors of this thread."""

    def __enter__(self) -> Self:
        self._capture = av.logging.Capture()
        self._entries = self._capture.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        self._capture.__exit__(None, None, None)

    def search(self, pattern: str) -> re.Match[str] | None:
        return re.search(pattern, "\n".join(text for _, _, text in self._entries))

    def clear(self) -> None:
        self._entries.clear()
