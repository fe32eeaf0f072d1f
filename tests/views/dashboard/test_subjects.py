"""One subject after another, and new settings, from the page."""

import threading
import uuid

import pytest

from streamer.views.dashboard.launch import start_dashboard
from tests.support.results import average
from tests.support.scripted_service import ScriptedService
from tests.views.dashboard.pages import opened

expect = pytest.importorskip("playwright.sync_api", reason="browser tests need the package playwright").expect


class Day(ScriptedService):
    """It answers `set` only while `is_quick`."""

    def __init__(self):
        self.is_quick = threading.Event()
        self.is_quick.set()
        super().__init__()

    def asked(self, action):
        return [each for each in self.requests if each["action"] == action]

    def _answer(self, request):
        if request["action"] not in ("begin", "end", "set"):
            return super()._answer(request)
        self.requests.append(request)
        if request["action"] == "set":
            for _ in range(600):
                if self.is_quick.wait(0.05):
                    break
                self.report()
            if request["settings"].get("reference") == "Fq":
                return {"ok": False, "error": "There is no channel 'Fq'."}
            self.status_fields["settings"] = self.status_fields["settings"] | request["settings"]
        else:
            self.status_fields["standby"] = True
            self.report()
            self.session, self.averages = uuid.uuid4().hex, {}
            self.status_fields = {"standby": "subject" not in request, "subject": request.get("subject")}
        return {"ok": True}


@pytest.fixture(scope="module")
def day(browser):
    with (
        Day() as service,
        start_dashboard(service.publish, service.control, 0) as url,
        opened(browser, url) as page,
    ):
        yield service, page


def test_a_subject_is_begun_and_ended_and_that_is_no_restart(day):
    service, page = day
    service.emit(average())
    expect(page.locator(".card")).to_have_count(1)
    page.locator(".card").click()
    page.get_by_role("tab", name="Review").click()
    expect(page.locator("#results")).to_be_visible()
    page.get_by_role("button", name="New subject").click()
    page.keyboard.type("Pa 02")
    page.get_by_label("Age in years").fill("34")
    page.get_by_label("Sex").select_option("female")
    page.get_by_role("button", name="Begin").click()
    expect(page.locator("#subject")).to_have_text("Pa 02")
    expect(page.locator(".card, #warnings li, dialog[open]")).to_have_count(0)
    assert service.asked("begin") == [{"action": "begin", "subject": "Pa 02", "age": 34, "sex": "female"}]
    service.emit(average())
    expect(page.locator(".card")).to_have_attribute("aria-pressed", "false")
    expect(page.get_by_role("tab", selected=True)).to_have_text("Recording")
    page.locator("#end").click()
    page.get_by_role("button", name="End and stand by").click()
    expect(page.locator("#state")).to_have_text("Standing by")
    expect(page.locator("#warnings li, #pause:visible")).to_have_count(0)
    assert (service.asked("end"), service.asked("attend")) == ([{"action": "end"}], [])


def test_only_changed_settings_are_sent_and_a_refused_one_stays_in_the_form(day):
    service, page = day
    service.status_fields = {"settings": {"channel": ["Oz", "O1"], "delay_ms": 12}, "subject": "A"}
    expect(page.locator("#subject")).to_have_text("A")
    page.locator("#settings").click()
    form = page.locator("#settings-dialog")
    expect(form.get_by_label("Channels")).to_have_value("Oz, O1")
    for name, text in [
        ("Reference", "Fq"),
        ("Display delay", ""),
        ("Band from", "1"),
        ("Events", "a=S 1\nb=S,2"),
    ]:
        form.get_by_label(name).fill(text)
    form.get_by_label("Polarity").select_option("inverted")
    apply = form.get_by_role("button", name="Apply")
    apply.click()
    expect(form.locator(".refusal")).to_contain_text("needs both")
    form.get_by_label("Band to").fill("30")
    apply.click()
    expect(form.locator(".refusal")).to_have_text("There is no channel 'Fq'.")
    form.get_by_label("Reference").fill("Fz")
    service.is_quick.clear()
    apply.click()
    # Frames go on while the answer is awaited, or the page would take its server for dead.
    for text in ("one", "two", "three"):
        service.status_fields["warnings"] = [text]
        expect(page.locator("#warnings")).to_contain_text(text)
    service.is_quick.set()
    expect(form).to_be_hidden()
    assert service.asked("set")[-1]["settings"] == {
        "reference": "Fz",
        "invert": True,
        "band": [1, 30],
        "delay_ms": None,
        "event": ["a=S 1", "b=S,2"],
    }
