"""Chromium against a real run: real workers, agents, models and an MJPEG camera that dies."""

import asyncio
import contextlib
import re

import pytest
import yaml
from playwright.async_api import expect

from freshframe_inference.camera.demo import CLASSES
from testbed.live import live_run
from tests.camera.http_camera import HttpCamera, mjpeg
from tests.web.browser import chromium_page

pytestmark = pytest.mark.slow

HTML = "<img src=x onerror=\"document.title='run'\"><b>bold</b>"


def manifest(kind, name, **spec):
    head = {"apiVersion": "freshframe.dev/v1alpha1", "kind": kind}
    return head | {"metadata": {"name": name}, "spec": spec}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The run's address, and a way to unplug the camera of the stream `porch`."""
    folder = tmp_path_factory.mktemp("run")
    with contextlib.ExitStack() as power:
        camera = power.enter_context(HttpCamera(mjpeg()))
        model = {"source": {"path": "demo-small.onnx"}, "format": "YOLOX"}
        labels = [f"{HTML}{label}" for label in CLASSES]
        street = {"source": {"url": "demo://near"}, "models": ["marked-up"]}
        porch = {"source": {"url": camera.url(user_part="ann:hunter2")}, "models": ["demo-small"]}
        documents = [
            manifest("InferenceModel", "marked-up", **model, labels=labels),
            manifest("VideoStream", "street", **street),
            manifest("VideoStream", "porch", **porch),
        ]
        (folder / "site.yaml").write_text(yaml.dump_all(documents))
        flags = ("--slot", "2s", "--node", "edge=400m,8M")
        with live_run(folder, "run", folder / "site.yaml", *flags) as run:
            yield run.url, power.close


async def expect_new_pictures(picture):
    await expect(picture).to_have_attribute("data-frame", re.compile(r"\d+"))
    drawn = set()
    async with asyncio.timeout(90):
        while len(drawn) < 3:
            drawn.add(await picture.locator("canvas").evaluate("canvas => canvas.toDataURL()"))
            frame = await picture.get_attribute("data-frame")
            await expect(picture).not_to_have_attribute("data-frame", frame)


async def test_pictures_update_and_a_label_holding_html_stays_text(site):
    async with chromium_page() as page:
        await page.goto(site[0])
        street = page.locator('[data-key="default/street"]')
        await expect_new_pictures(street.locator(".picture"))
        await expect(street.locator(".found")).to_contain_text(HTML)
        await expect(page.locator(".node")).to_contain_text(re.compile("edge.*CPU.*street"))

        await street.click()
        dialog = page.get_by_role("dialog")
        await expect_new_pictures(dialog.locator(".picture"))
        await expect(dialog.locator(".found")).to_contain_text(HTML)
        await expect(dialog.locator("tr.chosen")).to_contain_text("marked-up at")
        await expect(dialog.locator(".conditions")).to_contain_text("SourceConnected")
        await expect(dialog.locator(".trends .line").first).to_be_attached()
        assert await page.locator(".found img, .found b").count() == 0
        assert await page.title() != "run"

        await page.keyboard.press("Escape")
        await expect(dialog).to_be_hidden()
        await expect_new_pictures(street.locator(".picture"))


async def test_a_dead_camera_is_plain_to_see_on_a_phone_in_the_dark(site):
    url, unplug = site
    async with chromium_page(viewport={"width": 360, "height": 1200}, color_scheme="dark") as page:
        await page.goto(url)
        porch = page.locator('[data-key="default/porch"]')
        await expect(porch.locator(".badge.good")).to_have_text("Live")
        await expect(porch.locator(".picture")).to_have_attribute("data-frame", re.compile(r"\d+"))

        unplug()
        await expect(porch.locator(".notice strong")).to_have_text("Camera down")
        await expect(porch.locator("canvas")).to_have_css("filter", re.compile("grayscale"))
        await expect(page).to_have_title("(1 down) FreshFrame")
        age = porch.locator(".notice small")
        await expect(age).not_to_have_text(await age.inner_text())
        await expect_new_pictures(page.locator('[data-key="default/street"] .picture'))
        assert "hunter2" not in await page.content()

        await expect(page.locator("body")).to_have_css("background-color", "rgb(13, 18, 23)")
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360
        await porch.click()
        dialog = page.get_by_role("dialog")
        await expect(dialog.locator(".notice strong")).to_have_text("Camera down")
        assert await dialog.evaluate("dialog => dialog.scrollWidth") <= 360
