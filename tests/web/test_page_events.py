"""Chromium on the timeline and the editor."""

import json
import shlex

import pytest
import yaml
from playwright.async_api import expect

from freshframe.control.view import StreamView
from freshframe.resources import VideoStream
from freshframe_inference.protocol import FoundObject
from testbed.live import live_run
from testbed.manifests import manifest, stream
from tests.history.samples import HOSTILE, event
from tests.web import stage
from tests.web.browser import PHONE, chromium_page, drag, draw, jpeg, pixel

pytestmark = pytest.mark.slow


async def drawn_spec(page, key):
    """What the editor gives, which must be the same in both forms."""
    await page.get_by_role("button", name="kubectl patch").click()
    *command, patch = shlex.split(await page.locator(".editor pre").inner_text())
    assert " ".join(command) == "kubectl -n {} patch videostream {} --type merge -p".format(
        *key.split("/")
    )
    await page.get_by_role("button", name="YAML").click()
    under_spec = await page.locator(".editor pre").inner_text()
    assert yaml.safe_load(f"spec:\n{under_spec}") == json.loads(patch)
    return json.loads(patch)["spec"]


async def test_a_drawn_zone_and_line_once_saved_give_events_with_pictures(tmp_path):
    file = manifest(tmp_path, stream("gate", "demo://near", models=["demo-small"]))
    async with chromium_page(viewport={"width": 1280, "height": 900}) as page:
        with live_run(tmp_path, "run", file) as run:
            await page.goto(f"{run.url}/#/default/gate")
            await page.locator("dialog .picture[data-frame]").wait_for()
            await page.get_by_role("button", name="Draw zones and lines").click()
            corners = [[10, 30], [90, 30], [90, 99], [10, 99]]
            await draw(page, page.mouse.click, "Add a zone", *corners, corners[0])
            await page.get_by_label("Zone's name").fill("street")
            await draw(page, page.mouse.click, "Add a line", (50, 30), (50, 99))
            await page.get_by_role("button", name="Save").click()
            await expect(page.locator(".outcome")).to_contain_text("Saved")
            spec = yaml.safe_load(file.read_text())["spec"]
            assert (spec["zones"], spec["lines"]) == (
                [{"name": "street", "polygon": [[10, 30], [90, 30], [90, 100], [10, 100]]}],
                [{"name": "line-1", "points": [[50, 30], [50, 100]]}],
            )

            await page.goto(run.url)
            for name, choice, words in (
                ("All lines", "line-1", "crossed line-1"),
                ("All zones", "street", "street"),
            ):
                await page.get_by_label(name).select_option(choice)
                shown = page.locator(".event", has=page.locator(".shot:enabled"), has_text=words)
                await shown.first.locator(".shot").click()
                colours = """canvas => new Set(new Uint32Array(canvas.getContext("2d")
                    .getImageData(0, 0, canvas.width, canvas.height).data.buffer)).size"""
                assert await page.locator(".enlarged canvas").evaluate(colours) > 50
                await page.keyboard.press("Escape")
                await page.get_by_label(name).select_option("")


async def test_on_a_phone_the_editor_keeps_what_is_not_drawn_and_names_stay_text(
    controller, worker
):
    porch = {"name": "no", "polygon": [[10, 10], [40, 10], [40, 40]], "dwell": "30s"}
    stored = worker.resource.to_dict()
    stored["spec"]["zones"] = [porch]
    controller.show(StreamView(VideoStream.model_validate(stored), worker.view.worker_url))
    worker.jpeg = jpeg(120, 160)  # upright, though the source's own pixels are 640 by 360
    worker.publish(1, objects=(FoundObject(label="car", score=0.9, box=(320, 180, 608, 324)),))
    async with stage.served(controller) as url, chromium_page(**PHONE) as page:
        await page.goto(f"{url}/#/default/gate")
        await expect(page.locator("dialog .picture")).to_have_attribute("data-frame", "1")
        await expect(page.locator("dialog .facts").first).to_contain_text("tiny")
        canvas = page.locator("dialog .picture canvas")
        shape = await canvas.evaluate("canvas => canvas.width / canvas.height")
        assert shape == pytest.approx(0.75, abs=0.01)
        assert max(await pixel(canvas, 0.7, 0.9)) > 50

        await page.get_by_role("button", name="Draw zones and lines").click()
        await draw(page, page.touchscreen.tap, "Add a zone", (60, 60), (80, 60))
        await page.keyboard.press("Escape")
        await draw(page, page.touchscreen.tap, "Add a line", (30, 20), (80, 70))
        await page.get_by_role("button", name="Turn line-1").click()
        for start, end in (((40, 40), (50, 45)), ((25, 10), (25, 4))):
            await drag(page, start, end)
        await page.get_by_label("Point 1 of no").press("ArrowLeft")

        await page.get_by_label("Line's name").fill(HOSTILE[:63])
        await expect(page.locator(".overlay .lines text")).to_have_text(HOSTILE[:63])
        assert await page.locator("dialog img").count() == 0
        await page.get_by_label("Line's name").fill("1")
        spec = await drawn_spec(page, "default/gate")
        assert await page.locator("#detail").evaluate("dialog => dialog.scrollWidth") <= 320
    assert spec["zones"] == [porch | {"polygon": [[9, 10], [25, 4], [40, 10], [50, 45]]}]
    assert spec["lines"] == [{"name": "1", "points": [[80, 70], [30, 20]]}]
    VideoStream.model_validate(stored | {"spec": stored["spec"] | spec})


async def test_the_timeline_pages_and_filters_behind_a_token_and_names_stay_text(
    controller, worker
):
    worker.pictures["o-71"] = jpeg(40, 80, (0, 0, 255))
    controller.show(worker.tell(*map(event, range(1, 71))))
    async with stage.served(controller, "sesame") as url, chromium_page(**PHONE) as page:
        await page.goto(url)
        await page.locator("#token").fill("sesame")
        await page.keyboard.press("Enter")
        entries = page.locator(".event")
        await expect(entries).to_have_count(12)
        await stage.eventually(lambda: worker.listeners)
        worker.tell(event(71, "ZoneEntered", HOSTILE, zone=HOSTILE, picture=1))
        await expect(entries.first.locator("p")).to_have_text(f"{HOSTILE} entered {HOSTILE}")
        await expect(entries.first.locator(".shot")).to_be_enabled()
        assert (await pixel(entries.first.locator("canvas"), 0.5, 0.5))[0] > 240

        for count in (60, 71):
            await page.get_by_role("button", name="Show older").click()
            await expect(entries).to_have_count(count)
        await expect(entries.locator(".shot")).to_have_text([f"#{n}" for n in range(71, 0, -1)])
        await page.get_by_label("All classes").select_option(HOSTILE)
        await expect(entries).to_have_count(1)
        await page.get_by_label("Before").fill("2020-01-01T00:00")
        await expect(page.locator("#events .empty")).to_have_text("No event matches.")
        assert await page.locator("#events img").count() == 0
        assert await page.evaluate("document.documentElement.scrollWidth") <= 320


async def test_a_trail_and_the_models_last_look_are_drawn(controller, worker):
    def walker(left):
        return (FoundObject(id="a-1", label="person", score=0.9, box=(left, 90, left + 40, 180)),)

    worker.jpeg = jpeg(160, 90)
    worker.publish(1, objects=walker(100))
    async with stage.served(controller) as url, chromium_page() as page:
        await page.clock.set_fixed_time("2026-12-20T10:00:00Z")
        await page.goto(f"{url}/#/default/gate")
        picture = page.locator("dialog .picture")
        await expect(picture).to_have_attribute("data-frame", "1")
        look = {"regions": ((480, 200, 640, 360),), "inferred_frame": 2}
        worker.publish(2, objects=walker(300), captured_at=worker.latest.captured_at, **look)
        await expect(picture).to_have_attribute("data-frame", "2")
        canvas = picture.locator("canvas")
        assert max(await pixel(canvas, 0.35, 0.5)) > 50
        assert (await pixel(canvas, 0.9, 0.8))[2] > 20 > max(await pixel(canvas, 0.6, 0.8))
