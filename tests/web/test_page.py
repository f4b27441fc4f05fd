"""Chromium against the real server and stand-in workers, for what a live run cannot arrange."""

import random

import cv2
import numpy as np
import pytest
from playwright.async_api import expect

from freshframe.control.view import StreamView
from freshframe.web import leases
from freshframe_inference.protocol import FoundObject, Mask
from testbed import needs
from testbed.receivers import free_port
from tests.web import stage
from tests.web.browser import chromium_page, pixel
from tests.web.stage import eventually

pytestmark = pytest.mark.slow

BLACK = cv2.imencode(".jpg", np.zeros((90, 160, 3), np.uint8))[1].tobytes()


def encode(pixels):
    """By the reference implementation, so that the page's decoder is held against it."""
    needs.module("pycocotools")
    from pycocotools import mask

    return Mask(size=pixels.shape, counts=mask.encode(np.asfortranarray(pixels))["counts"].decode())


async def test_asks_for_the_token_and_says_when_the_server_has_gone(controller, worker):
    worker.jpeg, port = BLACK, free_port()
    worker.publish(1)
    async with chromium_page() as page:
        async with stage.served(controller, "sesame", port) as url:
            await page.goto(f"{url}/#/default/gate")
            await page.locator("#token").fill("wrong ✗")
            await page.keyboard.press("Enter")
            await expect(page.locator("#refusal")).to_be_visible()
            assert worker.requests == []
            await page.locator("#token").fill("sesame")
            await page.keyboard.press("Enter")
            await expect(page.locator("dialog .picture")).to_have_attribute("data-frame", "1")
        await expect(page.locator("#outage")).to_be_visible()
        worker.publish(2)
        async with stage.served(controller, "sesame", port):
            await expect(page.locator("dialog .picture")).to_have_attribute("data-frame", "2")
            await expect(page.locator("#outage")).to_be_hidden()


async def test_of_a_thousand_cameras_only_those_in_view_are_watched(
    controller, start_worker, monkeypatch
):
    monkeypatch.setattr(leases, "LEASE_SECONDS", 1)
    first, last = await start_worker("default/a"), await start_worker("default/z")
    cause = stage.condition("Ready", "False", "Broken", "<i>said</i> the camera")
    others = (StreamView(stage.resource(f"default/m{n}", cause)) for n in range(998))
    controller.show(first.view, *others, last.view)
    async with stage.served(controller) as url, chromium_page() as page:
        await page.goto(url)
        await eventually(lambda: first.readers)
        await expect(page.locator(".camera")).to_have_count(1000)
        await expect(page.locator(".notice").nth(1)).to_contain_text("<i>said</i> the camera")
        assert last.requests == []

        await page.locator('[data-key="default/z"]').scroll_into_view_if_needed()
        await eventually(lambda: last.readers and not first.readers)
        await page.get_by_role("button", name="2 live").click()
        await expect(page.locator(".camera h3")).to_have_text(["a", "z"])

        await page.evaluate("""() => {
            Object.defineProperty(document, "hidden", { value: true });
            document.dispatchEvent(new Event("visibilitychange"));
        }""")
        await eventually(lambda: not first.readers and not last.readers)


async def test_boxes_and_masks_are_drawn_where_they_are(controller, worker):
    pixels = np.zeros((90, 160), np.uint8)
    pixels[45:, 120:] = 1
    boxed = FoundObject(label="car", score=0.9, box=(64, 72, 320, 180))
    masked = FoundObject(label="road", score=0.9, box=(480, 180, 640, 360), mask=encode(pixels))
    worker.jpeg = BLACK
    worker.publish(1, objects=(boxed, masked))
    async with stage.served(controller) as url, chromium_page() as page:
        await page.goto(url)
        await expect(page.locator(".found li")).to_have_text(["car × 1", "road × 1"])
        canvas = page.locator("canvas")
        for x, y in ((0.1, 0.35), (0.5, 0.35), (0.3, 0.2), (0.3, 0.5), (0.8, 0.55), (0.95, 0.95)):
            assert max(await pixel(canvas, x, y)) > 50, (x, y)
        for x, y in ((0.3, 0.35), (0.7, 0.8), (0.9, 0.45), (0.1, 0.9)):
            assert max(await pixel(canvas, x, y)) < 10, (x, y)

        for seed in range(20):
            size = random.Random(seed).choices(range(1, 60), k=2)
            pixels = (np.random.default_rng(seed).random(size) < (seed / 19) ** 3).astype(np.uint8)
            script = """async ([[height, width], counts]) => {
                const image = new ImageData(width, height);
                (await import("./static/mask.js")).paintMask(image, counts, [1, 0, 0, 0]);
                return [...image.data.filter((_, index) => index % 4 === 0)];
            }"""
            assert await page.evaluate(script, [size, encode(pixels).counts]) == list(pixels.flat)
