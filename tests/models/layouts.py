"""One scene, written as each exporter would write it, with the clutter of a real network."""

from dataclasses import dataclass

import numpy as np

from freshframe_inference.models.labels import COCO_80, COCO_91

SIDE = 128
STRIDES = np.repeat([8, 16, 32], [256, 64, 16])[:, None]
CELLS = np.vstack([np.indices((n, n)).reshape(2, -1)[::-1].T for n in (16, 8, 4)])
QUERIES = 100


@dataclass
class Scene:
    corners: np.ndarray
    classes: np.ndarray
    scores: np.ndarray
    random: np.random.Generator
    names: tuple[str, ...]

    @classmethod
    def seeded(cls, seed, class_count=80):
        """One to four objects, each in a quarter of its own. Every other scene has only people."""
        random = np.random.default_rng(seed)
        count = random.integers(1, 5)
        quarters = random.permutation([[0, 0], [64, 0], [0, 64], [64, 64]])[:count]
        starts = quarters + random.uniform(1, 20, (count, 2))
        corners = np.hstack([starts, starts + random.uniform(10, 42, (count, 2))])
        classes = random.integers(0, class_count, count) * (seed % 2)
        names = COCO_80 if class_count == 80 else tuple(f"class{n}" for n in range(class_count))
        return cls(corners, classes, random.uniform(0.6, 0.95, count), random, names)

    def rows(self, count, copies=1):
        """Corners and class scores: `copies` of each object, and faint boxes for the rest."""
        if count % len(CELLS):
            centres = self.random.uniform(0, SIDE, (count, 2))
        else:
            centres = np.tile((CELLS + 0.5) * STRIDES, (count // len(CELLS), 1))
        halves = self.random.uniform(2, 20, (count, 2))
        corners = np.hstack([centres - halves, centres + halves])
        scores = self.random.uniform(1e-6, 1e-3, (count, len(self.names)))
        scores[:, 0] += 1e-3 * (not self.classes.any())
        places = self.random.permutation(count)[: copies * len(self.scores)].reshape(copies, -1)
        for copy, rows in enumerate(places):
            corners[rows] = self.corners + 0.2 * copy
            scores[rows, self.classes] = self.scores - 0.05 * copy
        return corners, scores

    def cells(self, anchors=1):
        return self.rows(anchors * len(CELLS), copies=3)

    def best(self, count):
        """Corners, score and class, best first."""
        corners, scores = self.rows(count)
        order = np.argsort(-scores.max(axis=1))
        return corners[order], scores.max(axis=1)[order], scores.argmax(axis=1)[order]

    def with_objectness(self, scores):
        objectness = np.sqrt(scores.max(axis=1, keepdims=True))
        return np.hstack([objectness, scores / objectness * np.where(objectness < 0.1, 8, 1)])

    def by_id(self, scores):
        if self.names != COCO_80:
            return scores
        spread = np.full((len(scores), 91), 1e-7)
        spread[:, IDS] = scores
        return spread

    def ids(self, classes):
        return IDS[classes]


IDS = np.array([COCO_91.index(name) for name in COCO_80])


def centred(corners):
    return np.hstack([(corners[:, :2] + corners[:, 2:]) / 2, corners[:, 2:] - corners[:, :2]])


def batch(*columns):
    return np.column_stack(columns)[None].astype(np.float32)


def logit(scores):
    return np.log(scores / (1 - scores))


def yolox(scene):
    corners, scores = scene.cells()
    boxes = centred(corners) / STRIDES
    return {"out": batch(boxes[:, :2] - CELLS, np.log(boxes[:, 2:]), scene.with_objectness(scores))}


def yolov5(scene):
    corners, scores = scene.cells(anchors=3)
    return {"out": batch(centred(corners), scene.with_objectness(scores))}


def yolov8_transposed(scene):
    corners, scores = scene.cells()
    return {"out": batch(centred(corners), scores)}


def yolov8(scene):
    return {"out": yolov8_transposed(scene)["out"].transpose(0, 2, 1)}


def yolov10(scene):
    return {"out": batch(*scene.best(300))}


def yolov7(scene):
    return {"out": batch(0 * scene.scores, scene.corners, scene.classes, scene.scores)[0]}


def nas_flat(scene):
    return {"out": batch(0 * scene.scores, scene.corners, scene.scores, scene.classes)[0]}


def nas(scene):
    corners, scores = scene.cells()
    return {"a": batch(corners), "b": batch(scores)}


def nas_counted(scene):
    table = np.full((1, 20, 6), -1, np.float32)
    table[:, : len(scene.scores)] = batch(scene.corners, scene.scores, scene.classes)
    count, classes = np.array([[len(scene.scores)]]), table[..., 5].astype(np.int64)
    return {"a": count, "b": table[..., :4], "c": table[..., 4], "d": classes}


def nas_counted_in_floats(scene):
    return {name: np.float32(output) for name, output in nas_counted(scene).items()}


def deepstream(scene):
    corners, scores = scene.cells()
    return {"out": batch(corners, scores.max(axis=1), scores.argmax(axis=1))}


def deepstream_of_yolov5(scene):
    corners, scores = scene.cells(anchors=3)
    return {"out": batch(corners, scores.max(axis=1), scores.argmax(axis=1))}


def deepstream_apart(scene):
    corners, scores = scene.cells()
    best, classes = scores.max(axis=1), scores.argmax(axis=1)
    return {"a": batch(centred(corners)), "b": batch(best), "c": batch(classes)}


def d_fine(scene):
    corners, scores, classes = scene.best(300)
    return {"a": classes[None], "b": batch(corners), "c": batch(scores)[..., 0]}


def ultralytics_rt_detr(scene):
    corners, scores, classes = scene.best(300)
    return {"out": batch(centred(corners) / SIDE, scores, classes)}


def older_ultralytics_rt_detr(scene):
    corners, scores = scene.rows(300)
    return {"out": batch(centred(corners) / SIDE, scores)}


def detr(scene):
    corners, scores = scene.rows(QUERIES)
    scores = scene.by_id(np.where(scores < 0.1, scores / 100, scores))
    logits = np.log(np.column_stack([scores, 1 - scores.sum(axis=1)])) + 6
    hidden = scene.random.normal(size=(QUERIES, 16))
    return {"a": batch(logits), "b": batch(centred(corners) / SIDE), "c": batch(hidden)}


def transformers_rt_detr(scene):
    corners, scores = scene.rows(300)
    return {"logits": batch(logit(scores)), "pred_boxes": batch(centred(corners) / SIDE)}


def rf_detr(scene):
    corners, scores = scene.rows(300)
    return {"dets": batch(centred(corners) / SIDE), "labels": batch(logit(scene.by_id(scores)))}


def ssd(scene):
    corners, scores, classes = scene.best(100)
    return {
        "detection_boxes:0": batch(corners[:, [1, 0, 3, 2]].clip(0, SIDE) / SIDE),
        "detection_classes:0": batch(scene.ids(classes))[..., 0],
        "detection_scores:0": batch(scores)[..., 0],
        "num_detections:0": np.float32([100]),
    }


def ssd_unnamed(scene):
    return dict(zip("abcd", ssd(scene).values(), strict=True))


def ssd_of_tensorflow_2(scene):
    corners, scores = scene.rows(200)
    raw = {"raw_detection_boxes": batch(corners / SIDE), "raw_detection_scores": batch(scores)}
    named = {name[:-2]: output for name, output in ssd(scene).items()}
    return {"detection_anchor_indices": np.float32([range(100)])} | named | raw


def faster_rcnn(scene):
    boxes, scores = np.float32(scene.corners), np.float32(scene.scores)
    return {"a": boxes, "b": scene.ids(scene.classes), "c": scores}


def yolact(scene):
    corners, scores = scene.rows(200, copies=2)
    scores = np.where(scores < 0.1, scores / 100, scores)
    return {
        "a": batch(np.zeros((200, 4))),
        "b": batch(1 - scores.sum(axis=1), scores),
        "c": batch(np.ones((200, 2))),
        "d": batch(centred(corners) / SIDE)[0],
        "e": np.ones((1, 32, 32, 2), np.float32),
    }


def semantic(scene):
    return {"out": scene.random.normal(size=(1, 5, SIDE, SIDE)).astype(np.float32)}


def pose(scene):
    corners, scores = scene.cells()
    points = np.tile(np.column_stack([centred(corners)[:, :2], scores[:, 0]]), 17)
    return {"out": batch(centred(corners), scores.max(axis=1), points).transpose(0, 2, 1)}


def pose_end_to_end(scene):
    corners, scores, _ = scene.best(300)
    points = np.tile(np.column_stack([centred(corners)[:, :2], scores]), 17)
    return {"out": batch(corners, scores, 0 * scores, points)}


def oriented(scene):
    corners, scores = scene.cells()
    angles = scene.random.uniform(0.3, 0.9, len(scores))
    return {"out": batch(centred(corners), scores, angles).transpose(0, 2, 1)}


def oriented_end_to_end(scene):
    corners, scores, classes = scene.best(300)
    return {"out": batch(centred(corners), scores, classes, scene.random.uniform(-0.7, 2.3, 300))}


def yolov8_without_its_sigmoid(scene):
    corners, scores = scene.cells()
    return {"out": batch(centred(corners), logit(scores)).transpose(0, 2, 1)}


def yolov8_in_fractions(scene):
    corners, scores = scene.cells()
    return {"out": batch(centred(corners) / SIDE, scores).transpose(0, 2, 1)}


def yolov8_with_corners(scene):
    return {"out": batch(*scene.cells()).transpose(0, 2, 1)}


def yolov6_in_fractions(scene):
    corners, scores = scene.cells()
    return {"out": batch(centred(corners) / SIDE, scene.with_objectness(scores))}


def yolov10_in_fractions(scene):
    corners, scores, classes = scene.best(300)
    return {"out": batch(corners / SIDE, scores, classes)}


def yolov10_in_percent(scene):
    corners, scores, classes = scene.best(300)
    return {"out": batch(corners, 100 * scores, classes)}


def detr_without_logits(scene):
    corners, scores = scene.rows(QUERIES)
    return {"a": batch(scores), "b": batch(centred(corners) / SIDE)}


READABLE = {
    yolox: "YOLOX",
    yolov5: "YOLOv5",
    yolov8: "YOLOv8",
    yolov8_transposed: "YOLOv8",
    yolov10: "YOLOv10",
    yolov7: "YOLOv7",
    nas: "YOLO-NAS",
    nas_flat: "YOLO-NAS",
    nas_counted: "YOLO-NAS",
    nas_counted_in_floats: "YOLO-NAS",
    deepstream: "DeepStream",
    deepstream_of_yolov5: "DeepStream",
    deepstream_apart: "DeepStream",
    d_fine: "DETR",
    detr: "DETR",
    ultralytics_rt_detr: "RT-DETR",
    older_ultralytics_rt_detr: "RT-DETR",
    transformers_rt_detr: "RT-DETR",
    rf_detr: "RF-DETR",
    ssd: "SSD",
    ssd_unnamed: "SSD",
    ssd_of_tensorflow_2: "SSD",
    faster_rcnn: "MaskRCNN",
    yolact: "YOLACT",
}
WITH_COCO_IDS = (ssd, ssd_unnamed, ssd_of_tensorflow_2, faster_rcnn)
UNREADABLE = (
    pose,
    pose_end_to_end,
    oriented,
    oriented_end_to_end,
    yolov8_without_its_sigmoid,
    yolov8_in_fractions,
    yolov8_with_corners,
    yolov6_in_fractions,
    yolov10_in_fractions,
    yolov10_in_percent,
    detr_without_logits,
)
