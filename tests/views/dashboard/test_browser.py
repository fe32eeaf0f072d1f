"""The page in headless Chromium: against the real service over LSL and ZeroMQ, and against a scripted one."""

import re
from contextlib import ExitStack

import pytest

from streamer.client import Subscriber
from streamer.messages import Decision, Quality, Status, Trial
from streamer.views.dashboard.launch import start_dashboard
from tests.support.lab import ANY_PORT, unique
from tests.support.processes import Child, command, wait_for
from tests.support.results import HOSTILE, average, decision, trial
from tests.support.scripted_service import ScriptedService
from tests.views.dashboard.pages import opened

expect = pytest.importorskip("playwright.sync_api", reason="browser tests need the package playwright").expect


def service(name, publish=ANY_PORT, control=ANY_PORT):
    streams = ("--eeg", name, "--markers", f"{name}-markers")
    return Child(
        command("run", "--local", "--no-record", *streams, "--publish", publish, "--control", control)
    )


def next_message(subscriber, kind, holds=lambda message: True):
    def received():
        message = subscriber.receive(0.1)
        return isinstance(message, kind) and holds(message) and message

    return wait_for(received, f"a {kind.__name__}")


def plots(page):
    """The pixels of each plot."""
    read = "canvases => canvases.map(canvas => canvas.toDataURL()).join()"
    return [plot.locator("canvas").evaluate_all(read) for plot in page.locator(".plot:visible").all()]


def test_a_whole_session_with_the_real_service(browser):
    name = unique("dashboard")
    with ExitStack() as stack:
        first = stack.enter_context(service(name))
        endpoints = first.said("Messages: "), first.said("Control: ")
        subscriber = stack.enter_context(Subscriber(endpoints[0]))
        page = stack.enter_context(opened(browser, stack.enter_context(start_dashboard(*endpoints, 0))))
        state, cards = page.locator("#state"), page.locator(".card")
        expect(state).to_have_text("Waiting")
        expect(page.locator("#detail")).to_contain_text(name)

        subject = ("--latency-ms", 117, "--noise-uv", 3, "--alpha-uv", 1, "--rate", 500, "--channels", 1)
        amplifier = stack.enter_context(
            Child(command("simulate", "--local", "--name", name, "--speed", 3, *subject))
        )
        expect(state).to_have_text("Running")
        expect(page.locator("#quality")).to_contain_text("Oz noise")

        published = next_message(subscriber, Decision).p100
        assert published.latency_ms == pytest.approx(117, abs=5)
        expect(cards.locator(".verdict")).to_have_text("Converged")
        decided = "{:.1f} ms (95%: {:.1f} to {:.1f})".format(published.latency_ms, *published.interval_ms)
        expect(cards.locator(".now")).to_contain_text(decided)
        # The response through time comes with its baseline.
        for tab, count in [("Trend", 3), ("Recording", 6)]:
            page.get_by_role("tab", name=tab).click()
            expect(page.locator(".panel:not(.empty):visible")).to_have_count(count)
            before = wait_for(lambda: all(drawn := plots(page)) and drawn, "the plots")
            wait_for(lambda before=before: all(map(str.__ne__, before, plots(page))), "each plot to change")

        page.get_by_role("button", name="Pause", exact=True).click()
        next_message(subscriber, Status, lambda status: status.state == "paused")
        expect(state).to_have_text("Paused")
        page.reload()
        expect(state).to_have_text("Paused")
        next_message(subscriber, Trial, lambda trial: trial.reason == "paused")
        filed = next_message(subscriber, Status).findings[0]
        expect(cards.locator(".value")).to_have_text(f"{filed.value:.1f}")
        expect(cards.locator(".interval")).to_contain_text("{:.1f} to {:.1f}".format(*filed.interval))
        # The latest trial, which the pause refuses, has nothing to draw.
        expect(page.locator(".panel:not(.empty)")).to_have_count(5)

        page.locator("#label").fill("right eye")
        page.get_by_role("button", name="Set label").click()
        next_message(subscriber, Status, lambda status: status.label == "right eye")
        page.get_by_role("button", name="Resume").click()
        expect(cards.locator(".name")).to_have_text(["reversal", "right eye/reversal"])

        page.locator("#reset").click()
        page.get_by_role("button", name="Cancel").click()
        page.locator("#reset").click()
        page.get_by_role("button", name="Reset all").click()
        expect(cards.locator(".name")).to_have_text(["right eye/reversal"])

        amplifier.process.kill()
        assert next_message(subscriber, Status, lambda status: status.state == "lost").series == 1
        expect(state).to_have_text("Signal lost")
        expect(page.locator("#stale")).to_contain_text("Not live")
        expect(page.locator("main")).to_have_css("filter", re.compile("grayscale"))
        page.get_by_role("button", name="Pause", exact=True).click()
        expect(state).to_have_text("Signal lost, paused")
        page.get_by_role("button", name="Resume").click()
        expect(state).to_have_text("Signal lost")

        first.process.kill()
        first.wait()
        stack.enter_context(service(name, *endpoints))
        expect(state).to_have_text("Waiting")
        expect(page.locator("#warnings")).to_contain_text("restarted")
        expect(cards).to_have_count(0)
        expect(page.locator("#pause")).to_be_enabled()


@pytest.fixture
def scripted(browser):
    with (
        ScriptedService() as service,
        start_dashboard(service.publish, service.control, 0) as url,
        opened(browser, url) as page,
    ):
        expect(page.locator("#pause")).to_be_enabled()
        yield service, page


def test_hostile_names_stay_text(scripted):
    service, page = scripted
    service.label = HOSTILE[0]
    service.status_fields = {
        "eeg": HOSTILE[0],
        "markers": HOSTILE[1],
        "warnings": list(HOSTILE),
        "quality": [Quality(name, 5.0, 1.0, False, False) for name in HOSTILE],
    }
    for name in HOSTILE:
        service.emit(trial(name, names=HOSTILE))
        sent = average(name, names=HOSTILE)
        curve = sent.channels[0].conventional
        curve.peaks = dict.fromkeys(HOSTILE, curve.p100)
        service.emit(sent)
    page.get_by_role("tab", name="Set-up").click()
    shown = [*HOSTILE[:-1], r"a\u202eb\n\x1b[2J"]
    for selector in (".card .name", "#warnings li", "#unplaced li", "#channel option"):
        expect(page.locator(selector)).to_have_text(shown)
    page.get_by_role("tab", name="Review").click()
    expect(page.locator("#results .section")).to_have_text(shown)
    page.get_by_role("tab", name="Recording").click()
    page.locator(".card").nth(1).click()
    page.locator("#channel").select_option(index=5)
    expect(page.locator(".panel h2").first).to_have_text(f"Average: {HOSTILE[1]} on {HOSTILE[5]}")
    assert page.evaluate("window.hacked") is None
    assert page.locator("body img, body script").count() == 0


def test_a_service_that_falls_silent_does_not_look_live(scripted):
    service, page = scripted
    service.emit(average(latency_ms=150.0, detected=False))
    service.emit(decision(verdict="no_response"))
    expect(page.locator(".verdict")).to_have_text("No response")
    assert "150.0" not in page.locator("body").inner_text()
    service.beating = False
    expect(page.locator("#state")).to_have_text("No service")
    expect(page.locator("#stale")).to_be_visible()
    expect(page.locator("#pause")).to_be_disabled()
    service.beating = True
    expect(page.locator("#stale")).to_be_hidden()


def test_a_page_outlives_its_server(browser):
    with ScriptedService() as service, ExitStack() as stack:
        service.decide()
        with start_dashboard(service.publish, service.control, 0) as url:
            page = stack.enter_context(opened(browser, url))
            expect(page.locator(".value")).to_have_text("101.0")
        expect(page.locator("#state")).to_have_text("Disconnected")
        expect(page.locator("#stale")).to_be_visible()
        with start_dashboard(service.publish, service.control, int(url.split(":")[2].strip("/"))):
            expect(page.locator("#state")).to_have_text("Running")
            expect(page.locator(".value")).to_have_text("101.0")


def test_a_browser_is_refused_the_dashboards_files_for_another_page(browser):
    with (
        ScriptedService() as service,
        start_dashboard(service.publish, service.control, 0) as url,
        start_dashboard(service.publish, service.control, 0) as other_url,
        browser.new_page() as page,
    ):
        page.goto(f"{other_url}no-such-page")
        with page.expect_response(url) as answer:
            page.set_content(f'<iframe src="{url}"></iframe>')
        assert answer.value.status == 403
