"""The real window on a virtual screen, seen through captured frames and a marker inlet."""

import json
import math
import shutil
import signal
import subprocess
import time
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import ImageGrab

from streamer import Engine
from streamer.exam.protocol import load_protocol
from streamer.exam.stimuli.flash import Flash
from streamer.exam.stimuli.onset import Onset
from streamer.exam.window import Escaped, Open, Opened, Show, Stimulate, Window
from streamer.inputs import DROPPED
from streamer.session.visit import Display
from tests.support.display import virtual_screen
from tests.support.lab import lsl
from tests.support.processes import unique, wait_for

WIDTH_CM, DISTANCE_CM, GREY = 32.0, 60.0, 186
SHORTEST_PICTURE_S, MOST_TAKES = 20 / 60, 4
DISPLAY = Display(
    size_px=(640, 480), full_screen=True, width_cm=WIDTH_CM, distance_cm=DISTANCE_CM,
    refresh_hz=60, synchronised=False, gamma=2.2,
)  # fmt: skip


def pattern(protocol, name):
    return load_protocol(protocol).patterns(DISPLAY)[name]


@pytest.fixture(scope="module")
def rig():
    name = unique("stimulus")
    with virtual_screen() as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("DISPLAY", server.display)
        with Window(Open(name, True, 0, None, 2.2)) as window:
            assert window.wait_for(Opened).size_px == (640, 480)
            inlet = lsl.StreamInlet(lsl.resolve_byprop("name", name, timeout=60)[0])
            inlet.open_stream(60)
            yield SimpleNamespace(server=server, window=window, inlet=inlet)
            inlet.close_stream()


def grab(rig):
    return np.array(ImageGrab.grab(xdisplay=rig.server.display))


def film(rig, shown, markers, level=None):
    """Each new picture once the red dot or a flash's black is there, with its time; and the onsets' markers.

    A busy machine may hold up the window or the capture for so long that a picture is missed. Such a
    take is made again. Frames may drop in any take: test_displays.py holds what the markers say of those.
    """
    for _ in range(MOST_TAKES):
        frames, heard, held_up_s = take(rig, shown, markers, level)
        if held_up_s < SHORTEST_PICTURE_S / 2:
            break
    return frames, [(label.removesuffix(DROPPED), stamp_s) for (label,), stamp_s in heard if label != DROPPED]


def take(rig, shown, markers, level):
    rig.window.order(Show(""))
    wait_for(lambda: tuple(grab(rig)[240, 320]) == (GREY,) * 3, "grey")
    rig.inlet.flush()
    before = rig.window.tally
    rig.window.order(Stimulate(shown, markers, level=level))
    frames, heard, looked_s = [], [], [lsl.local_clock()]

    def look():
        over, frame = rig.window.tally.blocks_ended > before.blocks_ended, grab(rig)
        has_begun = (
            frame[-1, -1, 0] != GREY if shown.kind == "flash" else tuple(frame[240, 320]) == (255, 0, 0)
        )
        is_new = has_begun and not (frames and np.array_equal(frame, frames[-1][1]))
        # A capture may catch a picture half sent.
        if is_new and np.array_equal(frame, grab(rig)):
            frames.append((lsl.local_clock(), frame))
        heard.extend(zip(*rig.inlet.pull_chunk(), strict=True))
        looked_s.append(lsl.local_clock())
        return over

    wait_for(look, "the last stimulus")
    dropped_s = (rig.window.tally.dropped_frames - before.dropped_frames) / DISPLAY.refresh_hz
    return frames, heard, max(np.diff(looked_s).max(), dropped_s)


@pytest.mark.parametrize("check_deg", [1, 0.25])
def test_checks_have_their_size_and_reverse_once_for_each_marker(rig, check_deg):
    name = f"reversal-{check_deg}deg"
    frames, markers = film(rig, pattern("pattern-reversal", name), 3)
    assert [label for label, _ in markers] == [name] * 3
    assert len(frames) == 4
    for (_, stamp_s), (before_s, _), (seen_s, _) in zip(markers, frames, frames[1:], strict=False):
        assert before_s < stamp_s < seen_s + 0.1
    for number, (_, frame) in enumerate(frames):
        assert frame[5, 5, 1] == frames[0][1][5, 5, 1] ^ (255 * (number % 2))  # the photodiode's patch
        board = frame[40:, 40:]
        light, dark = (board == 255).all(axis=2), (board == 0).all(axis=2)
        assert light.sum() == pytest.approx(dark.sum(), rel=0.0005)
        for line in (board[150, :, 1], board[:, 200, 1]):
            (width_px,) = set(np.diff(np.flatnonzero(np.diff(line))))
            degrees = 2 * math.degrees(math.atan(width_px * WIDTH_CM / 640 / 2 / DISTANCE_CM))
            assert degrees == pytest.approx(check_deg, abs=0.024)  # half a pixel
        first = frames[0][1][40:, 40:, 1]
        assert (first[light] == (0 if number % 2 else 255)).all()


def test_a_pattern_appears_from_a_grey_of_its_own_mean_luminance(rig):
    slow = msgspec.structs.replace(
        pattern("pattern-onset", "onset-1deg"), contrast=0.8, on_frames=20, period_frames=40
    )
    frames, markers = film(rig, slow, 2)
    middles = [frame[114:198, 194:278, 1] for _, frame in frames]
    assert len(markers) == 2
    assert [len(np.unique(middle)) for middle in middles] == [1, 2, 1, 2, 1]
    assert [((middle / 255) ** 2.2).mean() for middle in middles] == pytest.approx([0.5] * 5, abs=0.005)
    dark, light = (np.unique(middles[1]) / 255) ** 2.2
    assert (light - dark) / (light + dark) == pytest.approx(0.8, abs=0.005)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_half_field_reverses_on_its_side_of_the_dot_and_leaves_the_other_grey(rig, side):
    name = f"reversal-0.83deg-{side}-field"
    frames, markers = film(rig, pattern("half-field", name), 2)
    assert ([label for label, _ in markers], len(frames)) == ([name] * 2, 3)
    # From 60 cm, 0.83° are 17 pixels. 18 checks reach 14.3° from the dot, and 28 fill the height.
    y, x = np.mgrid[:480, :640]
    left_px = 320 - 18 * 17 if side == "left" else 320
    is_board = (left_px <= x) & (x < left_px + 18 * 17) & (y >= 2) & (y < 2 + 28 * 17)
    is_free = (np.hypot(x - 319.5, y - 239.5) > 4) & ((x >= 38) | (y >= 38))
    for number, (_, frame) in enumerate(frames):
        checks = 255 * (((x - left_px) // 17 + (y - 2) // 17 + number) % 2)
        assert (frame == np.where(is_board, checks, GREY)[..., None])[is_free].all()
        assert tuple(frame[240, 320]) == (255, 0, 0)


def assert_board(frame, check_px, count, greys):
    """`count` checks each way around the dot, and grey beyond."""
    y, x = np.mgrid[:480, :640] - np.array([240, 320])[:, None, None] + count * check_px // 2
    is_board = (np.minimum(x, y) >= 0) & (np.maximum(x, y) < count * check_px)
    wanted = np.where(is_board, np.take(greys, (x // check_px + y // check_px) % 2), GREY)
    y, x = np.mgrid[:480, :640]
    is_free = (np.hypot(x - 319.5, y - 239.5) > 4) & ((x >= 38) | (y >= 38))
    assert (frame == wanted[..., None])[is_free].all()


@pytest.mark.parametrize(("level", "greys"), [(None, (0, 255)), (0.001, (185, 187)), (0.1, (176, 195))])
def test_the_contrast_that_is_shown_is_the_nearest_to_the_advice_and_the_one_in_the_marker(rig, level, greys):
    slow = msgspec.structs.replace(pattern("contrast", "onset-1deg"), on_frames=20, period_frames=40)
    frames, ((marker, _),) = film(rig, slow, 1, level)
    for (_, frame), wanted in zip(frames, [(GREY, GREY), greys, (GREY, GREY)], strict=True):
        assert_board(frame, 21, 16, wanted)
    dark, light = (np.array(greys) / 255) ** 2.2
    contrast = pytest.approx((light - dark) / (light + dark), rel=0.001)
    assert json.loads(marker) == {"condition": "onset-1deg", "level": contrast}


def test_a_sweep_shows_its_sizes_in_turn_with_a_marker_at_each(rig):
    sweep = pattern("sweep", "sweep")
    slow = {"on_frames": 20, "period_frames": 40, "rate_hz": 1.5, "block_cycles": 2}
    frames, markers = film(rig, msgspec.structs.replace(sweep, variants=sweep.variants[:3], **slow), 4)
    assert [label for label, _ in markers] == [f"onset-{size}deg" for size in (1.4, 0.8, 0.45, 1.4)]
    # From 60 cm a degree is 21 pixels, and the field of 12° is 252.
    boards = np.repeat([(29, 8), (17, 14), (9, 28), (29, 8)], 2, axis=0)
    for (_, frame), (check_px, count) in zip(frames[1::2], boards, strict=True):
        assert_board(frame, check_px, count, (123, 230))
    for _, frame in frames[::2]:
        assert_board(frame, 1, 2, (GREY, GREY))


def test_a_flash_takes_every_pixel_from_black_to_white_and_the_grey_returns_after_it(rig):
    slow = msgspec.structs.replace(pattern("flash", "flash"), on_frames=20, period_frames=40)
    frames, markers = film(rig, slow, 2)
    assert [label for label, _ in markers] == ["flash"] * 2
    beside_patch = np.ones((480, 640), bool)
    beside_patch[:38, :38] = False
    assert [np.unique(frame[beside_patch]).tolist() for _, frame in frames] == [[0], [255], [0], [255], [0]]
    assert frames[1][1][5, 5, 1] ^ frames[3][1][5, 5, 1] == 255
    rig.window.order(Show(""))
    wait_for(lambda: (grab(rig)[beside_patch] == GREY).all(), "grey")


@pytest.mark.parametrize("refresh_hz", [59.94, 60.02, 75, 144, 165])
def test_a_flash_lasts_one_frame_and_never_comes_more_than_twice_a_second(refresh_hz):
    fastest = msgspec.structs.replace(load_protocol("flash"), rate_hz=2)
    (flash,) = fastest.patterns(msgspec.structs.replace(DISPLAY, refresh_hz=refresh_hz)).values()
    frames = Flash(flash, 5, 10)
    marked, lit = np.array([(frames.advance(1), frames.picture == 0) for _ in range(600)]).T
    assert (marked.sum(), (marked == lit).all()) == (5, True)
    (period,) = set(np.diff(np.flatnonzero(lit)))
    assert 1.93 < refresh_hz / period == flash.rate_hz <= 2


def test_a_frozen_program_counts_its_dropped_frames(rig):
    rig.window.order(Show(""))
    before = rig.window.tally
    rig.window.order(Stimulate(pattern("pattern-reversal", "reversal-1deg"), 100))
    wait_for(lambda: rig.window.tally.markers > before.markers)
    child = rig.window._child
    child.send_signal(signal.SIGSTOP)
    time.sleep(0.3)
    child.send_signal(signal.SIGCONT)
    wait_for(lambda: rig.window.tally.dropped_frames >= before.dropped_frames + 16, "300 ms of frames", 10)


def test_the_service_refuses_the_trial_of_a_spoiled_onset():
    engine = Engine(250, ["Oz"])
    engine.push_marker("reversal", 2)
    engine.push_marker("reversal!dropped", 3)
    messages = engine.push_samples(np.random.default_rng(0).normal(0, 5, 1500))
    status = (messages + engine.finish())[-1]
    assert [(name, each.accepted, each.reasons) for name, each in status.conditions.items()] == [
        ("reversal", 1, {"dropped_frame": 1})
    ]


def test_escape_closes_the_window(rig):
    if not shutil.which("xdotool"):
        pytest.skip("needs xdotool")
    subprocess.run(["xdotool", "mousemove", "300", "300", "key", "space", "Escape"], check=True)
    with pytest.raises(Escaped):
        wait_for(rig.window.check)
    wait_for(lambda: not grab(rig).any(), "a black screen")


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([1, 1, 1, 2, 5]), min_size=700, max_size=700))
def test_a_block_has_one_marker_and_keeps_its_rhythm_through_dropped_frames(passed):
    frames = Onset(pattern("spatial-frequency", "onset-0.37deg"), 1, 60)
    marked, onsets, now = [], [], 0
    for count in passed:
        now, shown = now + count, frames.shown
        marked += [now] * frames.advance(count)
        onsets += [now] * (frames.shown - shown)
        if now in onsets[-1:]:
            assert frames.picture == 0
    # One that would come over a frame late is left out, since the next would follow it too soon.
    assert {(onset - marked[0]) % 8 for onset in onsets} <= {0, 1} and min(np.diff(onsets)) >= 7
    assert (len(marked), frames.stimuli, frames.spent, len(onsets) > 10) == (1, 75, True, True)
