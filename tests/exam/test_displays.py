"""What real displays do and a virtual screen does not: vertical sync, its loss, stalls, and macOS."""

import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from streamer import Engine, Settings
from streamer.exam.protocol import load_protocol, shipped_protocols
from streamer.exam.screen import Screen
from streamer.exam.window import FAULTS, Describe, Open, Show, Stimulate, Window
from tests.support.made_up_display import MadeUpDisplay
from tests.support.room import Room

PROTOCOLS = {name: load_protocol(name) for name in shipped_protocols()}
RATES_HZ = st.sampled_from([30, 50, 59.94, 60, 75, 120, 144, 240, 600, 1000]) | st.floats(30, 1000)
EEG_HZ = 250


def stimulating(display, protocol="pattern-reversal", *, jittered=False):
    pattern = next(iter(PROTOCOLS[protocol].patterns(display.measured).values()))
    jitter_frames = PROTOCOLS[protocol].jitter_frames(display.measured) if jittered else 0
    display.presenter.take(Stimulate(pattern, 1 if pattern.block_s > 2 else 1000, jitter_frames))
    return pattern


def trials(display, pattern, eeg=None):
    steady = (
        {"frequency": round(pattern.rate_hz, 4), "duration": pattern.block_s + 0.001}
        if pattern.block_cycles
        else {}
    )
    engine = Engine(EEG_HZ, ["Oz"], Settings(method="none", **steady))
    for text, time_s in display.markers:
        engine.push_marker(text, time_s)
    times_s = np.arange(round((display.now_s + 1) * EEG_HZ)) / EEG_HZ
    samples = np.random.default_rng(0).normal(0, 0.5, len(times_s)) + (eeg(times_s) if eeg else 0)
    messages = engine.push_samples(samples) + engine.finish()
    return [each for each in messages if each.type == "trial" and each.accepted], messages[-1]


@settings(max_examples=250, deadline=None, derandomize=True)
@given(
    st.sampled_from(sorted(PROTOCOLS)),
    RATES_HZ,
    st.booleans(),
    st.booleans(),
    st.lists(
        st.tuples(st.floats(0.3, 2.5), RATES_HZ, st.booleans(), st.sampled_from([0, 0, 0.15, 0.8])),
        max_size=3,
    ),
)
def test_no_stretch_is_faster_than_planned_and_none_that_is_faulty_gives_a_trial(
    protocol, hz, synced, jittered, changes
):
    display, faulty_s = MadeUpDisplay(hz, synced=synced), []
    pattern = stimulating(display, protocol, jittered=jittered)
    display.run(1.3)
    for seconds, display.hz, display.synced, display.stall_s in changes:
        began_s, stall_s = display.now_s, display.stall_s
        display.run(seconds + stall_s)
        if display.pacer.synchronised and abs(display.hz / hz - 1) > 0.1:
            faulty_s.append((began_s + 0.1, display.now_s - 0.1))
        if display.pacer.synchronised and stall_s:
            faulty_s.append((began_s, began_s + stall_s))
        # The examination orders a text and then the pattern again, once the fault has cleared.
        if display.presenter.tally.fault:
            display.presenter.take(Show(""))
            display.run(0.05)
            stimulating(display, protocol, jittered=jittered)
    onsets_s, frame_s = display.onsets_s(pattern.kind), display.pacer.frame_s
    assert len(onsets_s) > 0
    for count in range(1, len(onsets_s)):
        # A picture waits for a retrace, which may be one of 30 a second. That is made good once, and no more.
        assert (
            onsets_s[count:] - onsets_s[:-count]
        ).min() > 0.99 * count / pattern.rate_hz - frame_s - 1 / 30
    for trial in trials(display, pattern)[0]:
        assert not any(low_s < trial.onset + 0.3 and trial.onset < high_s for low_s, high_s in faulty_s)


@pytest.mark.parametrize(
    ("hz", "protocol"), [(144, "spatial-frequency"), (600, "pattern-reversal"), (30, "flash")]
)
def test_a_lost_sync_gives_grey_at_once_and_is_told_until_it_is_back(hz, protocol):
    display = MadeUpDisplay(60)
    stimulating(display, protocol)
    display.run(3)
    display.hz, lost_s = hz, display.now_s
    display.run(3)
    assert {content for time_s, content in display.shown if time_s > lost_s + 8 / hz} == {""}
    assert (display.presenter.tally.fault, display.presenter.tally.faults) == ("sync", 1)
    display.hz = 60
    display.presenter.take(Show("Paused"))
    display.run(1.5)
    assert display.presenter.tally.fault is None


@pytest.mark.parametrize(
    ("hz", "synced", "system_hz", "measured"),
    [(59.94, True, 59, (True, 59.94)), (120, True, 60, (False, 60)), (400, False, None, (False, 60))],
)
def test_sync_needs_steady_flips_at_the_systems_rate_and_the_clock_paces_the_rest(
    hz, synced, system_hz, measured
):
    display = MadeUpDisplay(hz, synced=synced, system_hz=system_hz)
    assert (display.pacer.synchronised, round(display.measured.refresh_hz, 2)) == measured
    pattern = stimulating(display)
    display.run(6)
    assert np.diff(display.onsets_s("reversal")) == pytest.approx(0.5, abs=0.003)
    assert len(trials(display, pattern)[0]) == len(display.markers) >= 10


@pytest.mark.parametrize("hz", [60, 75, 144])
@pytest.mark.parametrize("protocol", ["pattern-reversal", "pattern-onset", "flash"])
def test_intervals_are_whole_frames_and_never_shorter_and_no_rhythm_keeps_time_with_them(protocol, hz):
    display = MadeUpDisplay(hz)
    pattern = stimulating(display, protocol, jittered=True)
    display.run(1 + 128 / pattern.rate_hz)
    onsets_s = np.array([time_s for _, time_s in display.markers])
    extra = np.diff(onsets_s) * hz - pattern.period_frames
    assert extra == pytest.approx(extra.round(), abs=0.01)
    assert set(extra.round()) == set(range(round(0.05 * hz) + 1))
    for rhythm_hz in (8, 10, 12, 50 / 3, 50):
        assert abs(np.exp(2j * np.pi * rhythm_hz * onsets_s).mean()) < 0.35


def test_a_steady_state_has_no_jitter():
    assert PROTOCOLS["spatial-frequency"].jitter_frames(MadeUpDisplay(60).measured) == 0


def test_a_cue_is_marked_once_as_it_appears_and_counts_as_no_stimulus():
    display = MadeUpDisplay(60)
    for order in (Show("+"), Show("BLINK", "blink"), Show("+")):
        display.presenter.take(order)
        display.run(0.5)
    assert display.markers == [("blink", next(time_s for time_s, text in display.shown if text == "BLINK"))]
    assert display.presenter.tally.markers == 0


@pytest.mark.parametrize("synced", [True, False])
def test_an_onset_whose_flip_was_late_is_refused(synced):
    display = MadeUpDisplay(60 if synced else 900, synced=synced)
    pattern = stimulating(display)
    display.run_to_first_marker()
    display.run(0.5 - 1.5 / 60)
    display.stall_s = 0.025
    display.run(1)
    assert [text.removeprefix(pattern.name) for text, _ in display.markers[:3]] == ["", "!dropped", ""]


@pytest.mark.parametrize(("after_s", "is_refused"), [(0.05, True), (0.4, False)])
def test_a_frame_that_drops_refuses_its_trial_only_while_the_pattern_is_on(after_s, is_refused):
    display = MadeUpDisplay(60)
    pattern = stimulating(display, "pattern-onset")
    display.run_to_first_marker()
    display.run(after_s)
    display.stall_s = 0.025
    display.run(2)
    first_s, *later_s = [time_s for text, time_s in display.markers if text == pattern.name]
    accepted_s = [trial.onset for trial in trials(display, pattern)[0]]
    assert accepted_s == pytest.approx(later_s if is_refused else [first_s, *later_s], abs=0.002)
    assert (len(later_s) >= 3, display.presenter.tally.dropped_frames) == (True, 1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("hz", "jitter_s"), [(144, 0.0005), (59.94, 0), (59.94, 0.0005)])
def test_a_steady_response_is_measured_at_the_rate_that_was_shown(hz, jitter_s, seed):
    display = MadeUpDisplay(hz, jitter_s=jitter_s, seed=seed)
    pattern = stimulating(display, "spatial-frequency")
    display.run(12)
    onsets_s = display.onsets_s("onset")

    def response(times_s):
        return 4 * np.sin(2 * np.pi * np.interp(times_s, onsets_s, np.arange(len(onsets_s))))

    (found,) = trials(display, pattern, response)[1].steady_responses
    assert (found.amplitude_uv, display.presenter.tally.faults) == (pytest.approx(4, rel=0.05), 0)


def test_a_hidden_window_sends_no_marker_and_one_without_the_focus_goes_on():
    display = MadeUpDisplay(60)
    stimulating(display)
    display.has_focus = False
    display.run(3.2)
    assert display.presenter.tally.unfocused == len(display.markers) == 5
    display.is_hidden = True
    display.run(3)
    assert ([text for text, _ in display.markers[5:]], display.presenter.tally.fault) == (
        ["!dropped"],
        "hidden",
    )


def test_the_operator_and_the_report_are_told_of_a_fault_and_of_a_lack_of_focus(tmp_path):
    room = Room(tmp_path, check_deg=[1], eyes=["left"])
    room.until(lambda: room.tally.markers > 3)
    room.tally = replace(room.tally, has_focus=False, unfocused=2)
    room.wait(1)
    assert "lacks the focus" in room.progress.prompt and isinstance(room.order, Stimulate)
    room.tally = replace(room.tally, fault="sync", faults=1)
    room.wait(2)
    assert FAULTS["sync"] in room.progress.prompt and FAULTS["sync"] in room.order.text
    room.tally = replace(room.tally, fault=None)
    report, (row,) = room.finish()
    assert "1 fault of the display" in report.text and "lacked the focus at 2 of" in report.text
    assert float(row["latency_ms"]) == pytest.approx(102, abs=6)


@pytest.mark.parametrize(("platform", "y_px"), [("darwin", -98), ("win32", 0)])
def test_a_second_screen_is_placed_from_the_bottom_on_macos(monkeypatch, platform, y_px):
    laptop, second = (MagicMock(x=x, y=0, height=height) for x, height in ((0, 982), (1512, 1080)))
    pyglet = MagicMock()
    pyglet.display.get_display().get_screens.return_value = [laptop, second]
    pyglet.window.Window().get_framebuffer_size.return_value = 1920, 1080
    monkeypatch.setitem(sys.modules, "pyglet", pyglet)
    monkeypatch.setattr("streamer.exam.screen.sys", SimpleNamespace(platform=platform))
    Screen(Open("", True, 1, None, 2.2), float)
    assert pyglet.window.Window.call_args.kwargs["screen"] is second and second.y == y_px


def test_the_display_is_kept_awake_for_as_long_as_the_window_is_open(monkeypatch):
    mode = MagicMock()
    monkeypatch.setattr("wakepy.keep.presenting", lambda **_: mode)
    with Window(Describe(99)):
        assert not mode.__enter__.called
    with Window(Open("", True, 99, None, 2.2)):
        assert mode.__enter__.called and not mode.__exit__.called
    assert mode.__exit__.called
