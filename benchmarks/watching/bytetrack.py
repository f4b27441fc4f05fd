"""What most people would build, on the labelled scenes: whole frames, and ByteTrack.

Run as `python -m benchmarks.watching.bytetrack`, after `pip install trackers==2.6.1`. It looks ten
times a second, pays nothing, and is scored on those frames alone. A visitor is told at its track's
third sighting.
"""

from collections import Counter
from itertools import islice
from types import SimpleNamespace

import numpy as np
import supervision
from trackers import ByteTrackTracker

from benchmarks.watching import score, scoring
from benchmarks.watching.scenes import LABELLED, Scene, scene
from freshframe_inference.imaging.geometry import WHOLE
from freshframe_inference.imaging.pictures import fitted
from freshframe_inference.models import Model, load_model
from freshframe_inference.protocol import FoundObject, ModelConfig
from freshframe_inference.protocol.events import EventType
from freshframe_inference.replay.playback import Recording

LOOKS_PER_SECOND, SIGHTINGS = 10, 3
RESOLUTIONS = {"far": 1280}


def measure(played: Scene, model: Model) -> score.Row:
    tracker = ByteTrackTracker(
        frame_rate=LOOKS_PER_SECOND, track_activation_threshold=0.5, high_conf_det_threshold=0.4
    )
    results, events, sightings = [], [], Counter()
    step = round(played.fps / LOOKS_PER_SECOND)
    for number, frame in enumerate(islice(Recording(str(played.clip)), 0, None, step)):
        size = frame.width, frame.height
        resolution = min(RESOLUTIONS.get(played.name, 640), max(size))
        found = model.infer(frame.part(WHOLE, fitted(size, resolution)), 0.1)
        wanted = np.isin(found.labels, played.classes)
        boxes = supervision.Detections(
            found.boxes[wanted] * (size * 2), confidence=found.scores[wanted]
        )
        tracked = tracker.update(boxes.with_nms(0.7, class_agnostic=True))  # a van is both classes
        objects = [
            FoundObject(label="object", score=1, box=box.round().tolist(), id=str(name))
            for box, name in zip(tracked.xyxy, tracked.tracker_id, strict=True)
            if name >= 0
        ]
        results.append(SimpleNamespace(frame=number, age_seconds=0, objects=objects))
        sightings.update(each.id for each in objects)
        told = (each for each in objects if sightings[each.id] == SIGHTINGS)
        events += (SimpleNamespace(type=EventType.OBJECT_ENTERED, object=each) for each in told)
    truth = played.labels[::step], LOOKS_PER_SECOND, played.ignored and played.ignored[::step]
    boxes, alerts = scoring.score(results, *truth), scoring.alerts(results, events, *truth)
    return {"f1": boxes.f1, "idf1": boxes.idf1, "alert_f1": alerts.f1}


def main() -> None:
    args, rows = score.arguments(__doc__).parse_args(), []
    model = load_model(ModelConfig(name="nano", path=str(args.data / "models/yolox_nano.onnx")))
    for name in args.scene or LABELLED:
        rows.append(measure(scene(name, args.data, args.out), model))
        print(name, score.mean(rows[-1:]), flush=True)
    print("mean", score.mean(rows))


if __name__ == "__main__":
    main()
