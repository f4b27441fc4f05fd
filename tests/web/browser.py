import contextlib

from testbed import needs

FLAGS = "--disable-quic --disable-background-networking --disable-component-update --disable-sync"


@contextlib.asynccontextmanager
async def chromium_page(**options):
    """A page that must raise no error, break no policy and ask only loopback."""
    needs.module("playwright")
    from playwright.async_api import async_playwright, expect

    expect.set_options(timeout=90_000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=needs.program("chromium"), args=FLAGS.split()
        )
        page = await browser.new_page(**options)
        page.set_default_timeout(90_000)
        faults, requests = [], []
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda m: "Policy" in m.text and faults.append(m.text))
        page.on("request", lambda request: requests.append(request.url))
        yield page
        await browser.close()
    assert faults == []
    assert all(url.removeprefix("blob:").startswith("http://127.0.0.1:") for url in requests)


async def pixel(canvas, x, y):
    """The (red, green, blue) at these fractions of a canvas."""
    script = """(canvas, [x, y]) => [...canvas.getContext("2d")
        .getImageData(x * canvas.width, y * canvas.height, 1, 1).data].slice(0, 3)"""
    return await canvas.evaluate(script, [x, y])
