import contextlib
import shlex
import tempfile
from pathlib import Path

import cv2
import numpy as np

from testbed import needs

FLAGS = (
    "--disable-quic --disable-background-networking --disable-component-update --disable-sync "
    "--no-proxy-server"
)
PATIENCE_MS = 90_000
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 320, "height": 740}, "has_touch": True}


@contextlib.asynccontextmanager
async def chromium_page(inside=(), origin="http://127.0.0.1:", refusals=False, **options):
    """A page that must raise no error, ask only `origin` and, but for `refusals`, break no policy.

    `inside` is a command that runs the browser, as in a network namespace.
    """
    needs.module("playwright")
    from playwright.async_api import async_playwright, expect

    expect.set_options(timeout=PATIENCE_MS)
    async with async_playwright() as playwright:
        with tempfile.TemporaryDirectory() as folder:
            program = Path(folder, "chromium")
            command = shlex.join([*inside, needs.program("chromium")])
            program.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
            program.chmod(0o700)
            browser = await playwright.chromium.launch(executable_path=program, args=FLAGS.split())
        context = await browser.new_context(**options)
        context.set_default_timeout(PATIENCE_MS)
        faults, requests = [], []
        context.on("weberror", lambda error: faults.append(error.error.message))
        context.on(
            "console", lambda m: "Policy" in m.text and not refusals and faults.append(m.text)
        )
        context.on("request", lambda request: requests.append(request.url))
        yield await context.new_page()
        await browser.close()
    assert faults == []
    assert all(url.removeprefix("blob:").startswith(origin) for url in requests)


def jpeg(width, height, colour=(0, 0, 0)):
    return cv2.imencode(".jpg", np.full((height, width, 3), colour, np.uint8))[1].tobytes()


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


async def refresh(page):
    """Saves waiting for the next poll."""
    await page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


async def pixel(canvas, x, y):
    """The (red, green, blue) at these fractions of a canvas."""
    script = """(canvas, [x, y]) => [...canvas.getContext("2d")
        .getImageData(x * canvas.width, y * canvas.height, 1, 1).data].slice(0, 3)"""
    return await canvas.evaluate(script, [x, y])


async def too_small_or_wide(page):
    """The controls that are too low for a finger, and whatever scrolls sideways."""
    return await page.evaluate("""() => [
        ...[...document.querySelectorAll("button, select, summary, input:not([type=checkbox])")]
            .filter((each) => each.checkVisibility() && each.offsetHeight < 44),
        ...[...document.querySelectorAll("html, dialog, .scroller")]
            .filter((each) => each.scrollWidth > each.clientWidth),
    ].map((each) => each.cloneNode().outerHTML)""")


async def on_picture(page, x, y):
    """The place in the window of these percentages of the editor's picture."""
    await page.locator("#detail").evaluate("dialog => dialog.scrollTo(0, 0)")
    box = await page.locator(".overlay").bounding_box()
    return box["x"] + box["width"] * x / 100, box["y"] + box["height"] * y / 100


async def draw(page, pointer, tool, *points):
    await button(page, tool).click()
    for point in points:
        await pointer(*await on_picture(page, *point))


async def drag(page, start, end):
    await page.mouse.move(*await on_picture(page, *start))
    await page.mouse.down()
    await page.mouse.move(*await on_picture(page, *end))
    await page.mouse.up()
