"""Fuzz the reading of an ONVIF camera's replies. Nothing is sent. Needs atheris.

python hack/fuzz/onvif_replies.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import asyncio
import contextlib
import sys
from xml.etree.ElementTree import Element

import aiohttp  # noqa: F401 (imported first, so that it is not instrumented)
import atheris
from edits import FLAGS, edited

with atheris.instrument_imports(include=["freshframe", "freshframe_inference"]):
    from freshframe.importers.draft import Draft
    from freshframe.importers.onvif import soap
    from freshframe.importers.onvif.camera import Interview
    from freshframe.importers.onvif.views import add_camera
    from freshframe_inference.protocol import Fault
    from freshframe_inference.protocol.address import Address

CANARY = "Zq9Zq9"
CAMERA = Address.parse(f"http://u:{CANARY}@cam")
SOURCE = '<SourceToken>s</SourceToken><Bounds x="0" y="0" width="9" height="9"/>'
REPLIES = {
    "GetSystemDateAndTime": "<DaylightSavings>true</DaylightSavings><TZ>IST-5:30</TZ>"
    "<LocalDateTime><Year>2026</Year><Month>1</Month><Day>2</Day>"
    "<Hour>3</Hour><Minute>4</Minute><Second>5</Second></LocalDateTime>",
    "GetServices": "<Service><Namespace>http://www.onvif.org/ver20/media/wsdl</Namespace>"
    "<XAddr>http://other:81/m</XAddr></Service>",
    "GetCapabilities": "<Media><XAddr>http://cam/m</XAddr></Media>",
    "GetProfiles": f'<Profiles token="a"><Configurations><VideoSource>{SOURCE}</VideoSource>'
    "<VideoEncoder><Encoding>H265</Encoding><Resolution><Width>8</Width><Height>8</Height>"
    '</Resolution></VideoEncoder></Configurations></Profiles><Profiles token="b">'
    f"<VideoSourceConfiguration>{SOURCE}</VideoSourceConfiguration></Profiles>",
    "GetStreamUri": "<Uri>rtsp://u:p@other:554/main?a=b</Uri>",
}
SAMPLES = {
    name: f"<E><Body><{name}Response>{reply}</{name}Response></Body></E>"
    for name, reply in REPLIES.items()
}
SAMPLES["Date"] = "Fri, 02 Jan 2026 03:04:05 GMT"
WORDS = ("9" * 5000, "-1", "9999", "[::1]", "&#10;", "&amp;", "<!DOCTYPE a>", "<a/>", "@", "²", "٣")
LOOP = asyncio.new_event_loop()


class Replaying(soap.Session):
    def __init__(self, replies: dict[str, bytes]) -> None:
        super().__init__(CAMERA, None)
        self._replies = replies

    async def _post(self, url: str, _: str, operation: str, *rest: str) -> tuple[int, str, Element]:
        assert url.partition("://")[2].startswith("cam")
        return 200, self._replies["Date"].decode("latin-1"), soap.parse(self._replies[operation])


def check(data: bytes) -> None:
    """One reply is changed. It gives a fault or manifests, and shows no password."""
    replies, draft = {name: text.encode() for name, text in SAMPLES.items()}, Draft()
    name = list(SAMPLES)[int.from_bytes(data[:1]) % len(SAMPLES)]
    replies[name] = edited([SAMPLES[name]], WORDS, data)
    with contextlib.suppress(Fault):
        answer = LOOP.run_until_complete(Interview(CAMERA, Replaying(replies)).describe())
        add_camera(draft, "a", CAMERA, answer)
    assert CANARY not in f"{draft.public} {draft.notes} {draft.left_out}"


if __name__ == "__main__":
    atheris.Setup([*sys.argv, *FLAGS], check)
    atheris.Fuzz()
