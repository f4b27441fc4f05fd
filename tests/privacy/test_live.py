"""A real run, of which every route, topic, clip and file is searched for what it must not show."""

import base64
import itertools
import json
import sqlite3
import threading
from collections import defaultdict

import httpx
import pytest

from freshframe_inference.replay.playback import Recording
from testbed.live import live_run
from testbed.manifests import manifest, resource, stream
from testbed.rtsp_server import RtspServer, live
from tests.camera.footage import jpeg, write_clip
from tests.camera.http_camera import PART, HttpCamera
from tests.privacy.canary import GREEN, MAGENTA, shows

pytestmark = pytest.mark.slow

BAND = [{"name": "band", "polygon": [[0, 55], [100, 55], [100, 60], [0, 60]]}]
SWITCH = "freshframe/default/switched/suspended"


def banded(image, colour):
    """Across the street, so that each object's own picture has some of it."""
    image = image.copy()
    image[round(0.55 * len(image)) + 1 : round(0.6 * len(image)) - 1] = colour
    return image


class Room:
    """An MJPEG camera, whose picture has a green band while something private goes on."""

    def __init__(self, images):
        self.private, self.viewers = threading.Event(), []
        self._jpegs = [(jpeg(image), jpeg(banded(image, GREEN))) for image in images]

    def __call__(self, handler):
        handler.begin(200, {"Content-Type": "multipart/x-mixed-replace; boundary=frame"})
        self.viewers.append(handler)
        try:
            for pair in itertools.cycle(self._jpegs):
                picture = pair[self.private.is_set()]
                handler.wfile.write(PART % {b"length": len(picture), b"jpeg": picture})
                if handler.server.closing.wait(0.1):
                    return
        finally:
            self.viewers.remove(handler)


def stored_pictures(folder):
    for file in folder.glob("*.sqlite*"):
        if not file.name.endswith(("-wal", "-shm")):
            database = sqlite3.connect(file)
            for (table,) in database.execute("SELECT name FROM sqlite_master WHERE type='table'"):
                for row in database.execute(f"SELECT * FROM {table}"):
                    yield from (v for v in row if isinstance(v, bytes) and is_picture(v))
            database.close()


def is_picture(data):
    return data.startswith(b"\xff\xd8") or data[4:8] == b"ftyp"


def test_nothing_masked_and_nothing_of_a_suspended_camera_can_be_had(tmp_path, mosquitto, hook):
    def gather(name):
        """Returns whether each way has given a picture of it."""
        found = seen[name]
        if (answer := api.get(f"/streams/default/{name}/snapshot")).is_success:
            found["snapshot"].add(answer.content)
        for alert in api.get("/alerts").json()["alerts"]:
            for kind in ("picture", "clip") if alert["stream"] == name else ():
                if alert[kind]:
                    found[kind].add(api.get(f"/alerts/{alert['id']}/{kind}").content)
        for event in api.get("/events").json()["events"]:
            path = f"/streams/default/{name}/objects/{event['object']['id']}/picture"
            if event["stream"] == name and (answer := api.get(path)).is_success:
                found["object"].add(answer.content)
        for topic in ("picture", "alert/picture"):
            for text in filter(None, mosquitto.on(f"/{name}/{topic}")):
                found[f"topic {topic}"].add(text.encode(errors="surrogateescape"))
        for path, _, body in list(hook.requests):
            if path == f"/{name}" and (text := json.loads(body)["data"].get("jpeg")):
                found["webhook"].add(base64.b64decode(text))
        return len(found) == 7

    def camera(name, url, **spec):
        sinks = [
            {"name": "broker", "mqtt": {"url": mosquitto.url, "homeAssistant": True}},
            {"name": "hook", "webhook": {"url": f"{origin}/{name}", "pictures": True}},
        ]
        sinks = [sink | {"events": True, "alerts": True, "send": "Never"} for sink in sinks]
        return stream(name, url, sinks=sinks, models=["demo-small"], resolutions=[416], **spec)

    def write(suspend):
        return manifest(
            tmp_path,
            camera("masked", rtsp.url("/street"), privacyMasks=BAND),
            camera("bare", rtsp.url("/street")),
            camera("switched", urls[0]),
            camera("suspended", urls[1], suspend=suspend),
            resource("AlertRule", "visitors", quietPeriod="1h"),
        )

    def each_way_could_leak():
        ways = seen["bare"].values()
        return gather("bare") and all(any(shows(p, MAGENTA) for p in way) for way in ways)

    def clips():
        return [len(seen[name]["clip"]) for name in ("switched", "suspended") if gather(name)]

    frames = itertools.islice(Recording("demo://near"), 60)
    images = [frame.picture.to_ndarray()[::2, ::2].copy() for frame in frames]
    street = write_clip(tmp_path / "street.mp4", [banded(each, MAGENTA) for each in images], fps=10)
    rooms, seen = [Room(images), Room(images)], defaultdict(lambda: defaultdict(set))
    origin = "/".join(hook.url.split("/")[:3])
    mosquitto.start()
    with (
        RtspServer({"/street": live(street, 10, 0)}) as rtsp,
        HttpCamera(rooms[0]) as first,
        HttpCamera(rooms[1]) as second,
    ):
        urls, flags = (first.url(), second.url()), ("--slot=2s", "--node=a=1,100M")
        with (
            live_run(tmp_path, "run", write(False), *flags) as run,
            httpx.Client(base_url=f"{run.url}/api/v1", trust_env=False, timeout=60) as api,
        ):
            run.until(lambda: all(map(gather, ("masked", "bare", "switched", "suspended"))))
            switch = next(
                text for topic, text in mosquitto.messages if "switched/suspended/c" in topic
            )
            mosquitto.publish(json.loads(switch)["command_topic"], "ON")
            write(True)
            run.until(lambda: mosquitto.on("/suspended/suspended")[-1] == "ON")
            run.until(lambda: mosquitto.on(SWITCH)[-1] == "ON")
            for room in rooms:
                room.private.set()
            run.until(lambda: not any(room.viewers for room in rooms))
            run.until(lambda: run.state("switched") == run.state("suspended") == "Suspended")
            run.until(lambda: run.history("switched")[-1]["cpuMillis"] <= 10)
            assert clips() == [1, 1]
            assert not any(room.viewers for room in rooms)
            for room in rooms:
                room.private.clear()
            mosquitto.publish(f"{SWITCH}/set", "OFF")
            write(False)
            # Their next alerts come at once, with clips that would reach back into the pause.
            run.until(lambda: clips() == [2, 2])
            run.until(each_way_could_leak)
            gather("masked")
            triggers = {alert["trigger"] for alert in api.get("/alerts").json()["alerts"]}
    assert triggers == {"Object"}
    for name, colour in [("masked", MAGENTA), ("switched", GREEN), ("suspended", GREEN)]:
        for way, pictures in seen[name].items():
            assert not any(shows(each, colour) for each in pictures), (name, way)
    stored = set(stored_pictures(tmp_path / "history"))
    assert seen["masked"]["clip"] <= stored
    assert not any(shows(each, GREEN) for each in stored)
    events = [e for e in mosquitto.events() if e["stream"] in ("switched", "suspended")]
    entered = [e["object"]["id"] for e in events if e["type"] == "ObjectEntered"]
    assert len(entered) == len(set(entered))
