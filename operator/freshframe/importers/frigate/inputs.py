"""A Frigate camera's inputs, followed through go2rtc to the camera itself."""

import re
from dataclasses import dataclass
from urllib.parse import unquote

from freshframe.importers.draft import StreamUrl
from freshframe.importers.frigate.settings import FrigateSetting, Variables
from freshframe_inference.protocol import BadInput, address
from freshframe_inference.protocol.address import INSECURE_SUFFIX, Login

_RESTREAM = re.compile(r"rtsp://(?:[^/]*@)?(?:127\.0\.0\.1|localhost|\[::1\]):(\d+)/([^?#]+).*")
_LITERAL_LOGIN = re.compile(r"(\w+://)([\w-]+):(\S+)@(.*)", re.ASCII)
"""Frigate escapes the password of such an input itself, so there `%40` is not `@`."""
_USE_RESTREAM = "give --restream HOST to read it from Frigate"


@dataclass(frozen=True)
class Inputs:
    go2rtc: FrigateSetting
    variables: Variables
    restream_host: str | None

    def of(self, camera: FrigateSetting) -> list[StreamUrl]:
        """What Frigate records is the main stream, and what it detects on is a substream."""
        inputs = camera["ffmpeg"]["inputs"].listed()
        by_role = {role.text(): each for each in inputs for role in each["roles"].listed()}
        if len(inputs) == 1:
            by_role["detect"] = inputs[0]
        if "detect" not in by_role:
            raise camera["ffmpeg"]["inputs"].error("none has the role detect")
        detect = by_role["detect"]
        main = by_role.get("record", detect)
        for each in inputs:
            if each is not main and each is not detect:
                each.leave("it is neither recorded nor detected on")
        if main is detect:
            return [self._stream(detect["path"])]
        streams, errors = [], []
        for each in (main, detect):
            try:
                streams.append(self._stream(each["path"]))
            except BadInput as error:
                each.leave(str(error).removeprefix(f"{each}."))
                errors.append(error)
        if not streams:
            raise errors[-1]
        return streams

    def _stream(self, path: FrigateSetting) -> StreamUrl:
        url = self.variables.fill(path).strip()
        if restream := _RESTREAM.fullmatch(url):
            if self.restream_host:
                return self._restreamed(path, port=restream[1], name=restream[2])
            if self.go2rtc["streams"][unquote(restream[2])]:
                return self._source(unquote(restream[2]), seen=())
            raise path.error(f"it is on Frigate's own machine; {_USE_RESTREAM}")
        if literal := _LITERAL_LOGIN.fullmatch(url):
            start, username, password, rest = literal.groups()
            return StreamUrl(_parse(path, start + rest).url, Login(username, password))
        return _parse(path, url)

    def _restreamed(self, path: FrigateSetting, port: str, name: str) -> StreamUrl:
        host, rtsp = str(self.restream_host), self.go2rtc["rtsp"]
        place = host if re.search(r":\d+$", host) else f"{host}:{port}"
        self.go2rtc["streams"][unquote(name)].take()
        username, password = (self.variables.fill(rtsp[key]) for key in ("username", "password"))
        login = Login(username, password) if username else None
        return StreamUrl(_parse(path, f"rtsp://{place}/{name}").url, login)

    def _source(self, name: str, seen: tuple[str, ...]) -> StreamUrl:
        """A go2rtc stream's first source. The others add audio or other codecs."""
        streams = self.go2rtc["streams"]
        first = streams[name].listed()[0]
        text = self.variables.fill(first).strip().removeprefix("ffmpeg:")
        url = re.split(r"#(?=[a-z_]+(?:[=#]|$))(?!.*@)", text, maxsplit=1)[0]
        if re.search("#(rotate|raw)=", text):
            raise first.error(f"go2rtc alters its picture; {_USE_RESTREAM}")
        other = unquote(restream[2]) if (restream := _RESTREAM.fullmatch(url)) else url
        if streams[other] and other not in (*seen, name):
            return self._source(other, (*seen, name))
        scheme, rest = address.split_scheme(url)
        if scheme == "rtspx":  # go2rtc's name for RTSP over TLS with any certificate
            return _parse(first, f"rtsps://{rest}{INSECURE_SUFFIX}")
        if restream or scheme not in address.DEFAULT_PORTS:
            raise first.error(f"only go2rtc can open it; {_USE_RESTREAM}")
        return _parse(first, url)


def _parse(setting: FrigateSetting, url: str) -> StreamUrl:
    if not address.split_scheme(url)[0] and not url.startswith("/"):
        raise setting.error("must be a URL, or a file's whole path")
    try:
        return StreamUrl.parse(url)
    except BadInput as error:
        raise setting.error(str(error)) from None
