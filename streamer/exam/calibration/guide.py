"""The steps of a calibration. Questions are asked in the window, which may cover the terminal."""

import math
import secrets
import tempfile
import time
from datetime import date
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from streamer.client.checkerboard import WARNING
from streamer.errors import UserError
from streamer.exam import rigs
from streamer.exam.calibration.delay import CENTRE_FRAMES, Delay, measure_delay
from streamer.exam.calibration.greys import LEVELS, fit_greys
from streamer.exam.calibration.page import Calibration, Control
from streamer.exam.calibration.recording import record
from streamer.exam.plan import display_of, timing_settings
from streamer.exam.protocol import DEFAULT, load_protocol
from streamer.exam.window import RULER_SHARE, Ask, Monitor, Open, Opened, Show, Stimulate, Window
from streamer.session.visit import Pattern
from streamer.simulation.subject import Subject
from streamer.simulation.traits import Traits
from streamer.views.terminal.console import say

# Only the sensor's patch changes, and more slowly than the three times a second that can provoke a seizure.
_CHANGES, _CHANGES_HZ = 40, 2.5
_SKIP = "Enter alone leaves this out."


def take_delay(calibration: Calibration, delay: Delay, centre_ms: float) -> None:
    rig, calibration.delay = calibration.rig, delay
    if rig.delay_ms:
        say(f"The rig's delay was {rig.delay_ms:g} ms until now.")
    whole_ms, scatter_ms = round(delay.mean_ms + centre_ms, 1), round(delay.scatter_ms, 1)
    _keep(calibration, delay_ms=whole_ms, centre_ms=centre_ms, scatter_ms=scatter_ms)


def _keep(calibration: Calibration, **measured: Any) -> None:
    """At once, so that a later step that fails or is stopped loses nothing."""
    calibration.rig = replace(calibration.rig, **measured, calibrated=date.today())
    rigs.remember(calibration.rig)


class Guide:
    """It fills `calibration`. `simulated_ms` is the delay of a simulated light sensor."""

    def __init__(self, calibration: Calibration, given: dict[str, Any], simulated_ms: float | None) -> None:
        self._calibration, self._simulated_ms, unique = calibration, simulated_ms, secrets.token_hex(3)
        self._given = given | {"markers": f"Calibration-{unique}"}
        if simulated_ms is not None:
            simulated = {"eeg": f"Simulated-{unique}", "device": "none", "photodiode": "Photodiode"}
            self._given = {"markers": self._given["markers"], "local": True} | simulated

    def run(self, screen: int, monitor: Monitor, control_trials: int, *, attended: bool) -> None:
        rig, given = self._calibration.rig, self._given
        with Window(
            Open(given["markers"], bool(given.get("local")), screen, rig.window, rig.gamma)
        ) as window:
            self._window, self._calibration.opened = window, (opened := window.wait_for(Opened))
            if given.get("photodiode"):
                if attended:
                    self._ask(
                        Ask("Fix the light sensor on the patch in the top left corner, and press Enter.")
                    )
                self._measure_delay(opened, monitor)
            if attended:
                self._measure_sizes()
                self._measure_greys()
                self._offer_control(opened, control_trials)

    def _measure_delay(self, opened: Opened, monitor: Monitor) -> None:
        say(f"Measuring the delay, which takes {_CHANGES / _CHANGES_HZ:.0f} s. Escape in the window stops.")
        period = round(opened.refresh_hz / _CHANGES_HZ)
        grey = Pattern(name="calibration", kind="reversal", check_deg=1, contrast=0, columns=2, rows=2)
        grey.rate_hz, grey.period_frames = opened.refresh_hz / period, period
        given = self._given | {"channel": ("1",), "reference": None, "method": "none", "delay_ms": 0.0}
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as parent:
            folder = Path(parent) / "session"
            record(self._window, Stimulate(grey, _CHANGES), given | {"out": str(folder)}, self._sensor())
            delay = measure_delay(folder, given)
        centre_ms = 1000 * CENTRE_FRAMES / opened.refresh_hz * min(opened.size_px[1] / monitor.height_px, 1)
        take_delay(self._calibration, delay, round(centre_ms, 1))

    def _measure_sizes(self) -> None:
        low_cm, high_cm = rigs.RANGES["width_cm"]
        question = Ask(
            f"Hold a ruler to the white bar, and type its length in cm. {_SKIP}", 255, is_ruler=True
        )
        if bar_cm := self._number(question, low_cm * RULER_SHARE, high_cm * RULER_SHARE):
            _keep(self._calibration, width_cm=bar_cm / RULER_SHARE)
        question = Ask(f"{rigs.QUESTIONS['distance_cm']}? {_SKIP}")
        if distance_cm := self._number(question, *rigs.RANGES["distance_cm"]):
            _keep(self._calibration, distance_cm=distance_cm)

    def _measure_greys(self) -> None:
        readings: list[float] = []
        mistake = ""
        while len(readings) < len(LEVELS):
            count = f"Field {len(readings) + 1} of {len(LEVELS)}"
            text = f"{mistake}{count}: aim a light meter at its middle, and type the cd/m². {_SKIP}"
            if (reading := self._number(Ask(text, LEVELS[len(readings)]), 0, 1e4)) is None:
                return
            readings, mistake = [*readings, reading], ""
            if len(readings) == len(LEVELS):
                try:
                    self._calibration.greys = greys = fit_greys(tuple(readings))
                except UserError as error:
                    readings, mistake = [], f"{error} "
                    say(str(error))
        _keep(
            self._calibration,
            gamma=greys.gamma,
            luminance=round(greys.luminance, 1),
            contrast=round(greys.contrast, 3),
        )

    def _offer_control(self, opened: Opened, trials: int) -> None:
        rig = self._calibration.rig
        if not (rig.width_cm and rig.distance_cm):
            say("The control run needs the width and the distance, so it is left out.")
            return
        text = "The control run: seat a subject with electrodes, and cover the screen with a diffuser."
        answer = self._ask(Ask(f"{WARNING}\n\n{text} Type y and Enter to begin. {_SKIP}"))
        if answer.casefold() not in ("y", "yes"):
            return
        pattern = next(iter(load_protocol(DEFAULT).patterns(display_of(rig, opened)).values()))
        # The diffuser may cover the sensor too, so the delay is the one that was measured.
        given = self._given | {"photodiode": None, "photodiode_stream": None, "no_record": True}
        given |= timing_settings(rig, has_sensor=False) | {
            "max_trials": trials,
            "min_trials": min(trials, 16),
        }
        averages = record(self._window, Stimulate(pattern, trials), given, self._sensor()).averages
        self._calibration.control = Control(trials, averages[0] if averages else None)

    def _sensor(self) -> Subject | None:
        if self._simulated_ms is None:
            return None
        return Subject(Traits(rate=1000, amplitude_uv=0, photodiode=True, display_lag_ms=self._simulated_ms))

    def _ask(self, question: Ask) -> str:
        window, before = self._window, self._window.tally.answers
        window.order(question)
        say(f"In the window: {question.text}")
        while window.tally.answers == before:
            window.check()
            time.sleep(0.02)
        window.order(Show(""))
        return window.tally.answer

    def _number(self, question: Ask, low: float, high: float) -> float | None:
        asked = question
        while answer := self._ask(asked):
            try:
                number = float(answer.replace(",", "."))
            except ValueError:
                number = math.nan
            if low <= number <= high:
                return number
            asked = replace(question, text=f"That takes a number from {low:g} to {high:g}. {question.text}")
        return None
