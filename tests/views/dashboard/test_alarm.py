"""A response that fades and returns, over LSL: in a browser, the terminal, the rig client and the report."""

import re
from contextlib import ExitStack

import pytest

from streamer import RigClient
from streamer.views.dashboard.launch import start_dashboard
from streamer.views.report.writer import write_report
from tests.support.processes import FREE_PORTS, start, unique, wait_for
from tests.support.reports import Page, rows
from tests.views.dashboard.pages import opened

expect = pytest.importorskip("playwright.sync_api", reason="browser tests need the package playwright").expect
COUNT_TONES = """() => {
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (at) {
        window.tones = (window.tones ?? 0) + 1;
        start.call(this, at);
    };
}"""


def test_the_alarm_and_its_end_are_shown_everywhere(browser, tmp_path):
    name, folder = unique("fading"), tmp_path / "session"
    subject = ("--rate", 250, "--channels", 1, "--noise-uv", 4, "--alpha-uv", 1, "--blinks-per-minute", 0)
    with ExitStack() as stack:
        streams = ("--eeg", name, "--markers", f"{name}-markers", "--baseline-trials", 24, "--out", folder)
        service = stack.enter_context(start("run", "--local", *streams, *FREE_PORTS))
        endpoints = service.said("Messages: "), service.said("Control: ")
        rig = stack.enter_context(RigClient(*endpoints))
        page = stack.enter_context(opened(browser, stack.enter_context(start_dashboard(*endpoints, 0))))
        page.evaluate(COUNT_TONES)
        fading = ("--fade-at-s", 30, "--fade-for-s", 40, "--speed", 4, "--wait")
        stack.enter_context(start("simulate", "--local", "--name", name, *subject, *fading))
        page.locator("#sound").check()
        alarm = page.locator("#alarms li")
        expect(alarm).to_have_text(re.compile(r"reversal: The response has fallen to \d+% .* after [23]\d s"))
        assert page.locator("#alarms").bounding_box()["height"] > 50 and page.evaluate("window.tones") >= 3
        assert [each.kind for each in wait_for(lambda: rig.changes)] == ["amplitude"]
        expect(alarm.locator("time")).to_have_text(re.compile(r"^\d\d:\d\d:\d\d$"))
        expect(page.locator(".card .verdict")).to_have_text("Response fallen")
        for title in ("Amplitude trend", "P100 trend", "Latest waves"):
            expect(page.locator(".panel", has_text=title).locator("canvas").first).to_be_visible()
        expect(alarm).to_contain_text("The response has come back")
        assert wait_for(lambda: not rig.changes) and not page.locator("body.alarmed").count()
        page.locator("#baseline").click()
        wait_for(lambda: '"baseline"' in (folder / "events.jsonl").read_text("utf-8"), "the action")
        assert service.said("CHANGE: reversal: The response has fallen") and service.said("has come back")
    write_report(folder)
    report = Page(folder)
    assert "The response changed during its trials, first at trial" in report.text
    assert "Amplitude trend: reversal" in report.text and len(report.tables["Changes of the response"]) == 2
    latency = rows(folder / "findings.csv")[0]
    assert (latency["doubts"], float(latency["changed_s"])) == ("changed", pytest.approx(31, abs=4))
