"""Chromium on the alerts and the counts, behind a token."""

from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import expect

from tests.alerts.samples import alert
from tests.history.samples import HOSTILE, START, event
from tests.web import stage
from tests.web.browser import PHONE, chromium_page, jpeg

pytestmark = pytest.mark.slow


async def test_alerts_lead_and_open_to_their_events_and_the_chart_sums_by_day(controller, worker):
    def crossing(sequence, days_ago, direction, label="person"):
        at = (datetime.now(UTC) - timedelta(days=days_ago) - START).total_seconds()
        return event(sequence, "LineCrossed", label, at=at, line="door", direction=direction)

    for number in range(1, 7):
        worker.alert(alert(number, "Ended"))
    worker.alert(alert(7, "Ended", label=HOSTILE), picture=jpeg(640, 360))
    crossings = (
        crossing(1, 3, "Forward"),
        crossing(2, 3, "Forward"),
        crossing(3, 5, "Backward", HOSTILE),
    )
    controller.show(worker.tell(*crossings, event(4, at=421, of=7), event(5, at=422, of=99)))
    async with (
        stage.served(controller, "sesame") as url,
        chromium_page(**PHONE, timezone_id="Asia/Kathmandu") as page,
    ):
        await page.goto(url)
        await page.get_by_label("Paste the dashboard's token").fill("sesame")
        await page.keyboard.press("Enter")
        rows = page.locator(".alert")
        await expect(rows).to_have_count(5)
        await expect(rows.first).to_contain_text(f"gate: {HOSTILE} in yard")
        await rows.first.locator("summary").click()
        await expect(rows.first.locator(".evidence canvas")).to_have_js_property("width", 640)
        await expect(rows.first.locator(".event")).to_have_count(1)
        await page.get_by_role("button", name="Show older alerts").click()
        await expect(rows).to_have_count(7)

        counts = page.locator("#overview .counts")
        await counts.get_by_label("Period").select_option("day")
        await expect(counts.locator(".legend b")).to_have_text(["2", "1"])
        await expect(counts.locator(".period", has_text="2 forward, 0 backward")).to_have_count(1)
        await counts.get_by_label("Class").select_option(HOSTILE)
        await expect(counts.locator(".legend b")).to_have_text(["0", "1"])
        assert await page.title() == "FreshFrame"
        assert await page.evaluate("document.documentElement.scrollWidth") <= 320
