"""Chromium, on what the cameras' owner does every day."""

import itertools
import re

import pytest
from playwright.async_api import expect

from freshframe.control.view import StreamView, View
from freshframe_inference.protocol import FoundObject
from testbed.receivers import free_port
from tests.alerts.samples import alert
from tests.history.samples import event
from tests.web import stage
from tests.web.browser import PHONE, button, jpeg, pixel, refresh, too_small_or_wide

pytestmark = pytest.mark.slow

GATE = "/#/default/gate"


def down(key="default/gate"):
    unmet = (
        stage.condition(k, "False", "Timeout", "no answer") for k in ("Ready", "SourceConnected")
    )
    return stage.resource(key, *unmet)


async def test_a_camera_that_never_sent_a_frame_has_no_figure_anywhere(controller, page, url):
    controller.show(StreamView(down()))
    await page.goto(url + GATE)
    await page.get_by_text("Why this configuration").click()
    await expect(page.locator(".why")).to_contain_text("nothing to weigh")
    figure = re.compile(r"\d ?(%|ms|px|fps)")
    assert not figure.search(await page.locator("#detail").inner_text())
    await page.keyboard.press("Escape")
    await page.get_by_text("The planner's figures").click()
    await expect(page.locator("#problems")).to_contain_text("gate: Camera downno answer")
    await expect(page.locator(".tile strong")).to_have_text(["0 of 1", "–", "–", "–"])
    await expect(page.locator('.tile[data-tone="warn"]')).to_have_count(1)
    assert not figure.search(await page.locator(".camera").inner_text())


async def test_slow_decoding_gives_fewer_pictures_and_never_none(worker, page, url):
    """Each picture's decoding ends only once a newer one has come."""
    await page.add_init_script("""{
        const decode = createImageBitmap;
        window.waiting = [];
        createImageBitmap = (b) => new Promise((go) => waiting.push(go)).then(() => decode(b));
    }""")
    worker.publish(1)
    await page.goto(url)
    for frame in (1, 2, 3):
        await page.wait_for_function("() => waiting.length > 0")
        worker.publish(frame + 1)
        await page.evaluate(
            """async (frame) => {
                const { lastFrames } = await import("./static/picture.js");
                while (lastFrames.get("default/gate").result.frame <= frame) {
                    await new Promise((go) => setTimeout(go, 20));
                }
                waiting.shift()();
            }""",
            frame,
        )
        await expect(page.locator(".picture")).to_have_attribute("data-frame", str(frame))


async def test_a_wall_of_more_windows_than_a_browser_has_connections(worker, page, url):
    windows = [page, *[await page.context.new_page() for _ in range(6)]]
    for number, window in enumerate(windows):
        await window.goto(url + (GATE if number else ""))
    for frame in (1, 2):
        worker.publish(frame)
        for window in windows:
            await window.locator(f'.picture[data-frame="{frame}"]').last.wait_for()
            await expect(window.locator("#outage")).to_be_hidden()


async def test_each_press_of_back_goes_somewhere(worker, page, url):
    await page.goto(f"{url}/healthz")
    await page.goto(url)
    for close in (button(page, "Close").click, lambda: page.keyboard.press("Escape"), page.go_back):
        await page.locator(".camera").click()
        await expect(page.locator("#detail")).to_be_visible()
        await close()
        await expect(page).to_have_url(f"{url}/")
        await expect(page.locator("#detail")).to_be_hidden()
    await page.go_back()
    await expect(page).to_have_url(f"{url}/healthz")


async def test_an_outage_stays_in_view_and_a_restart_loses_no_camera(controller, worker, page):
    port, banner = free_port(), page.locator("dialog .outage-banner")
    async with stage.served(controller, port=port) as url:
        await page.goto(url + GATE)
        await expect(page.locator("dialog h2 .badge")).to_have_text("Live")
        await page.get_by_text("Why this configuration").click()
        await page.locator(".conditions").scroll_into_view_if_needed()
    await refresh(page)
    await expect(banner).to_contain_text("not answering")
    await expect(banner).to_be_in_viewport()
    assert await page.locator("#detail").evaluate("dialog => dialog.scrollTop") > 200
    await expect(page.locator("dialog h2 .badge")).to_be_hidden()
    controller.view = View()
    async with stage.served(controller, port=port):
        await refresh(page)
        await expect(banner).to_have_text("FreshFrame is starting…")
        assert "no such camera" not in await page.locator("#detail").inner_text()
        controller.show(worker.view)
        await expect(banner).to_be_hidden()


async def test_a_camera_that_has_gone_down_opens_with_its_last_picture(
    controller, worker, page, url
):
    worker.jpeg = jpeg(160, 90, (0, 0, 255))
    worker.publish(1)
    await page.goto(url)
    await page.locator(".picture[data-frame]").wait_for()
    await page.route("**/pictures?*", lambda route: route.abort())
    controller.show(StreamView(down()))
    await page.locator(".camera").click()
    await page.locator("dialog .picture.halted[data-frame]").wait_for()
    assert (await pixel(page.locator("dialog .picture canvas"), 0.5, 0.5))[0] > 240


async def test_in_a_crowd_each_box_has_its_own_short_tag_clear_of_the_others(worker, page, url):
    await page.add_init_script("""{
        const pen = CanvasRenderingContext2D.prototype, { fillRect, fillText } = pen;
        let box;
        window.tags = {};
        pen.fillRect = function (...given) { fillRect.apply(this, (box = given)); };
        pen.fillText = function (...given) { tags[given[0]] = box; fillText.apply(this, given); };
    }""")
    corners = [(560 + n % 8 * 8, 2 + n // 8 * 9) for n in range(40)]
    crowd = (
        FoundObject(id=f"boot-{100 + n}", label="person", score=0.9, box=(x, y, x + 14, y + 40))
        for n, (x, y) in enumerate(corners)
    )
    worker.publish(1, objects=tuple(crowd))
    await page.goto(url + GATE)
    await page.wait_for_function("() => '#100' in tags")
    tags = await page.evaluate("tags")
    assert sorted(tags) == [f"#{100 + n}" for n in range(40)]
    for (x, y, w, h), (x2, y2, w2, h2) in itertools.combinations(tags.values(), 2):
        assert x + w <= x2 or x2 + w2 <= x or y + h <= y2 or y2 + h2 <= y


async def test_the_timeline_tells_of_each_failure_and_recovers(controller, worker, page, url):
    controller.show(worker.tell(*map(event, range(1, 21)), event(21, label="car")))
    await page.goto(url)
    entries, failure = page.locator(".event"), page.locator("#events .warning:visible")
    await expect(entries).to_have_count(12)

    await page.route(re.compile("before="), lambda route: route.abort())
    await button(page, "Show older").click()
    await expect(failure).to_contain_text("Older events cannot be shown")
    controller.show(worker.tell(event(22, label="dog")))
    await expect(entries.first).to_contain_text("dog")

    await page.route(re.compile("class=car"), lambda route: route.fulfill(status=503))
    await page.get_by_label("All classes").select_option("car")
    await expect(failure.first).to_contain_text("HTTP 503")
    assert await entries.count() == 0
    await page.unroute_all()
    await refresh(page)
    await expect(entries).to_have_count(1)
    await expect(failure).to_have_count(0)

    await page.get_by_label("Before").fill("202612-01-01T00:00")
    await expect(failure).to_contain_text("a year of four digits")
    assert await entries.count() == 0
    await page.get_by_label("Before").fill("")
    await expect(entries).to_have_count(1)


async def test_filters_are_in_the_address_and_fit_the_camera(
    controller, worker, start_worker, page, url
):
    def entered(sequence, zone):
        return event(sequence, "ZoneEntered", zones=[zone], zone=zone, at=3600 * sequence)

    yard = await start_worker("default/yard")
    in_yard = entered(1, "lawn").model_copy(update={"stream": "yard"})
    controller.show(worker.tell(entered(1, "porch"), entered(2, "porch")), yard.tell(in_yard))
    await page.goto(url)
    zones = page.get_by_label("All zones").locator("option")
    await expect(zones).to_have_text(["All zones", "lawn", "porch"])
    await page.get_by_label("All cameras").select_option("default/gate")
    await expect(zones).to_have_text(["All zones", "porch"])
    await page.get_by_label("All zones").select_option("porch")
    await page.get_by_label("From", exact=True).fill("2026-12-20T11:30")
    await expect(page.locator(".event")).to_have_count(1)
    await page.reload()
    await expect(page.locator(".event")).to_have_count(1)
    await expect(page.get_by_label("All zones")).to_have_value("porch")
    await expect(page.get_by_label("All cameras").locator("option")).to_have_count(3)


@pytest.mark.parametrize("window", [PHONE])
async def test_long_names_and_several_warnings_can_be_told_apart(controller, page, url):
    faults = [stage.condition(kind, "False") for kind in ("SinksDelivering", "AccuracyMet")]
    names = [f"{'warehouseloadingdock' * 2}-{side}" for side in ("east", "west")]
    controller.show(*(StreamView(stage.resource(f"default/{name}", *faults)) for name in names))
    await page.goto(url)
    await expect(page.locator(".camera h3")).to_have_text(names)
    is_whole = "name => name.scrollWidth <= name.clientWidth && name.clientWidth > 0"
    assert await page.locator(".camera h3").first.evaluate(is_whole)
    warnings = page.locator(".camera").first.locator(".badge.warn")
    await expect(warnings).to_have_text(["Not delivering", "Low accuracy"])
    assert await too_small_or_wide(page) == []


async def test_the_focus_stays_on_a_state_filter(controller, worker, page, url):
    controller.show(worker.view, StreamView(down("default/yard")))
    await page.goto(url)
    await button(page, "1 down").press("Enter")
    await expect(page.locator(".camera h3")).to_have_text(["yard"])
    await expect(button(page, "1 down")).to_be_focused()
    controller.show(StreamView(down()), StreamView(down("default/yard")))
    await refresh(page)
    await expect(button(page, "2 down")).to_be_focused()


async def test_the_first_screen_is_in_the_owners_words_with_the_planners_a_click_away(
    controller, worker, page, tmp_path
):
    off = stage.resource("default/hall", stage.condition("Ready", "False", "Suspended"))
    worker.alert(alert(1))
    controller.show(worker.view, StreamView(down("default/yard")), StreamView(off))
    files = stage.files(tmp_path)
    files.fault = "site.yaml: document 1: spec.<b>clases</b>: unknown field"
    async with stage.served(controller, files=files) as url:
        await page.goto(url)
        headings = ["Needs attention", "Cameras", "Alerts", "Events", "Nodes"]
        await expect(page.locator("main h2:visible")).to_have_text(headings)
        await expect(page.locator("#problems li")).to_contain_text([files.fault, "yard"])
        await expect(page.locator("#phases :visible")).to_have_text(
            ["1 live", "1 down", "1 suspended"]
        )
        await expect(page.locator(".node")).to_contain_text("0.08 cores used, 0.1 cores handed out")
        await expect(page.locator(".room")).to_have_text("Room for about 4 more cameras like these")
        jargon = re.compile(r"AoPI|bound|OnDemand|\b\d+m\b|\bon a\b")
        assert not jargon.search(await page.locator("body").inner_text())
        await page.get_by_text("The planner's figures").click()
        await expect(page.get_by_text("Planned AoPI")).to_be_visible()
        await page.locator('[data-key="default/gate"]').click()
        await expect(page.locator("dialog .facts").first).to_contain_text("tiny")
        assert not jargon.search(await page.locator("#detail").inner_text())


async def test_the_token_is_kept_past_the_tab_only_if_asked_and_until_signing_out(
    controller, worker, page
):
    async with stage.served(controller, "sesame") as url:
        for lasting in (False, True):
            await page.goto(url)
            await page.locator("#token").fill("sesame")
            await page.get_by_label("Stay signed in").set_checked(lasting)
            await button(page, "Sign in").click()
            await expect(page.locator(".camera")).to_be_visible()
            page = await page.context.new_page()
        await page.goto(url)
        await button(page, "Sign out").click()
        await expect(page.locator("#login")).to_be_visible()
        assert await page.evaluate("localStorage.length + sessionStorage.length") == 0
