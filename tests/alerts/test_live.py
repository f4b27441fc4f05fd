"""Real cameras' servers, processes, a notified service and Chromium."""

import asyncio
import contextlib
import itertools
import json
import time
from datetime import UTC, datetime, timedelta

import cv2
import httpx
import pytest
from playwright.async_api import expect

from freshframe.control.loop import Controller
from freshframe.control.runtime import Node
from freshframe.control.tokens import Keyring
from freshframe.local.runtime import LocalRuntime
from freshframe.resources.manifests import load_manifests
from freshframe_inference.replay.playback import Recording
from testbed import needs
from testbed.live import live_run, until
from testbed.manifests import manifest, resource, stream
from testbed.receivers import Hook
from testbed.rtsp_server import RtspServer, recording
from tests.alerts.samples import apprise_url, is_box, notifications, notify, picture_in, secret
from tests.camera.footage import jpeg, write_clip
from tests.camera.http_camera import HttpCamera, mjpeg
from tests.web.browser import chromium_page

pytestmark = pytest.mark.slow

EMPTY_SECONDS, FPS = 12, 10
LEVEL_OF_CHANGE = """async (video, seconds) => {
  const canvas = new OffscreenCanvas(160, 90).getContext("2d", { willReadFrequently: true });
  const at = async (time) => {
    video.pause();
    await new Promise((resolve) => { video.onseeked = resolve; video.currentTime = time; });
    canvas.drawImage(video, 0, 0, 160, 90);
    return canvas.getImageData(0, 0, 160, 90).data;
  };
  const [first, then] = [await at(0.05), await at(seconds)];
  return first.filter((value, index) => Math.abs(value - then[index]) > 50).length;
}"""


@pytest.fixture(scope="module")
def visit():
    """An empty street, into which people come."""
    frames = itertools.islice(Recording("demo://quiet"), 400 - FPS * EMPTY_SECONDS, 500)
    images = [frame.picture.to_ndarray().copy() for frame in frames]
    return images + images[:100] * 2


async def test_cameras_of_each_codec_notify_with_a_picture_and_their_clips_play_in_chromium(
    tmp_path, hook, visit, timed
):
    files = {
        name: write_clip(tmp_path / f"{name}.mp4", visit, f"libx{name[1:]}", FPS, keyframes=30)
        for name in ("h264", "h265")
    }
    repeated = [each for image in visit for each in [jpeg(image)] * 3]
    later = (datetime.now(UTC) + timedelta(hours=2)).hour
    off_duty = {"periods": [{"start": f"{later:02}:00", "end": f"{later:02}:30"}]}
    file, events = tmp_path / "alerts.jsonl", tmp_path / "events.jsonl"
    with contextlib.ExitStack() as stack:
        rtsp = stack.enter_context(RtspServer({f"/{n}": recording(f, n) for n, f in files.items()}))
        urls = {name: rtsp.url(f"/{name}") for name in files}
        urls["mjpeg"] = stack.enter_context(HttpCamera(mjpeg(pictures=repeated))).url()
        site = manifest(
            tmp_path,
            *(stream(n, url, models=["demo-small"], resolutions=[416]) for n, url in urls.items()),
            resource("AlertRule", "visitors", quietPeriod="1h", notify=notify("phone")),
            resource("AlertRule", "later", schedule=off_duty, notify=notify("phone")),
            resource("AlertRule", "zone", zones=["yrad"]),
            resource("AlertRule", "time", schedule={"timeZone": "Mars/Olympus"}),
            resource("AlertRule", "url", triggers=["CameraMoved"], notify=notify("wrong")),
            secret("phone", url=f"{apprise_url(hook)}/hunter2"),
            secret("wrong", url="hunter2://hunter2"),
        )
        flags = "--alerts", file, "--events", events, "--slot=2s"
        run = stack.enter_context(
            live_run(tmp_path, "run", site, *flags, FRESHFRAME_LOG_LEVEL="DEBUG")
        )
        api = stack.enter_context(
            httpx.Client(base_url=f"{run.url}/api/v1", trust_env=False, timeout=60)
        )
        clip_seen_at = {}

        def with_clips():
            found = api.get("/alerts").json()["alerts"]
            for each in found:
                if each["clip"]:
                    clip_seen_at.setdefault(each["stream"], time.time())
            return len(clip_seen_at) == 3 and found

        alerts = await asyncio.to_thread(run.until, with_clips)
        assert sorted((a["stream"], a["rule"], a["state"]) for a in alerts) == [
            (name, "visitors", "Started") for name in urls
        ]
        told = {
            n["title"].partition(":")[0]: (n, t)
            for n, t in zip(notifications(hook), hook.times, strict=True)
        }
        assert (len(hook.requests), told.keys()) == (3, urls.keys())
        for alert in alerts:
            notification, sent_at = told[alert["stream"]]
            picture, (left, top, right, bottom) = (
                picture_in(notification),
                alert["objects"][0]["box"],
            )
            assert picture.shape == visit[0].shape
            assert is_box(picture)[top : bottom + 12, max(left - 12, 0) : right + 12].sum() > 50
            began = datetime.fromisoformat(alert["time"]).timestamp()
            delay = sent_at + time.time() - time.monotonic() - began
            clip_delay = clip_seen_at[alert["stream"]] - began
            print(f"{alert['stream']}: notified after {delay:.2f} s, clip after {clip_delay:.0f} s")
            assert not timed or (delay < 1 and clip_delay < 30)

        async with chromium_page(viewport={"width": 360, "height": 740}) as page:
            await page.goto(run.url)
            for name in urls:
                row = page.locator(".alert", has_text=f"{name}: ")
                await row.locator("summary").click()
                video = row.locator("video")
                await expect(video).to_have_js_property("paused", False)
                await expect(video).not_to_have_js_property("currentTime", 0)
                assert 14 < await video.evaluate("video => video.duration") < 17
                assert (
                    await video.evaluate(LEVEL_OF_CHANGE, 3)
                    < 5
                    < await video.evaluate(LEVEL_OF_CHANGE, 10)
                )
                await expect(row.locator(".event").first).to_contain_text("appeared")
                assert await page.evaluate("document.documentElement.scrollWidth") <= 360
                await row.locator("summary").click()
            for cause in (
                "zone yrad",
                "no time zone 'Mars/Olympus'",
                "Secret wrong names no service",
            ):
                await expect(page.locator("#overview .rules")).to_contain_text(cause)
                assert cause in run.output
            await page.locator(".rules li", has_text="visitors").get_by_role("button").click()
            await expect(page.locator("#overview .rules")).to_contain_text("visitors: not armed")
            await expect(page.locator(".alert .badge")).to_have_count(0)
        shown = "".join(api.get(path).text for path in ("/rules", "/alerts", "/streams"))
    assert "hunter2" not in shown + run.output + file.read_text()
    lines = [json.loads(line) for line in file.read_text().splitlines()]
    assert sorted((each["id"], each["state"]) for each in lines) == sorted(
        (alert["id"], state) for alert in alerts for state in ("Started", "Ended")
    )
    assert "rule" not in events.read_text()


@pytest.mark.timed
@pytest.mark.timeout(900)
def test_five_minutes_of_a_busy_square_are_one_notification(tmp_path, hook):
    models, file = needs.data("models/yolox_nano.onnx").parent, tmp_path / "events.jsonl"
    site = manifest(
        tmp_path,
        stream("square", str(needs.data("clips/vtest.avi")), classes=["person"]),
        resource("AlertRule", "people", notify=notify("phone")),
        secret("phone", url=apprise_url(hook)),
    )
    flags = "--events", file, "--node=a=200m,10M"
    with live_run(tmp_path, "run", site, *flags, FRESHFRAME_MODEL_PATH=str(models)) as run:
        run.until(lambda: hook.requests)
        time.sleep(300)
    (notification,), events = notifications(hook), file.read_text().count("\n")
    picture = picture_in(notification)
    cv2.imwrite(tmp_path / "notified.jpg", picture)
    print(f"{events} events, and one notification: {notification['title']}")
    assert (events > 50, picture.shape, is_box(picture).sum() > 50) == (True, (576, 768, 3), True)


async def test_what_is_owed_goes_once_after_a_move_and_with_no_operator(tmp_path, hook):
    keyring, down = Keyring(b"key"), Hook()
    site = manifest(
        tmp_path,
        stream("gate", "demo://near", models=["demo-small"]),
        resource("AlertRule", "all", quietPeriod="1h", notify=notify("phone") + notify("down")),
        secret("phone", url=apprise_url(hook)),
        secret("down", url=apprise_url(down)),
    )
    runtime = LocalRuntime(load_manifests([site]), [Node("a", 500)], keyring)
    controller = Controller(runtime, keyring)
    with contextlib.ExitStack() as stack:
        async with runtime.running(controller.wake):
            running, gate = asyncio.create_task(controller.run()), runtime.streams["default/gate"]
            try:
                await asyncio.to_thread(until, lambda: hook.requests)
                runtime.nodes = [Node("b", 500)]
                await asyncio.to_thread(
                    until, lambda: [w.node for w in gate.workers.values()] == ["b"]
                )
            finally:
                running.cancel()
                await asyncio.wait([running])
            down.start()
            stack.callback(down.stop)
            await asyncio.to_thread(until, lambda: down.requests)
    (first,), (late,) = notifications(hook), notifications(down)
    assert (late["title"], late["message"]) == (first["title"], first["message"])
    assert is_box(picture_in(late)).any()
