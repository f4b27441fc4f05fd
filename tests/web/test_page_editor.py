"""Chromium on the editor, over a real manifest that the server follows."""

import asyncio
import json
import shlex
from dataclasses import replace
from types import SimpleNamespace

import pytest
from playwright.async_api import expect

from freshframe.resources import files as manifest_files
from freshframe.resources.manifests import load_manifests
from tests.alerts.samples import alert
from tests.web import stage
from tests.web.browser import PHONE, button, drag, draw, on_picture, refresh, too_small_or_wide

pytestmark = pytest.mark.slow

ZONES = """\
  zones:  # outside
    - {name: porch, polygon: [[10, 10], [40, 10], [40, 40], [10, 40]], dwell: 30s}
    - {name: path, polygon: [[60, 10], [90, 10], [90, 40]]}
"""
OPEN_ZONE = (20, 60), (50, 60), (50, 90)


@pytest.fixture
async def site(controller, worker, page, tmp_path, monkeypatch):
    """A local run's server, with the editor open."""
    monkeypatch.setattr(manifest_files, "POLL_SECONDS", 0.02)
    files, file = stage.files(tmp_path, ZONES), tmp_path / "site.yaml"

    def adopt(_=None):
        resource = worker.resource.model_copy(update={"spec": files.manifests.streams[0].spec})
        controller.show(replace(worker.view, resource=resource))

    def shapes():
        return load_manifests([file]).streams[0].spec

    worker.alert(alert(1, "Ended"))
    worker.publish(1)
    adopt()
    following = asyncio.create_task(files.follow(adopt))
    async with stage.served(controller, files=files) as url:
        await page.goto(url)
        await page.locator(".camera").click()
        await button(page, "Draw zones and lines").click()
        yield SimpleNamespace(file=file, shapes=shapes, url=url, following=following)
    following.cancel()


async def save(page):
    await button(page, "Save").click()
    await expect(page.locator(".outcome")).to_have_text("Saved to site.yaml.")


@pytest.mark.parametrize("window", [PHONE])
async def test_all_works_by_touch_on_the_narrowest_phone(site, page):
    await page.touchscreen.tap(*await on_picture(page, 41, 41))
    await button(page, "Remove corner").tap()
    await draw(page, page.touchscreen.tap, "Mask for privacy", *OPEN_ZONE, OPEN_ZONE[0])
    await save(page)
    assert site.shapes().zones[0].polygon == ((10, 10), (40, 10), (10, 40))
    assert site.shapes().privacy_masks[0].polygon == OPEN_ZONE
    await page.get_by_text("Why this configuration").tap()
    await page.locator("dialog .alert summary").tap()
    await expect(page.get_by_role("cell", name="Staler")).to_be_visible()
    assert await too_small_or_wide(page) == []
    await button(page, "Close").tap()
    assert await too_small_or_wide(page) == []


async def test_nothing_is_lost_unasked_and_all_can_be_undone(site, page):
    questions, answers = [], [False] * 3 + [True]

    async def answer(dialog):
        questions.append(dialog.message)
        await (dialog.accept() if answers.pop(0) else dialog.dismiss())

    page.on("dialog", answer)
    corners = page.locator(".overlay .zones").first.locator("[data-corner]")
    await drag(page, (40, 40), (50, 50))
    await page.keyboard.press("ArrowRight")
    await page.keyboard.press("Delete")
    await expect(corners).to_have_count(3)
    await page.keyboard.press("Control+z")
    await page.keyboard.press("Escape")
    await button(page, "Close").click()
    await page.evaluate("history.back()")
    await stage.eventually(lambda: len(questions) == 3)
    await expect(page).to_have_url(f"{site.url}/#/default/gate")
    await save(page)
    assert site.shapes().zones[0].polygon == ((10, 10), (40, 10), (51, 50), (10, 40))
    await button(page, "Remove path").click()
    await button(page, "Close").click()
    await expect(page).to_have_url(f"{site.url}/")
    assert (len(questions), len(site.shapes().zones)) == (4, 2)


async def test_one_shape_goes_an_open_one_is_not_left_out_and_the_manifest_is_followed(site, page):
    names = page.get_by_label("Zone's name")
    await button(page, "Remove porch").dblclick()
    await expect(names).to_have_count(1)
    await button(page, "Undo").click()
    await draw(page, page.mouse.click, "Add a zone", *OPEN_ZONE)
    await button(page, "Save").click()
    await expect(page.locator(".outcome")).to_contain_text("zone-1 first: it is still open")
    await button(page, "Finish").click()
    await drag(page, (40, 40), (50, 50))

    site.file.write_text(site.file.read_text().replace("path", "lane").replace("30s", "40s"))
    await button(page, "Save").click()
    await expect(page.locator(".outcome.bad")).to_be_visible()
    await refresh(page)
    await expect(page.locator(".clash")).to_contain_text("changed porch too")
    await expect(names.nth(1)).to_have_value("lane")
    assert site.shapes().zones[0].dwell == "40s"
    await button(page, "Undo").click()
    await save(page)
    kept = [(zone.name, zone.dwell) for zone in site.shapes().zones]
    assert kept == [("porch", "40s"), ("lane", None), ("zone-1", None)]


async def test_names_are_in_any_script_and_useless_shapes_are_marked(site, page):
    await draw(page, page.mouse.click, "Add a line", (20, 70), (80, 70))
    await draw(page, page.mouse.click, "Add a zone", (5, 80), (40, 95), (40, 80), (5, 95), (5, 80))
    await expect(page.locator(".overlay .faulty")).to_have_count(2)
    marks = page.locator(".shapes small:visible")
    await expect(marks).to_contain_text(["outside every zone", "crosses itself"])
    await button(page, "Save").click()
    await expect(page.locator(".outcome")).to_have_text("Mend what is marked first.")
    await drag(page, (40, 80), (5, 50))
    await drag(page, (5, 95), (2, 60))
    await drag(page, (5, 50), (60, 55))
    await page.get_by_label("Zone's name").last.fill("entrée")
    await page.get_by_label("Zone's name").first.fill("玄関")
    await expect(page.locator(".shapes code:visible")).to_have_text(["id: porch", "id: entree"])
    await save(page)
    assert [zone.display_name for zone in site.shapes().zones] == ["玄関", None, "entrée"]
    assert "# outside" in site.file.read_text()


async def test_where_a_local_run_cannot_save_its_instruction_works(site, page, monkeypatch):
    monkeypatch.setattr("freshframe.web.board.can_write", lambda file: False)
    await refresh(page)
    await expect(button(page, "Save")).to_be_hidden()
    await draw(page, page.mouse.click, "Ignore a region", *OPEN_ZONE)
    await button(page, "Copy").click()
    await expect(page.locator(".outcome")).to_contain_text("still open")
    await button(page, "Finish").click()
    assert "kubectl" not in await page.locator(".editor").inner_text()
    site.file.write_text(site.file.read_text() + await page.locator(".editor pre").inner_text())
    await expect(page.locator(".editor pre")).to_be_hidden()
    assert site.shapes().ignore[0].polygon == OPEN_ZONE


async def test_a_false_alert_becomes_an_ignored_region_in_one_step(site, page):
    await page.locator("dialog .alert summary").click()
    await button(page, "False alert: ignore this spot").click()
    await expect(page.locator("dialog .alert [role=status]")).to_contain_text("Saved to site.yaml")
    # The box (1, 2, 30, 40) of 640 by 360 stands at 2.4%, 11.1%.
    assert site.shapes().ignore[0].polygon == ((0, 9), (5, 9), (5, 14), (0, 14))
    await page.locator("dialog .alert").get_by_role("button", name="Undo").click()
    await expect(page.locator("dialog .alert [role=status]")).to_contain_text("watched again")
    assert site.shapes().ignore == ()


async def test_on_a_cluster_a_false_alert_becomes_a_patch(controller, worker, page, url):
    worker.publish(1)
    controller.show(worker.alert(alert(1, "Ended")))
    await page.goto(url)
    await page.locator(".alert summary").click()
    await button(page, "False alert: ignore this spot").click()
    await expect(page.locator(".editor pre")).to_contain_text("kubectl -n default patch")
    patch = json.loads(shlex.split(await page.locator(".editor pre").inner_text())[-1])
    assert [region["name"] for region in patch["spec"]["ignore"]] == ["false-alert"]
    await expect(button(page, "Save")).to_be_hidden()
