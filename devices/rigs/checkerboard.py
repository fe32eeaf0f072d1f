"""A pattern-reversal checkerboard for PsychoPy, which runs each eye until vep-streamer decides.

A reversing pattern can cause seizures in people with photosensitive epilepsy. Screen for that first.
"""

import argparse
import math
import random
import sys
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

from streamer.client import RigClient
from streamer.client.checkerboard import (
    FAST_HZ,
    FAST_PAUSE_S,
    FIXATION_RADIUS_DEG,
    JITTER_S,
    LONGEST_FAST_S,
    MAX_REVERSALS_HZ,
    NOT_SCREENED,
    PATCH_SIZE,
    STILL_S,
    WARNING,
    fast_field_deg,
    layout,
)
from streamer.errors import UserError
from streamer.messages import Decision
from streamer.settings import Settings
from streamer.sources.lsl import load_lsl


class Stopped(Exception):
    """The operator pressed Escape."""


class Screen:
    """The window: the pattern or a text, and always the photodiode's patch."""

    def __init__(self, args: argparse.Namespace) -> None:
        if find_spec("psychopy") is None:
            raise UserError("This program needs PsychoPy: pip install psychopy")
        import numpy as np
        from psychopy import event, logging, visual

        # Dropped frames are counted and reported once, not logged one by one.
        logging.console.setLevel(logging.ERROR)
        self._keys = event.getKeys
        self.window = window = visual.Window(
            args.window or (800, 600),
            fullscr=not args.window,
            screen=args.screen,
            units="height",
            allowGUI=False,
            checkTiming=False,
        )
        width_px, height_px = window.size
        self.layout = board = layout(
            window.size, args.width_cm, args.distance_cm, args.check_deg, args.field_deg
        )
        check = board.check_px / height_px
        self._board = visual.GratingStim(
            window,
            tex=np.array([[1.0, -1.0], [-1.0, 1.0]]),
            sf=(board.columns / 2, board.rows / 2),
            size=(board.columns * check, board.rows * check),
            contrast=args.contrast,
            interpolate=False,
        )
        radius = FIXATION_RADIUS_DEG / board.check_deg * check
        self._fixation = visual.Circle(window, radius=radius, fillColor="red", lineColor=None)
        # The top of a screen is drawn first, so a patch there is nearest in time to the flip.
        corner = (-width_px / height_px / 2 + PATCH_SIZE / 2, 0.5 - PATCH_SIZE / 2)
        self._patch = visual.Rect(window, size=PATCH_SIZE, pos=corner, fillColor="black", lineColor=None)
        self._text = visual.TextStim(window, "", height=0.035, wrapWidth=1.0, color="black")
        self.refresh_hz: float | None = window.getActualFrameRate(infoMsg="Measuring the refresh rate")

    def reverse(self) -> None:
        """Swap light and dark, in the pattern and in the patch, from the next frame on."""
        self._board.contrast *= -1
        self._patch.fillColor = "white" if self._board.contrast < 0 else "black"

    def show(self, text: str | None = None) -> bool:
        """One frame, of the pattern or of a text. Gives whether the space bar was pressed."""
        if text is None:
            self._board.draw()
            self._fixation.draw()
        else:
            if text != self._text.text:
                self._text.text = text
            self._text.draw()
        self._patch.draw()
        self.window.flip()
        keys = self._keys()
        if "escape" in keys:
            raise Stopped
        return "space" in keys


class Session:
    """Runs the eyes one after another."""

    def __init__(self, args: argparse.Namespace, rig: RigClient, lsl: Any) -> None:
        self.args, self.rig, self.clock = args, rig, lsl.local_clock
        info = lsl.StreamInfo(
            args.name, "Markers", 1, lsl.IRREGULAR_RATE, "string", f"checkerboard:{args.name}"
        )
        self.outlet = lsl.StreamOutlet(info)
        self.screen = Screen(args)
        self.reversals, self.due_s, self.chance = 0, 0.0, random.Random(0)
        self.period_s, self.frame_s = 1 / args.reversals, 0.0
        if refresh_hz := self.screen.refresh_hz:
            self.frame_s = 1 / refresh_hz
            self.period_s = max(1, round(refresh_hz / args.reversals)) * self.frame_s
            self.screen.window.refreshThreshold = 1.5 * self.frame_s

    def mark(self) -> None:
        """Called by PsychoPy as soon as the flip has happened."""
        now_s = self.clock()
        self.outlet.push_sample(["reversal"], now_s)
        self.due_s = now_s + self.period_s + self.chance.uniform(0, JITTER_S)
        self.reversals += 1
        if (
            self.args.reversals > FAST_HZ
            and self.reversals % int(LONGEST_FAST_S / (self.period_s + JITTER_S)) == 0
        ):
            self.due_s += FAST_PAUSE_S

    def obstacle(self) -> str | None:
        """Why a reversal shown now would be wasted, if it would be."""
        unread = f"Nothing reads the markers. Give the service --markers {self.args.name}."
        return self.rig.waiting_for or (None if self.outlet.have_consumers() else unread)

    def prompt(self, text: str, obstacle: Callable[[], str | None] = lambda: None) -> None:
        """Show a text until nothing is in the way and the operator goes on."""
        go_on_s = math.inf if self.args.auto is None else self.clock() + self.args.auto
        while True:
            reason = obstacle()
            pressed = self.screen.show(f"{text}\n\n{reason or 'Press the space bar to go on.'}")
            if reason is None and (pressed or self.clock() >= go_on_s):
                return

    def hold(self) -> None:
        """Show the pattern without reversing it."""
        until_s = self.clock() + STILL_S
        while self.clock() < until_s:
            self.screen.show()

    def run_eye(self, label: str, *, reset: bool) -> str:
        """Stimulate until the decision, and give the outcome in words."""
        rig, screen, window = self.rig, self.screen, self.screen.window
        rig.begin(label, reset=reset)
        self.prompt(f"Next: {label}. Cover the other eye, and look at the red dot.", self.obstacle)
        if earlier := rig.decision:
            return f"not run. The service holds an earlier result, which --reset clears: {outcome(earlier)}"
        self.reversals = window.nDroppedFrames = 0
        while rig.decision is None and self.reversals < self.args.max_reversals:
            if reason := self.obstacle():
                screen.show(reason)
                continue
            self.hold()
            window.recordFrameIntervals = True
            while not (self.obstacle() or rig.decision) and self.reversals < self.args.max_reversals:
                # This frame's flip is a frame away; half a frame more picks the flip that is nearest.
                if self.clock() + 1.5 * self.frame_s >= self.due_s:
                    screen.reverse()
                    window.callOnFlip(self.mark)
                screen.show()
            window.recordFrameIntervals = False
        self.hold()
        dropped = f"{window.nDroppedFrames} dropped frames" if screen.refresh_hz else "dropped frames unknown"
        return f"{outcome(rig.decision)} ({self.reversals} reversals, {dropped})"

    def run(self) -> None:
        """Warn, then run every eye."""
        board, refresh_hz = self.screen.layout, self.screen.refresh_hz
        refresh = f"{refresh_hz:.1f} Hz" if refresh_hz else "NOT STEADY: trust only a photodiode's timing"
        print(
            f"{board.columns} by {board.rows} checks of {board.check_deg:.2f}°, "
            f"{1 / self.period_s:.2f} reversals a second, "
            f"each up to {1000 * JITTER_S:g} ms later at random. Refresh rate: {refresh}.",
            flush=True,
        )
        self.prompt(WARNING)
        for number, label in enumerate(self.args.eyes):
            print(f"{label}: {self.run_eye(label, reset=self.args.reset and number == 0)}", flush=True)


def outcome(decision: Decision | None) -> str:
    """A decision in words."""
    if decision is None:
        return "no decision"
    words = f"{decision.verdict} after {decision.k} trials"
    if peak := decision.p100:
        words += f", P100 {peak.latency_ms:.1f} ms"
        if peak.interval_ms:
            words += f" (95%: {peak.interval_ms[0]:.1f} to {peak.interval_ms[1]:.1f})"
    if decision.second_peak:
        words += f", with a second peak at {decision.second_peak.latency_ms:.1f} ms"
    return f"{words}. {decision.detail}" if decision.doubts and decision.detail else words


def up_to(most: float) -> Callable[[str], float]:
    """An option's type: a number above 0 and at most `most`."""

    def number(text: str) -> float:
        if not 0 < float(text) <= most:
            raise argparse.ArgumentTypeError(f"must be above 0 and at most {most:g}, not {text}")
        return float(text)

    return number


def parse(words: Sequence[str] | None = None) -> argparse.Namespace:
    """The command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--width-cm", type=up_to(1000), required=True, help="width of the picture, or of the window")
    add("--distance-cm", type=up_to(1000), required=True, help="from the eye to the screen")
    add("--check-deg", type=up_to(45), default=1.0, help="width of a check")
    add("--field-deg", type=up_to(120), default=16.0, help="width and height of the board, where it fits")
    add("--reversals", type=up_to(MAX_REVERSALS_HZ), default=2.0, help="reversals a second")
    add("--contrast", type=up_to(1), default=1.0, help="of the pixel values")
    add("--eyes", nargs="+", default=["left", "right"], metavar="LABEL", help="one run for each label")
    add("--max-reversals", type=up_to(1e6), default=400, help="give an eye up after these")
    add("--reset", action="store_true", help="first clear the service's results, as for a new subject")
    add("--auto", type=up_to(3600), metavar="S", help="leave each text after S seconds, without a key")
    add("--screened", action="store_true", help="the subject is screened, as over 3 reversals a second need")
    add("--screen", type=int, default=0, help="number of the screen")
    add("--window", type=int, nargs=2, metavar=("W", "H"), help="a window in pixels, for trying it out")
    add("--name", default="Checkerboard", help="of the marker stream")
    add("--connect", default=Settings().publish, metavar="EP", help="the service's messages")
    add("--control", default=Settings().control, metavar="EP", help="its control socket")
    add("--keys", metavar="FOLDER", help="CURVE keys, if the service uses them")
    add("--local", action="store_true", help="keep all LSL traffic on 127.0.0.1")
    return parser.parse_args(words)


def main() -> int:
    """The exit status: 0, 1 after Escape or Ctrl-C, 2 for a mistake."""
    args = parse()
    try:
        if args.reversals > FAST_HZ:
            args.field_deg = fast_field_deg(args.field_deg, args.check_deg)
            if not args.screened:
                raise UserError(NOT_SCREENED)
        with RigClient(args.connect, args.control, args.keys) as rig:
            session = Session(args, rig, load_lsl(args.local))
            try:
                session.run()
            finally:
                session.screen.window.close()
    except (Stopped, KeyboardInterrupt):
        print("Stopped by the operator.", file=sys.stderr)
        return 1
    except UserError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
