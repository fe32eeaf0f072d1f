"""The demo's stimulus program: a frame loop in which the synthetic subject looks at the screen."""

import math
from dataclasses import dataclass

from streamer.client import RigClient
from streamer.messages import Decision
from streamer.settings import Settings, frequencies_hz
from streamer.simulation.outlets import Outlet, Pace
from streamer.simulation.subject import Subject

MARKER = "reversal"
# Thirty frames of a real screen. Stimuli on the grid of the amplifier's chunks would look badly timed.
_REVERSAL_S = 30 / 59.94
_REST_S = 1.0
# From the start of an eye's noise to the start of its first window.
_LEAD_S = 0.05
# A single trial's P100 needs a response in earlier trials, and the first detection often ends the run.
_STIMULI_AFTER_DECISION = 10


@dataclass
class Eye:
    """One run: the simulated truth and, once `finished`, what came of it."""

    label: str
    latency_ms: float
    amplitude_uv: float
    decision: Decision | None = None
    finished: bool = False


def three_eyes() -> list[Eye]:
    """A normal eye, a delayed one, and markers with no stimulus."""
    return [Eye("normal", 102.0, 10.0), Eye("delayed", 128.0, 8.0), Eye("control", 102.0, 0.0)]


def flicker_hz(settings: Settings) -> float | None:
    """The rate of the demo's steady-state stimulus, if the settings ask for one."""
    frequencies = frequencies_hz(settings)
    return frequencies.get(MARKER) or frequencies.get(None) or next(iter(frequencies.values()), None)


class DemoRig:
    """Called before each chunk of EEG. It hears from the service through `client` alone.

    When an eye begins depends on the machine. So its noise begins with it, and its stimuli are timed from
    there by the samples: one seed gives each eye the same trials in every run.
    """

    def __init__(
        self,
        eyes: list[Eye],
        subject: Subject,
        markers: Outlet,
        pace: Pace,
        client: RigClient,
        settings: Settings,
    ) -> None:
        self._eyes, self._subject, self._markers = eyes, subject, markers
        self._pace, self._client = pace, client
        self._frequency_hz = flicker_hz(settings)
        trial_s = (
            settings.cycles / self._frequency_hz if self._frequency_hz and settings.cycles else _REVERSAL_S
        )
        # Settings that reject every trial bring no decision, and the demo has to end all the same.
        self._limit_s = (2 * settings.max_trials + 10) * trial_s
        self._block_s = settings.duration or self._limit_s + 2 * _REST_S
        self._period_s = self._block_s + _REST_S if self._frequency_hz else _REVERSAL_S
        self._lead_s = _LEAD_S + settings.pre_ms / 1000
        self._labelled = False
        self._started_s: float | None = None
        self._next_s = 0.0
        self._rest_until_s = -math.inf
        self._shown_since_decision = 0
        self._series = 0

    def __call__(self, now_s: float) -> None:
        eye = next((eye for eye in self._eyes if not eye.finished), None)
        if eye is None or now_s < self._rest_until_s:
            return
        status = self._client.status
        # The simulated truth goes with the eye's label, so one that is set by hand is taken back.
        if not self._labelled or (status and status.label != eye.label):
            self._client.begin(eye.label)
            self._labelled = True
        if self._started_s is None:
            if self._client.ready:
                self._subject.rest(now_s)
                self._subject.draw_background(self._eyes.index(eye))
                self._started_s = self._next_s = now_s + self._lead_s
            return
        eye.decision = self._client.decision or eye.decision
        if self._has_enough(eye) or now_s - self._started_s > self._limit_s:
            eye.finished, self._labelled, self._started_s = True, False, None
            self._shown_since_decision = 0
            # The last marker has to reach the service before the next label does.
            self._rest_until_s = now_s + _REST_S
        elif status and (not self._client.ready or status.series != self._series):
            # A pause, a label and a reset each end a steady-state block, so the next one is due.
            self._next_s = now_s + self._lead_s
            self._series = status.series
        elif now_s >= self._next_s:
            self._show(eye, self._next_s)
            self._next_s += self._period_s
            if eye.decision:
                self._shown_since_decision += 1

    def _has_enough(self, eye: Eye) -> bool:
        if eye.decision is None:
            return False
        if self._frequency_hz or not eye.decision.detected:
            return True
        return self._shown_since_decision >= _STIMULI_AFTER_DECISION

    def _show(self, eye: Eye, time_s: float) -> None:
        if self._frequency_hz:
            self._subject.rest(time_s)
            self._subject.flicker(time_s, self._frequency_hz, self._block_s, eye.latency_ms, eye.amplitude_uv)
        else:
            self._subject.stimulate(time_s, eye.latency_ms, eye.amplitude_uv)
        self._markers.mark(MARKER, self._pace.origin_s + time_s)
