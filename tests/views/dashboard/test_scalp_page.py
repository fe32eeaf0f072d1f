"""The scalp's charts in headless Chromium."""

import io

import numpy as np
import pytest
from matplotlib.image import imread

from streamer.session.visit import Correction
from streamer.views.dashboard.launch import start_dashboard
from tests.support.processes import wait_for
from tests.support.results import average
from tests.support.scalps import LOPSIDED_UV, over_the_scalp
from tests.support.scripted_service import ScriptedService
from tests.views.dashboard.pages import ScriptedExam, opened

expect = pytest.importorskip("playwright.sync_api", reason="browser tests need the package playwright").expect


def strong_colours(plot):
    """Where its red and its blue lie, as shares of its height and width from the top left."""
    red, _, blue = imread(io.BytesIO(plot.screenshot()))[..., :3].transpose(2, 0, 1)
    found = [np.argwhere(excess > 0.3) for excess in (red - blue, blue - red)]
    return all(map(len, found)) and [each.mean(axis=0) / red.shape for each in found]


@pytest.mark.parametrize("size", [{"width": 1366, "height": 650}, {"width": 1920, "height": 1080}])
def test_the_scalp_takes_the_place_of_the_plots_when_it_is_asked_for(browser, size):
    with (
        ScriptedService() as service,
        start_dashboard(service.publish, service.control, 0) as url,
        opened(browser, url, **size) as page,
    ):
        titles, choice = page.locator(".panel:visible h2"), page.get_by_role("tab", name="Scalp")
        service.emit(average())
        expect(titles.first).to_have_text("Average: left")
        expect(choice).to_be_hidden()

        service.emit(over_the_scalp(LOPSIDED_UV, detected=False))
        choice.click()
        expect(titles).to_have_text(["All electrodes: left", "Scalp map: left"])
        panel = page.locator(".panel").nth(1)
        expect(panel.locator(".caption")).to_have_text("There is no detected response to map")

        service.emit(over_the_scalp(LOPSIDED_UV))
        expect(panel.locator(".caption")).to_contain_text("At 100.0 ms")
        red, blue = wait_for(lambda: strong_colours(panel.locator(".plot")), "the map's colours")
        assert red[0] > 0.5 > blue[0] and red[1] < 0.5 < blue[1]
        head, room = panel.locator(".bk-Figure").bounding_box(), panel.locator(".plot").bounding_box()
        assert head["width"] == pytest.approx(head["height"], abs=1) and head["width"] > 300
        assert head["y"] >= room["y"] - 1 and head["x"] >= room["x"] - 1

        page.reload()
        expect(choice).to_have_attribute("aria-selected", "true")
        expect(titles).to_have_count(2)
        page.get_by_role("tab", name="Recording").click()
        expect(titles).to_have_count(6)


def test_the_map_of_an_examination_follows_a_correction(browser):
    with (
        ScriptedExam() as service,
        start_dashboard(service.publish, service.control, 0) as url,
        opened(browser, url) as page,
    ):
        service.emit(over_the_scalp(LOPSIDED_UV, "left/large", k=32, label="left"))
        page.get_by_role("tab", name="Scalp").click()
        panel = page.locator(".panel").nth(1)
        expect(panel.locator("h2")).to_contain_text("Scalp map: Left eye")
        expect(panel.locator(".legend")).to_contain_text("−8 to +8 µV")
        expect(page.locator(".cursor:visible")).to_have_count(0)
        service.progress.exam.steps[0].corrections["P100"] = Correction(116.0, 100.0, "2026-01-01T09:00:00Z")
        expect(panel.locator(".caption")).to_contain_text("At 116.0 ms (P100 ✎ on Oz)")
        expect(panel.locator(".legend")).to_contain_text("−3 to +3 µV")
