"""What `--video` writes."""

import cv2
import numpy as np
import pytest

from freshframe_inference.replay.playback import Recording
from testbed.manifests import manifest, stream
from tests.camera.footage import write_clip


def pixels(path):
    return [frame.picture.to_ndarray(format="bgr24") for frame in Recording(str(path))]


def test_boxes_labels_zones_and_lines_are_drawn_on_their_own_frame(analyze, short, tmp_path):
    zone = {"name": "low", "polygon": [[0, 20], [100, 20], [100, 100], [0, 100]]}
    line = {"name": "gate", "points": [[90, 0], [90, 100]]}
    spec = {"models": ["demo-small"], "zones": [zone], "lines": [line]}
    site = manifest(tmp_path, stream("drive", str(short), **spec))
    outcome = analyze(site, "--video", "out.mp4", model=None)
    pairs = zip(pixels("out.mp4"), pixels(short), strict=True)
    drawn = [cv2.absdiff(*pair).max(axis=2) > 40 for pair in pairs]
    for mask in drawn:
        assert mask[72].mean() > 0.7 and mask[:, 575].mean() > 0.7
        assert mask[:30, :500].mean() < 0.01
    edges, labels = [], []
    for result in outcome.results:
        for x0, y0, x1, y1 in (found["box"] for found in result["objects"]):
            mask = drawn[result["frame"]]
            edges.append(mask[y0:y1, max(x0 - 1, 0) : x0 + 2].any(axis=1).mean())
            labels.append(mask[max(y0 - 10, 0) : y0 + 1, x0:x1].mean())
    assert np.median(edges) > 0.5 and np.median(labels) > 0.5


@pytest.mark.parametrize(
    ("size", "rotation", "written"),
    [((321, 181), 0, (322, 182)), ((2, 2), 0, (2, 2)), ((320, 180), 90, (180, 320))],
)
def test_any_size_is_written_upright_and_in_time(
    analyze, images, tmp_path, size, rotation, written
):
    ticks, small = [0, 1, 2, 5, 6, 9, 10, 11], [cv2.resize(image, size) for image in images[:8]]
    options = {"ticks": ticks, "rotation": rotation, "pix_fmt": "yuv444p"}
    clip = write_clip(tmp_path / "clip.mp4", small, fps=10, **options)
    assert analyze(clip, "--video", "out.mp4").status == 0
    frames = list(Recording("out.mp4"))
    assert {(frame.picture.width, frame.picture.height) for frame in frames} == {written}
    assert [10 * frame.captured_at for frame in frames] == pytest.approx(ticks)


def test_each_stream_has_its_own_which_ends_with_the_duration(analyze, short, street):
    assert analyze(short, street, "--video", "out.mp4", "--duration", "1s").status == 0
    assert [len(pixels(f"out-{name}.mp4")) for name in ("short", "street")] == [10, 10]
