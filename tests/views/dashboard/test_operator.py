"""What an operator may do to the page, in headless Chromium against a scripted examination."""

from contextlib import ExitStack

import pytest

from streamer.messages import Quality
from streamer.session.visit import Step
from streamer.views.dashboard.launch import start_dashboard
from tests.support.processes import FREE_PORTS, start, wait_for
from tests.support.results import average, trial
from tests.support.scripted_service import ScriptedService
from tests.views.dashboard.pages import ScriptedExam, opened

expect = pytest.importorskip("playwright.sync_api", reason="browser tests need the package playwright").expect

SMALL = [(1024, 600), (800, 600), (400, 800), (1280, 500)]
# What is outside the page, cut by a box around it, or under something else once it is scrolled to.
OUT_OF_REACH = """() => [...document.body.querySelectorAll("*")].filter((item) => {
  const hasText = [...item.childNodes].some((node) => node.nodeType === Node.TEXT_NODE && node.data.trim());
  if (!(hasText || item.matches("button, input, select, .plot")) || !item.checkVisibility()) return false;
  if (item.closest(".empty .plot")) return false;
  item.scrollIntoView({ block: "center" });
  const box = item.getBoundingClientRect();
  if (box.left + scrollX < 0 || box.right + scrollX > innerWidth + 1 || box.top + scrollY < 0) return true;
  for (let outer = item; outer !== document.body; outer = outer.parentElement) {
    const beyond = Math.max(outer.scrollWidth - outer.clientWidth, outer.scrollHeight - outer.clientHeight);
    if (beyond > 1 && getComputedStyle(outer).overflow !== "visible" && !outer.matches("input")) return true;
  }
  const line = item.getClientRects()[0];
  const top = document.elementFromPoint(line.left + line.width / 2, line.top + line.height / 2);
  return !(item.contains(top) || top?.matches(".cursor")) || (item.matches(".plot") && box.height < 150);
}).map((item) => item.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def served():
    with ScriptedExam() as service, start_dashboard(service.publish, service.control, 0) as url:
        yield service, url


@pytest.fixture
def exam(browser, served):
    service, url = served
    service.begin()
    with opened(browser, url) as page:
        expect(page.locator("#start")).to_have_text("Start")
        expect(page.get_by_label("P100")).to_have_value("101.0")
        yield service, page


def pressed(service, page):
    """The actions so far. A page's presses arrive in order, so none can come after this last one."""
    page.locator("#pause").click()
    wait_for(lambda: "pause" in service.pressed)
    actions, service.pressed = service.pressed[:-1], []
    return actions


def test_a_peaks_field_keeps_a_mistake_until_escape_and_reads_a_decimal_comma(exam):
    service, page = exam
    field, cursor = page.get_by_label("P100"), page.locator(".cursor[data-peak=P100]")
    expect(cursor).to_be_visible()
    place = cursor.get_attribute("style")
    for text, cause in [("999", "from 0 to 300 ms"), ("1o4", "“1o4” is not a latency")]:
        field.fill(text)
        field.press("Enter")
        expect(page.locator("#refusal")).to_contain_text(cause)
        expect(field).to_have_value(text)
        field.press("Escape")
        expect(field).to_have_value("101.0")
        expect(page.locator("#refusal")).to_be_hidden()
        expect(cursor).to_be_visible()
        expect(cursor).to_have_attribute("style", place)
    field.fill("")
    field.press_sequentially("104,5\n")
    expect(page.locator(".result").first).to_contain_text("104.5")
    expect(field).to_have_value("104.5")
    assert pressed(service, page) == ["correct"] * 2


def test_typing_outlasts_new_results_and_the_start_of_the_next_step(exam):
    service, page = exam
    field, (left, right) = page.get_by_label("P100"), service.progress.exam.steps
    field.fill("11")
    expect(page.locator(".step.pinned")).to_have_count(1)
    service.emit(average(left.condition, 33, 103.0, ("Oz", "O1"), label="left"))
    right.state = "running"
    expect(page.locator(".result").first).to_contain_text("103.0")
    expect(page.locator(".step").last).to_have_attribute("data-state", "running")
    page.keyboard.type("2\n")
    expect(page.locator(".result").first).to_contain_text("112.0")
    expect(page.locator(".panel h2").first).to_contain_text("Right eye")


def test_a_double_click_does_not_press_what_takes_the_buttons_place(exam):
    service, page = exam
    service.progress.exam.steps.append(Step(eye="both", pattern="large", label="both"))
    expect(page.locator(".step")).to_have_count(3)
    for name, successor in [("Skip", "Repeat"), ("Start", "Go on")]:
        page.get_by_role("button", name=name).first.click()
        expect(page.locator("button:hover")).to_have_text(successor)
        page.mouse.down(click_count=2)
        page.mouse.up(click_count=2)
    assert pressed(service, page) == ["skip", "start"]


def test_the_space_bar_presses_start_and_nothing_else(exam):
    service, page = exam
    page.get_by_label("P100").press("Space")
    page.get_by_role("button", name="Skip").focus()
    page.keyboard.down("Space")
    expect(page.locator("#start")).to_have_text("Go on")
    page.keyboard.down("Space")  # held
    page.keyboard.up("Space")
    service.progress.start = None
    expect(page.locator("#start")).to_be_hidden()
    for name in ("Skip", "Repeat"):
        page.get_by_role("button", name=name).press("Space")
    assert pressed(service, page) == ["start"]


def test_the_space_bar_does_not_confirm_the_screening(exam):
    service, page = exam
    service.progress.start, service.progress.is_deliberate = "The subject is screened", True
    expect(page.locator("#start")).to_have_text("The subject is screened")
    page.keyboard.press("Space")
    page.locator("#start").press("Space")
    assert pressed(service, page) == []


def test_escape_in_a_field_only_cancels_the_typing(exam):
    service, page = exam
    field = page.get_by_label("P100")
    field.fill("11")
    expect(page.locator(".step.pinned")).to_have_count(1)
    service.progress.exam.steps[1].state = "running"
    expect(page.locator(".step").last).to_have_attribute("data-state", "running")
    page.keyboard.press("Escape")
    expect(page.locator(".panel h2").first).to_contain_text("Right eye")
    page.locator("#comment").click()
    page.keyboard.type("a b")
    page.keyboard.press("Escape")
    expect(page.get_by_label("Operator")).to_have_value("")
    page.get_by_role("button", name="Cancel").click()
    assert pressed(service, page) == []


def test_finish_asks_first_takes_the_comment_and_waits_for_a_refused_peak(exam):
    service, page = exam
    service.progress.exam.steps[1].state, service.progress.start = "skipped", "Finish"
    service.progress.exam.comment = "Begun"
    finish, dialog, field = page.locator("#start"), page.locator("#sign-dialog"), page.get_by_label("P100")
    expect(page.get_by_role("tab", selected=True)).to_have_text("Review")
    for button in (page.locator("#repeat"), finish):
        button.press("Space")
    field.fill("999")
    finish.click()
    expect(page.locator("#failure")).to_contain_text("Cannot finish, since “999” was refused for P100")
    page.locator(".panel[data-step]").nth(1).click()
    expect(field).to_be_hidden()
    finish.click()
    expect(field).to_have_value("999")
    expect(dialog).to_be_hidden()
    field.fill("104")
    finish.click()
    dialog.get_by_role("button", name="Cancel").click()
    assert pressed(service, page) == ["correct"] * 2

    finish.click()
    expect(dialog.get_by_label("Comment")).to_have_value("Begun")
    dialog.get_by_label("Comment").fill("")
    dialog.get_by_label("Operator").focus()
    page.keyboard.type("On duty\nLate, and\nsmall")
    dialog.get_by_role("button", name="Finish and write").click()
    expect(dialog).to_be_hidden()
    assert pressed(service, page) == ["sign", "start"]
    assert service.signed == {"action": "sign", "operator": "On duty", "comment": "Late, and\nsmall"}


def test_a_key_and_a_button_say_whether_the_subject_looks(browser):
    with (
        ScriptedService() as service,
        start_dashboard(service.publish, service.control, 0) as url,
        opened(browser, url) as page,
    ):
        page.get_by_role("button", name="Looks away").click()
        expect(page.locator("#state")).to_have_text("Not looking")
        page.locator("#label").press("a")
        page.locator("#label").blur()
        page.keyboard.press("Control+a")
        page.keyboard.press("a")
        expect(page.locator("#state")).to_have_text("Running")
        assert [each["attending"] for each in service.requests if each["action"] == "attend"] == [False, True]


def test_an_examination_shows_the_polarity_and_the_faulty_electrodes_first(exam):
    service, page = exam
    quality = [Quality("Oz", 5, 1, False, False), Quality("T7", 5, 300, False, False, ["mains", "flagged"])]
    service.status_fields |= {"quality": quality, "polarity": "reversed"}
    expect(page.locator("#quality li:visible")).to_contain_text(["T7 mains and flagged", "Oz noise"])
    expect(page.locator("#polarity.fault")).to_contain_text("REVERSED")
    page.get_by_role("tab", name="Set-up").click()
    for advice, is_offered in [("Swap them back.", False), ("Give --invert.", True)]:
        service.status_fields |= {"warnings": [advice], "warning_codes": ["reversed"]}
        expect(page.locator("#warnings")).to_have_text(advice)
        expect(page.locator("#invert")).to_be_visible(visible=is_offered)
    page.get_by_role("button", name="Invert the signal").click()
    assert pressed(service, page) == ["set"]
    service.status_fields |= {"quality": [], "polarity": None, "warnings": [], "warning_codes": []}
    expect(page.locator("#polarity")).to_have_text("Polarity not checked")


def test_a_chosen_channel_changes_both_plots(exam):
    _, page = exam
    captions, keys = page.locator(".panel:visible .caption"), page.locator(".legend").first.locator("li")
    expect(keys).to_have_text(["run 1 (16)", "run 2 (16)", "all 32", "lab's limits"])
    page.locator("#channel").select_option("O1")
    expect(captions).to_contain_text(["32 trials on O1", "On O1"])
    expect(keys).to_have_text(["half 1", "half 2", "all 32"])
    expect(page.locator(".cursor, .peaks input")).to_have_count(0)
    page.locator("#channel").select_option("Oz")
    expect(page.locator(".cursor[data-peak=P100]")).to_be_visible()


def test_a_new_report_opens_after_the_dashboard_has_ended(browser, tmp_path):
    report, made = tmp_path / "ü & report.html", tmp_path / "made"
    report.write_text("An earlier report")
    made.write_text(
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
        """style-src 'unsafe-inline'"><style>h1 { color: red }</style><h1>8 µV</h1>"""
        """<img src="data:image/svg+xml,<svg xmlns='http://www.w3.org/2000/svg' width='7' height='7'/>">""",
        encoding="utf-8",
    )
    with ScriptedExam() as service, ExitStack() as stack:
        with start_dashboard(service.publish, service.control, 0, report=report) as url:
            page = stack.enter_context(opened(browser, url))
            expect(page.locator("#start")).to_be_enabled()
            expect(page.locator("#report")).to_be_hidden()
            # As in a page that is behind another window.
            page.evaluate("() => new Promise((stalled) => window.requestAnimationFrame = () => stalled())")
            service.state = "stopped"
            service.report()
            made.replace(report)
        expect(page.locator("#state")).to_have_text("Stopped")
        expect(page.locator("#report")).to_contain_text(str(report))
        with page.context.expect_page() as popup:
            page.get_by_role("link", name="Open the report").click()
        expect(popup.value.get_by_text("8 µV")).to_have_css("color", "rgb(255, 0, 0)")
        expect(popup.value.locator("img")).to_have_js_property("naturalWidth", 7)
        popup.value.close()
        with start_dashboard(service.publish, service.control, int(url.split(":")[2].strip("/"))):
            expect(page.locator("#report")).to_be_hidden()


@pytest.mark.parametrize("own_dashboard", [False, True], ids=["same dashboard", "new dashboard"])
def test_a_restart_is_announced_after_a_clean_stop_with_no_trials(browser, own_dashboard):
    with ExitStack() as stack:
        first, dashboard = stack.enter_context(ScriptedService()), stack.enter_context(ExitStack())
        endpoints = first.publish, first.control
        url = dashboard.enter_context(start_dashboard(*endpoints, 0))
        page = stack.enter_context(opened(browser, url))
        first.state = "stopped"
        expect(page.locator("#state")).to_have_text("Stopped")
        expect(page.locator("#warnings li")).to_have_count(0)
        first.close()
        if own_dashboard:
            dashboard.close()
            dashboard.enter_context(start_dashboard(*endpoints, int(url.split(":")[2].strip("/"))))
        stack.enter_context(ScriptedService(*endpoints))
        expect(page.locator("#warnings")).to_contain_text(
            "a new session began" if own_dashboard else "restarted"
        )


def assert_all_in_reach(page, sizes=SMALL):
    for width, height in sizes:
        page.set_viewport_size({"width": width, "height": height})
        found = []

        def settled(found=found):
            found[:] = page.evaluate(OUT_OF_REACH)
            return not found

        wait_for(settled, lambda found=found, width=width: f"{found} to fit in {width} px", 10)


def test_a_small_window_cuts_nothing_off_in_an_examination(exam):
    _, page = exam
    page.get_by_label("P100").fill("104")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Undo")).to_be_visible()
    for tab in ("Set-up", "Review", "Recording"):
        page.get_by_role("tab", name=tab).click()
        expect(page.get_by_role("tab", selected=True)).to_have_text(tab)
        assert_all_in_reach(page, SMALL if tab == "Recording" else SMALL[2:3])
    page.get_by_label("P100").fill("999")
    page.keyboard.press("Enter")
    expect(page.locator("#refusal")).to_be_in_viewport()


def test_a_small_window_cuts_nothing_off_outside_one(browser):
    names = ("Oz", "O1", "O2", "Pz")
    with (
        ScriptedService() as service,
        start_dashboard(service.publish, service.control, 0) as url,
        opened(browser, url) as page,
    ):
        expect(page.locator("#pause")).to_be_enabled()
        service.status_fields = {
            "eeg": "BrainVision RDA on the laboratory's computer",
            "markers": "PsychoPy checkerboard markers",
            "warnings": [f"{name} has strong mains. Reattach it, and move its lead away." for name in names],
            "quality": [Quality(name, 5.0, 1.0, False, False) for name in names],
        }
        for eye in ("left", "right", "both"):
            for k in (1, 2):
                service.emit(trial(f"{eye}, with the subject's own glasses/reversal", k, names=names))
                service.emit(average(f"{eye}, with the subject's own glasses/reversal", k, names=names))
        expect(page.locator(".card")).to_have_count(3)
        expect(page.locator("#warnings li")).to_have_count(4)
        assert_all_in_reach(page)


def test_the_demo_goes_on_after_a_label_plots_single_trials_and_says_when_it_has_finished(browser):
    # The label moves the trials in the noise, and only one in three of the delayed eye's has a peak.
    with start("demo", "--speed=8", "--min-trials=48", "--port=0", *FREE_PORTS) as demo:
        with opened(browser, demo.said("Dashboard: ")) as page:
            expect(page.locator(".card").first).to_be_visible()
            page.locator("#label").fill("mine")
            page.get_by_role("button", name="Set label").click()
            expect(page.locator("#detail")).to_contain_text("The demo has finished.")
            keys = page.locator(".panel:not(.empty)", has_text="Single-trial P100").locator(".legend")
            expect(keys).to_contain_text("delayed/reversal")
        assert "No decision" not in demo.finish().stdout
