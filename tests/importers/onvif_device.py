"""An ONVIF camera's device and media services, with the logins that the specification has."""

import base64
import hashlib
import re
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from xml.etree import ElementTree
from xml.sax.saxutils import escape

USERNAME, PASSWORD = "viewer", "p@ss#w/rd?%40 +<&"
_ENVELOPE = (
    '<s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope"'
    ' xmlns:d="http://www.onvif.org/ver10/device/wsdl" xmlns:t="http://www.onvif.org/ver10/schema"'
    ' xmlns:m="http://www.onvif.org/ver10/media/wsdl" xmlns:ter="http://www.onvif.org/ver10/error"'
    ' xmlns:n="http://www.onvif.org/ver20/media/wsdl">'
    "<s:Body>{}</s:Body></s:Envelope>"
)
_REFUSAL = (
    "<s:Fault><s:Code><s:Value>s:Sender</s:Value><s:Subcode><s:Value>ter:NotAuthorized</s:Value>"
    '</s:Subcode></s:Code><s:Reason><s:Text xml:lang="en">No</s:Text></s:Reason></s:Fault>'
)
_SERVICES = {
    "d": "http://www.onvif.org/ver10/device/wsdl",
    "m": "http://www.onvif.org/ver10/media/wsdl",
    "n": "http://www.onvif.org/ver20/media/wsdl",
}


def profile(url, width, height, source="lens", encoding="H264"):
    return {"url": url, "width": width, "height": height, "source": source, "encoding": encoding}


class OnvifDevice(ThreadingHTTPServer):
    """`login` is "token" (WS-Security), "digest" (HTTP), or None. With `page`, it is no camera.

    `media` has "m" for Media1 and "n" for Media2. With "", it has Media1 and no GetServices.
    `clock` says how it tells the time without a login: by "utc", "local" and the "header".
    """

    def __init__(self, profiles=(), login="token", skew=0, host="127.0.0.1", told=None, **habits):
        super().__init__((host, 0), _Handler)
        self.profiles, self.login, self.skew = profiles, login, skew
        self.page, self.media = habits.get("page"), habits.get("media", "")
        self.clock = habits.get("clock", "utc header")
        self.address = f"{host}:{self.server_port}"
        self.told = told or self.address
        self.refusals = 0

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()

    def now(self):
        return datetime.now(UTC) + timedelta(seconds=self.skew)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if self.server.page is not None:
            return self.wfile.write(self.server.page)
        request = ElementTree.fromstring(body)
        call = request.find("{*}Body")[0]
        operation = call.tag.partition("}")[2]
        if self.server.login == "digest" and not self._digest_is_right():
            self.server.refusals += "Authorization" in self.headers
            return self._send(401, "", 'Digest realm="camera", nonce="abc", qop="auth"')
        tells_time = operation == "GetSystemDateAndTime" and self.server.clock not in ("header", "")
        if self.server.login == "token" and not (tells_time or self._token_is_right(request)):
            self.server.refusals += request.find(".//{*}UsernameToken") is not None
            return self._send(400, _ENVELOPE.format(_REFUSAL))
        (prefix,) = (key for key, name in _SERVICES.items() if call.tag.startswith(f"{{{name}}}"))
        if self.path != ("/onvif/device_service" if prefix == "d" else f"/onvif/{prefix}"):
            return self._send(404, "")
        if (prefix != "d" and not self.server.profiles) or not (
            answer := getattr(self, operation)(call, prefix)
        ):
            return self._send(400, _ENVELOPE.format(_REFUSAL.replace("NotAuthorized", "NoAction")))
        tag = f"{prefix}:{operation}Response"
        return self._send(200, _ENVELOPE.format(f"<{tag}>{answer}</{tag}>"))

    def date_time_string(self, timestamp=None):
        tells = "header" in self.server.clock
        return super().date_time_string(self.server.now().timestamp()) if tells else ""

    def GetSystemDateAndTime(self, call, prefix):
        tag, ahead = ("UTC", 0) if "utc" in self.server.clock else ("Local", 6.5)
        return (self.server.now() + timedelta(hours=ahead)).strftime(
            "<d:SystemDateAndTime><t:DateTimeType>Manual</t:DateTimeType>"
            "<t:DaylightSavings>true</t:DaylightSavings>"
            f"<t:TimeZone><t:TZ>IST-5:30</t:TZ></t:TimeZone><t:{tag}DateTime>"
            "<t:Time><t:Hour>%H</t:Hour><t:Minute>%M</t:Minute><t:Second>%S</t:Second></t:Time>"
            "<t:Date><t:Year>%Y</t:Year><t:Month>%m</t:Month><t:Day>%d</t:Day></t:Date>"
            f"</t:{tag}DateTime></d:SystemDateAndTime>"
        )

    def GetServices(self, call, prefix):
        return "".join(
            f"<d:Service><d:Namespace>{_SERVICES[key]}</d:Namespace>"
            f"<d:XAddr>http://{self.server.told}/onvif/{key}</d:XAddr></d:Service>"
            for key in self.server.media
        )

    def GetCapabilities(self, call, prefix):
        media = (
            f"<t:Media><t:XAddr>http://{self.server.told}/onvif/m</t:XAddr>"
            "<t:StreamingCapabilities/></t:Media>"
        )
        return f"<d:Capabilities>{media * (self.server.media != 'n')}</d:Capabilities>"

    def GetProfiles(self, call, prefix):
        return "".join(
            f'<{prefix}:Profiles token="{token}"><t:Name>p</t:Name>'
            f"{self._configurations(each, call, prefix) if each else ''}</{prefix}:Profiles>"
            for token, each in enumerate(self.server.profiles)
        )

    def _configurations(self, p, call, prefix):
        tag = "t:Video{}Configuration" if prefix == "m" else "n:Video{}"
        source = (
            f'<{tag.format("Source")} token="s"><t:Name>s</t:Name><t:UseCount>1</t:UseCount>'
            f"<t:SourceToken>{p['source']}</t:SourceToken>"
            f'<t:Bounds x="0" y="0" width="1920" height="1080"/></{tag.format("Source")}>'
        )
        encoder = (
            f'<{tag.format("Encoder")} token="e"><t:Name>e</t:Name><t:UseCount>1</t:UseCount>'
            f"<t:Encoding>{p['encoding']}</t:Encoding><t:Resolution><t:Width>{p['width']}</t:Width>"
            f"<t:Height>{p['height']}</t:Height></t:Resolution><t:Quality>4</t:Quality>"
            f"</{tag.format('Encoder')}>"
        )
        if prefix == "m":
            return source + encoder * (p["encoding"] != "H265")
        asked = call.findtext("{*}Type") == "All"
        return f"<n:Configurations>{source}{encoder}</n:Configurations>" * asked

    def GetStreamUri(self, call, prefix):
        url = escape(self.server.profiles[int(call.findtext("{*}ProfileToken"))]["url"])
        if prefix == "n":
            return f"<n:Uri>{url}</n:Uri>"
        return f"<m:MediaUri><t:Uri>{url}</t:Uri></m:MediaUri>"

    def _token_is_right(self, request):
        username, digest, nonce, created = (
            request.findtext(f".//{{*}}UsernameToken/{{*}}{name}")
            for name in ("Username", "Password", "Nonce", "Created")
        )
        if username != USERNAME:
            return False
        right = hashlib.sha1(base64.b64decode(nonce) + (created + PASSWORD).encode()).digest()
        off = abs(datetime.fromisoformat(created) - self.server.now())
        return base64.b64decode(digest) == right and off < timedelta(minutes=5)

    def _digest_is_right(self):
        def md5(*parts):
            return hashlib.md5(":".join(parts).encode()).hexdigest()

        given = dict(re.findall(r'(\w+)="?([^",]*)', self.headers.get("Authorization", "")))
        secret, what = md5(USERNAME, "camera", PASSWORD), md5("POST", self.path)
        counts = (given.get("nc", ""), given.get("cnonce", ""))
        return given.get("response") == md5(secret, "abc", *counts, "auth", what)

    def _send(self, status, text, challenge=None):
        self.send_response(status)
        self.send_header("Content-Type", "application/soap+xml; charset=utf-8")
        self.send_header("Content-Length", str(len(text.encode())))
        if challenge:
            self.send_header("WWW-Authenticate", challenge)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *arguments):
        pass
