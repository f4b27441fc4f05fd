import base64
import json
from datetime import timedelta

import cv2
import numpy as np

from freshframe_inference.protocol import FoundObject
from freshframe_inference.protocol.alerts import Alert
from tests.history.samples import START


def alert(number, state="Started", rule="night", label="person", **fields):
    """It starts `number` minutes after START, and lasts 20 s."""
    began = START + timedelta(minutes=number)
    found = FoundObject(
        id=f"o-{number}", label=label, score=0.9, box=(1, 2, 30, 40), zones=["yard"]
    )
    usual = {
        "stream": "gate",
        "trigger": "Object",
        "message": f"{label} in yard",
        "objects": [found],
    }
    time = began + timedelta(seconds=20 * (state == "Ended"))
    times = {"time": time.isoformat(), "started_at": began.isoformat()}
    return Alert(id=f"a{number}", rule=rule, state=state, **times, **usual | fields)


def secret(name, **keys):
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": keys}


def notify(name):
    return [{"name": name, "secretRef": {"name": name}}]


def apprise_url(hook):
    return hook.url.replace("http://", "json://")


def notifications(hook):
    return [json.loads(body) for _, _, body in hook.requests]


def picture_in(notification):
    (attached,) = notification["attachments"]
    jpeg = base64.b64decode(attached["base64"])
    return cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR)


def is_box(picture):
    """Where it has the colour of a box."""
    return np.abs(picture - np.array([0, 220, 255])).max(axis=2) < 50
