"""Seeded problems: the paper's evaluation, uneven pools, and pools like a live one.

The paper publishes no accuracy profiles or frame sizes. The curves here are our assumptions; only
the models' operation counts are published figures.
"""

from typing import NamedTuple

import numpy as np

from freshframe.planner import Node, Option, Policy, Problem, Stream

RESOLUTIONS = (384, 512, 640, 768, 896, 1024)
BITS_PER_PIXEL = 1.5
PAPER_BANDWIDTH = 30e6
"""The paper's 30 MHz, at an assumed 1 bit/s/Hz."""
PAPER_COMPUTE = 50e12


class _Model(NamedTuple):
    name: str
    flops_per_pixel: float
    best_accuracy: float


_TASKS = (
    (
        _Model("yolov5n", 4.5e9 / 640**2, 0.66),
        _Model("yolov5s", 16.5e9 / 640**2, 0.78),
        _Model("yolov5m", 49.0e9 / 640**2, 0.88),
        _Model("yolov5l", 109.1e9 / 640**2, 0.93),
        _Model("yolov5x", 205.7e9 / 640**2, 0.95),
    ),
    (_Model("fpn", 10e9 / (256 * 512), 0.82), _Model("u-net", 260e9 / (368 * 480), 0.94)),
    (_Model("yolact", 119e9 / 550**2, 0.84), _Model("mask-r-cnn", 2 * 134e9 / 800**2, 0.94)),
)
MIN_SCENE, MAX_SCENE = 250.0, 450.0


def paper_stream(index: int, scene: float, *, task: int | None = None) -> Stream:
    """A camera of the paper's three tasks in turn. A larger `scene` needs more pixels."""
    options = tuple(
        Option(
            model=model.name,
            resolution=side,
            accuracy=model.best_accuracy * (1 - np.exp(-((side / scene) ** 1.3))),
            bits=BITS_PER_PIXEL * side**2,
            work=model.flops_per_pixel * side**2,
        )
        for model in _TASKS[index % len(_TASKS) if task is None else task]
        for side in RESOLUTIONS
    )
    return Stream(name=f"camera-{index}", options=options)


def uneven_problem(seed: int, streams: int, nodes: int, *, task: int | None = None) -> Problem:
    """The paper's model, with each node's bandwidth and compute drawn apart, over a 3:1 range."""
    random = np.random.default_rng(seed)
    sizes = random.uniform(0.5, 1.5, (nodes, 2)) * (PAPER_BANDWIDTH, PAPER_COMPUTE)
    scenes = random.uniform(MIN_SCENE, MAX_SCENE, streams)
    return Problem(
        queue=random.uniform(0, 20),
        nodes=tuple(
            Node(name=f"node-{i}", bandwidth=b, compute=c) for i, (b, c) in enumerate(sizes)
        ),
        streams=tuple(paper_stream(i, scene, task=task) for i, scene in enumerate(scenes)),
    )


def live_problem(seed: int, streams: int = 5, nodes: int = 2) -> Problem:
    """Paced cameras with a small detector on small CPU nodes, in cores and bit/s."""
    random = np.random.default_rng(seed)
    quota = 0.1 if random.random() < 0.5 else None
    return Problem(
        queue=random.uniform(0, 3),
        compute_grain=0.01,
        headroom=1.5,
        nodes=tuple(
            Node(
                name=f"node-{i}",
                bandwidth=1e6 * 30 ** random.random(),
                compute=round(0.1 * 10 ** random.random(), 2),
                quota_period_seconds=quota,
            )
            for i in range(nodes)
        ),
        streams=tuple(_live_stream(i, random) for i in range(streams)),
    )


def _live_stream(index: int, random: np.random.Generator) -> Stream:
    scene, run_seconds = random.uniform(80, 350), random.uniform(0, 1)
    options = tuple(
        Option(
            model=model,
            resolution=side,
            accuracy=best * (1 - np.exp(-((side / scene) ** 2))),
            bits=420e3 * (side / 640) ** 1.7,
            work=work * (side / 640) ** 1.8,
            variation=0.1,
            error_run_seconds=run_seconds,
        )
        for model, work, best in (("small", 0.018, 0.9), ("large", 0.03, 1.0))
        for side in (160, 192, 256, 416, 640)
    )
    return Stream(
        name=f"camera-{index}",
        options=options,
        policies=tuple(Policy),
        frame_rate=float(random.choice([10, 15, 20, 30])),
        fixed_delay_seconds=0.004,
        compute_overhead=0.003,
        max_compute=1,
    )
