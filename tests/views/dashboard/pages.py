"""An open page, and a made-up examination for it to show."""

import uuid
from contextlib import contextmanager

import numpy as np
import zmq
from msgspec.structs import replace

from streamer.client.trace import Electrode, Trace
from streamer.messages import Finding, Quality, Status, encode
from streamer.session.visit import Correction, Display, Exam, Pattern, Progress, Run, Step
from tests.support.browser import Watched
from tests.support.processes import ANY_PORT
from tests.support.results import average
from tests.support.scripted_service import ScriptedService


@contextmanager
def opened(browser, url, **size):
    """The page. It must raise no error, and ask for nothing from any other address."""
    watched = Watched(browser, **size)
    try:
        watched.page.goto(url)
        yield watched.page
    finally:
        watched.page.close()
    assert watched.errors == []
    assert [address for address in watched.requests if not address.startswith(url)] == []


class ScriptedExam(ScriptedService):
    """The left eye is done, on Oz and O1, and the right one waits. `pressed` has the operator's actions."""

    def __init__(self):
        self._traces = zmq.Context.instance().socket(zmq.PUB)
        self._traces.bind(ANY_PORT)
        self.progress, self.pressed = None, []
        super().__init__()
        self.begin()

    def begin(self):
        left = average("left/large", 32, names=("Oz", "O1"), label="left")
        left.channels[1] = average(latency_ms=140.0, names=("O1",)).channels[0]
        self.emit(left)
        runs = [Run(trials, left.channels[0].conventional.waveform) for trials in (16, 32)]
        steps = [
            Step(eye="left", pattern="large", label="left", state="done", runs=runs, stimuli=32),
            Step(eye="right", pattern="large", label="right"),
        ]
        screen = {"size_px": (800, 600), "width_cm": 50, "distance_cm": 100, "refresh_hz": 60, "gamma": 2.2}
        sizes = {"wanted_deg": 1, "check_deg": 1, "field_deg": (16, 12), "check_px": 28, "columns": 16}
        pattern = Pattern(
            name="large", kind="reversal", contrast=1, rate_hz=2, rows=12, period_frames=30, **sizes
        )
        exam = Exam(
            protocol="pattern-reversal",
            peak="P100",
            runs=2,
            trials=None,
            simulated=True,
            display=Display(full_screen=True, synchronised=True, **screen),
            patterns={"large": pattern},
            steps=steps,
        )
        prompt = "Next: Right eye, 1° checks.\nCover the left eye."
        self.pressed = []
        self.progress = Progress(exam=exam, subject="A17", prompt=prompt, start="Start")

    def report(self):
        with self._lock:
            if self.progress:
                self._traces.send_multipart([b"exam", encode(self.progress)])
                self.status_fields["findings"] = [self._latency(self.progress.exam.steps[0])]
            return super().report()

    def _latency(self, step):
        """As the service files it: the operator's correction, or else the latest average's peak."""
        peak = self.averages[step.condition, None].deciding().conventional.peak("P100")
        latency_ms = step.corrections_ms.get("P100", peak.latency_ms)
        low, high = (None, None) if step.corrections else peak.interval_ms
        about = {"condition": step.condition, "channel": "Oz", "unit": "ms", "limits": (85, 115)}
        return Finding(measure="latency", value=latency_ms, low=low, high=high, standing="within", **about)

    def _answer(self, request):
        action = request["action"]
        if action == "trace":
            return {"ok": True, "endpoint": self._traces.last_endpoint.decode()}
        if action in ("snapshot", ""):
            return super()._answer(request)
        self.pressed.append(action)
        step = next(
            (each for each in self.progress.exam.steps if each.condition == request.get("step")), None
        )
        if action == "skip":
            step.state = "skipped"
        elif action == "start":
            self.progress.start = "Go on"
        elif action == "sign":
            self.signed = request
        elif action == "correct":
            if request["latency_ms"] > 300:
                return {"ok": False, "error": "A peak lies from 0 to 300 ms."}
            step.corrections[request["peak"]] = Correction(
                request["latency_ms"], 101.0, "2026-01-01T09:00:00Z"
            )
        return {"ok": True, "action": action}

    def close(self):
        super().close()
        self._traces.close(linger=0)


_ROWS = {"Fp": "1z2", "AF": "73z48", "F": "7531z2468", "FT": "78", "FC": "531z246", "T": "78", "C": "531z246"}
_ROWS |= {"TP": "78", "CP": "531z246", "P": [*"97531z2468", "10"], "PO": "73z48", "O": "1z2", "I": "z"}
CAP = [row + place for row, places in _ROWS.items() for place in places]


def cap(**faults):
    """The checks of 64 electrodes. Each keyword is a problem, with the electrodes that have it."""
    return [
        Quality(name, 8.0, 3.0, False, False, [code for code, names in faults.items() if name in names])
        for name in CAP
    ]


class Relay(ScriptedExam):
    """Shows a page what a real engine has published, and an examination's progress."""

    def __init__(self):
        self.shown = Status(state="running")
        super().__init__()

    def begin(self):
        with self._lock:
            self.emit(Status(state="running", standby=True))
            self.session, self.progress, self.averages, self.decisions = uuid.uuid4().hex, None, {}, {}
            self.shown = Status(state="running")

    def show(self, messages, progress=None, **status_fields):
        with self._lock:
            self.progress = progress
            for message in messages:
                if isinstance(message, Status):
                    self.shown = replace(message, **status_fields)
                else:
                    self.emit(replace(message))
            self.report()

    def report(self):
        with self._lock:
            if self.progress:
                self._traces.send_multipart([b"exam", encode(self.progress)])
            waves = np.random.default_rng(0).normal(0, 25, (len(self.shown.quality[:8]), 504))
            rows = [
                Electrode(each.name, None, 8.0, 3.0, np.convolve(wave, [0.2] * 5, "valid").round().tolist())
                for each, wave in zip(self.shown.quality, waves, strict=False)
            ]
            self._traces.send_multipart([b"trace", encode(Trace(4.0, rows))])
            return self.emit(replace(self.shown, control=self.control))
