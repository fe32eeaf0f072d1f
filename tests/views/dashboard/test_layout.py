"""Each page on a laptop and on a desktop, with 64 electrodes and a real engine's results."""

import re
from copy import deepcopy

import pytest

from streamer.messages import Status
from streamer.views.dashboard.launch import start_dashboard
from tests.analysis.decision.test_changes import run
from tests.support.processes import wait_for
from tests.support.room import Room
from tests.support.sessions import Block, record
from tests.views.dashboard.pages import CAP, Relay, cap, opened

expect = pytest.importorskip("playwright.sync_api", reason="browser tests need the package playwright").expect

SIZES = [(1366, 650), (1920, 1080)]
LIMITS = {"latency_limits": (88, 112), "difference_limit": 8}
FEW = cap(noisy=["T7", "O2"], flat=["Iz"])
# What would need scrolling, is cut by a box around it or lies under something else; and low plots.
FLAWS = """() => [...document.body.querySelectorAll("*")].filter((item) => {
  const hasText = [...item.childNodes].some((node) => node.nodeType === Node.TEXT_NODE && node.data.trim());
  if (!(hasText || item.matches("button, input, .plot")) || !item.checkVisibility()) return false;
  if (item.closest(".empty .plot, svg, #source, .panel .caption")) return false;
  const box = item.getBoundingClientRect();
  if (box.left < 0 || box.top < 0 || box.right > innerWidth + 1 || box.bottom > innerHeight + 1) return true;
  for (let outer = item; outer !== document.body; outer = outer.parentElement) {
    const beyond = Math.max(outer.scrollWidth - outer.clientWidth, outer.scrollHeight - outer.clientHeight);
    if (beyond > 1 && getComputedStyle(outer).overflow !== "visible") return true;
  }
  const line = item.getClientRects()[0];
  const top = document.elementFromPoint(line.left + line.width / 2, line.top + line.height / 2);
  if (item.matches(".plot")) return box.height < 150;
  return !item.contains(top);
}).map((item) => item.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def relayed(browser):
    with (
        Relay() as service,
        start_dashboard(service.publish, service.control, 0) as url,
        opened(browser, url) as page,
    ):
        expect(page.locator("#pause")).to_be_enabled()
        yield service, page


@pytest.fixture
def shown(relayed):
    relayed[0].begin()
    return relayed


def assert_whole(page, tab, plots):
    expect(page.get_by_role("tab", selected=True)).to_have_text(tab)
    expect(page.locator(".panel:visible:not(.empty)")).to_have_count(plots)
    # The present size goes first, which saves drawing everything once more.
    for width, height in sorted(SIZES, key=lambda size: size[0] != page.viewport_size["width"]):
        page.set_viewport_size({"width": width, "height": height})
        found = []

        def settled(found=found):
            found[:] = page.evaluate(FLAWS)
            return not found

        wait_for(settled, lambda found=found, width=width: f"{found} to fit in {width} px", 20)


def examined(folder, service, protocol, **keys):
    """Gives the room, and a function that shows the page what has happened in it."""
    room, messages = Room(folder, protocol, own_subject=True, **keys), []
    add = room.live.add
    room.live.add = lambda message, now_s: (messages.append(message), add(message, now_s))

    def show(quality=FEW):
        room.engine.report()
        service.show(messages, deepcopy(room.progress), quality=quality)
        messages.clear()

    return room, show


def test_the_set_up_names_every_faulty_electrode_and_has_all_on_the_head(shown, tmp_path):
    service, page = shown
    faults = {"noisy": CAP[:20], "flat": CAP[20:35], "mains": CAP[30:50], "bridged": CAP[50:]}
    service.show([Status(state="running", polarity="reversed")], quality=cap(**faults))
    for selector in ("#faults bdi", "#placed .fault"):
        expect(page.locator(selector)).to_have_text(CAP)
    expect(page.locator("#electrodes li")).to_have_count(8)
    assert_whole(page, "Set-up", 0)
    room, show = examined(tmp_path, service, "standard")
    room.tick()
    show(cap(**faults))
    expect(page.locator("#prompt")).to_contain_text("PHOTOSENSITIVITY")
    assert_whole(page, "Set-up", 0)
    show()
    expect(page.locator("#placed .fault")).to_have_text(["T7", "O2", "Iz"])
    t7, o2, cz = (
        page.locator("#placed").get_by_text(name, exact=True).bounding_box() for name in ("T7", "O2", "Cz")
    )
    assert t7["x"] < cz["x"] < o2["x"] and o2["y"] > cz["y"]


@pytest.mark.parametrize(
    ("protocol", "keys", "finding", "plots"),
    [
        (
            "standard",
            {"trials": 16, "given": LIMITS},
            "Outside the lab's limits: right eye, P100 late",
            (2, 4),
        ),
        ("half-field", {"trials": 16, "given": LIMITS}, "left half field", (3, 4)),
        ("contrast", {}, "Half level: left eye 0.0", (2, 2)),
        ("sweep", {"sweeps": 4}, "Spatial-frequency limit: left eye", (3, 1)),
    ],
    ids=["standard", "half-field", "contrast", "sweep"],
)
def test_recording_and_review_show_every_result_whole(shown, tmp_path, protocol, keys, finding, plots):
    service, page = shown
    room, show = examined(tmp_path, service, protocol, **keys)
    room.until(lambda: room.exam.steps[-1].state == "running")
    room.until(lambda: room.steps.phase in ("settle", "rest"))
    show()
    expect(page.locator(".step").last).to_have_attribute("data-state", "running")
    expect(page.locator("#quality .fault")).to_have_text(["T7, O2 noisy", "Iz flat"])
    assert_whole(page, "Recording", plots[0])
    room.until(lambda: room.progress.start == "Finish")
    show()
    expect(page.locator("#finding")).to_contain_text(finding)
    assert_whole(page, "Review", plots[1])
    if protocol == "standard":
        expect(page.locator("#results .standing.outside")).to_have_count(4)
        page.locator(".panel").nth(1).click()
        expect(page.locator(".panel").nth(1).locator(".cursor[data-peak=P100]")).to_be_visible()
        page.get_by_role("tab", name="Single trials").click()
        expect(page.locator(".panel h2").nth(3)).to_have_text("Convergence: Right eye, 1° checks")
        assert_whole(page, "Single trials", 4)


def test_monitoring_shows_the_loss_and_not_the_old_latency(shown):
    service, page = shown
    service.show(run((80, 12, 101), (40, 0, 101)), state="running", quality=FEW)
    expect(page.locator(".card")).to_contain_text(re.compile(r"\d+%\s*Response fallen"))
    assert "Converged" not in page.locator("main").inner_text()
    assert_whole(page, "Trend", 3)


def test_three_conditions_outside_an_examination_are_whole(shown, tmp_path):
    service, page = shown
    blocks = [Block("left"), Block("right", 128.0), Block("control", gains=(0,))]
    service.show(record(tmp_path, *blocks, method="none", **LIMITS), state="running", quality=FEW)
    page.locator(".card").nth(1).click()
    expect(page.locator("#differences li").first).to_contain_text(re.compile(r"\+2\d\.\d ms Outside"))
    assert_whole(page, "Recording", 6)
    page.get_by_role("tab", name="Review").click()
    expect(page.locator("#finding")).to_contain_text("right eye, P100 late")
    assert_whole(page, "Review", 1)
