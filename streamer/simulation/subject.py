"""A synthetic subject: arrays in µV, with no clock. Sample i is at i / rate seconds.

subject = Subject(Traits(rate=500, latency_ms=118))
for onset_s in onsets_s:
    subject.stimulate(onset_s)
samples = subject.read(60 * 500)
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamer.errors import UserError
from streamer.inputs import Channel, Floats
from streamer.simulation.background import alpha_rhythm, coloured_noise
from streamer.simulation.shapes import FLASH_WAVES, draw_shape
from streamer.simulation.traits import Traits

# The steady state's harmonics, relative to the fundamental.
HARMONICS = (1.0, 0.4, 0.15)
# Against spatial frequency: the octaves over which it falls to the limit, and a notch's depth and deviation.
_FALL_OCTAVES = 2.0
_NOTCH_DEPTH, _NOTCH_OCTAVES = 0.8, 0.35
# The weakest responses of a series of levels come this much later.
_WEAK_LATE_MS = 12.0

# How strongly each site sees the response, alpha and blinks.
_SITES = {
    "Oz": (1.0, 1.0, 0.03),
    "O1": (0.8, 1.0, 0.03),
    "O2": (0.8, 1.0, 0.03),
    "Pz": (0.35, 0.8, 0.08),
    "Cz": (0.1, 0.4, 0.15),
    "Fz": (0.0, 0.2, 0.4),
    "Fp1": (0.0, 0.1, 1.0),
    "Fp2": (0.0, 0.1, 1.0),
}
_OTHER_SITE = (0.5, 0.5, 0.1)
_SIGNS = {"left": -1.0, "right": 1.0}
_HEMISPHERES = {"O1": _SIGNS["left"], "O2": _SIGNS["right"]}
# How much more than its share one hemisphere gets: of a half field on its side, and of a crossed eye.
_HALF_FIELD_BIAS, _CROSSED_BIAS = 0.75, 0.6
# The part of the noise's power that all channels share.
_SHARED_NOISE = 0.3
_BLINK_UV = 200.0
_BLINK_S = 0.3
# Of a blink at a cue: the range of the time until it begins, and of its size against an unprompted one's.
_REACTION_S, _CUED_SIZE = (0.2, 0.4), (0.8, 1.3)
_CLOSED_ALPHA_UV = 20.0
# The gaze stays on the stimulus, or off it, for whole stretches of this length.
_GLANCE_S = 3.0
_FADE_S = 3.0
_TRIGGER_S = 0.01
_LIGHT_UV = 1000.0
_LIGHT_NOISE_UV = 2.0
_LIGHT_RISE_S = 0.002


def spatial_gain(cpd: float, limit_cpd: float, notch_cpd: float = 0.0) -> float:
    """The share of the steady state that a pattern evokes: level, then straight down on a log axis."""
    gain = min(max(math.log2(limit_cpd / cpd) / _FALL_OCTAVES, 0.0), 1.0)
    if notch_cpd:
        gain *= 1 - _NOTCH_DEPTH * math.exp(-0.5 * (math.log2(cpd / notch_cpd) / _NOTCH_OCTAVES) ** 2)
    return gain


class _Event(NamedTuple):
    """Adds `shape(t)` times `gains` to the channels, for start_s <= t < end_s."""

    start_s: float
    end_s: float
    shape: Callable[[Floats], Floats]
    gains: Floats


class Subject:
    """The same seed and stimuli give the same samples, however the reads are cut.

    Announce a stimulus before reading the samples that it touches; those already read stay as they were.
    """

    def __init__(self, traits: Traits | None = None) -> None:
        self.traits = traits = traits or Traits()
        self.shape = draw_shape(traits.shape, traits.seed)
        if traits.flash:
            self.shape = replace(self.shape, waves=FLASH_WAVES, remark="")
        labels = [*_SITES, *(f"E{n + 1}" for n in range(len(_SITES), traits.channels))][: traits.channels]
        channels = [Channel(label, "microvolts", "EEG") for label in labels]
        if traits.trigger:
            channels.append(Channel("Trigger", "", "TRG"))
        if traits.photodiode:
            channels.append(Channel("Photodiode", "microvolts", "AUX"))
        self.channels = tuple(channels)
        self.labels = [channel.label for channel in channels]
        self.samples_read = 0
        if traits.swapped_leads and "Fz" not in labels:
            raise UserError(
                f"--swapped-leads needs Fz, so give --channels {[*_SITES].index('Fz') + 1} or more."
            )
        self._swapped = [labels.index("Oz"), labels.index("Fz")] if traits.swapped_leads else []

        gains = np.zeros((len(channels), 3))
        gains[: len(labels)] = [_SITES.get(label, _OTHER_SITE) for label in labels]
        self._full_field_gains, self._alpha_gains, self._blink_gains = gains.T
        self._hemispheres = np.array([_HEMISPHERES.get(label, 0.0) for label in self.labels])
        self.look()
        self._events: list[_Event] = []
        self._light_changes_s: list[float] = []
        self._lit = False
        self.draw_background(0)

    def look(self, eye: str | None = None, half_field: str | None = None) -> None:
        """Later stimuli reach only the left or right eye, and only the left or right half field.

        A half field's response lies on the scalp on its own side, and the two add up to the full field's.
        """
        shares = np.zeros(len(self.channels))
        for side, sign in _SIGNS.items():
            if half_field in (None, side) and side != self.traits.lost_field:
                shares += (1 + _HALF_FIELD_BIAS * sign * self._hemispheres) / 2
        if self.traits.crossed and eye in _SIGNS:
            shares *= 1 - _CROSSED_BIAS * _SIGNS[eye] * self._hemispheres
        self._response_gains = shares * self._full_field_gains

    @property
    def share_at_oz(self) -> float:
        """Of the full field's response, since the last `look`."""
        return float(self._response_gains[0])

    def draw_background(self, number: int) -> None:
        """From the next sample on, noise and jitter depend only on the seed and `number`, not on the past."""
        traits = self.traits
        # A generator for each use, so that the order of calls does not matter.
        noise, alpha, mains, self._jitter_rng, self._blink_rng, self._light_rng, self._cue_rng = (
            np.random.default_rng(seed) for seed in np.random.SeedSequence([traits.seed, number]).spawn(7)
        )
        now_s = self.samples_read / traits.rate
        self._noise = coloured_noise(traits.rate, traits.channels + 1, noise)
        self._alpha = alpha_rhythm(traits.rate, alpha)
        self._mains_phases = mains.uniform(0, 2 * np.pi) + mains.normal(0, 0.2, traits.channels)
        self._mains_phases -= 2 * np.pi * traits.mains_hz * now_s
        self._next_blink_s = now_s + self._blink_gap_s()
        self._blinks: list[_Event] = []

    def mend_leads(self) -> None:
        """From the next sample on, Oz and Fz are in their places."""
        self._swapped = []

    def is_looking(self, time_s: float) -> bool:
        """Whether a stimulus at this time is seen, as an operator who watches the subject could tell."""
        traits = self.traits
        if traits.closed_eyes or traits.looking == 1:
            return not traits.closed_eyes
        glance = max(int(time_s / _GLANCE_S), 0)
        return np.random.default_rng([traits.seed, glance, 1]).random() < traits.looking

    def cue(self, time_s: float) -> None:
        """A cue to blink. It evokes no response, and neither a trigger nor light."""
        self._blink(time_s + self._cue_rng.uniform(*_REACTION_S), self._cue_rng.uniform(*_CUED_SIZE))

    def stimulate(
        self,
        time_s: float,
        latency_ms: float | None = None,
        amplitude_uv: float | None = None,
        code: int = 1,
        over_half: float | None = None,
    ) -> float:
        """One reversal, marked at `time_s`. Gives this trial's true latency, jitter included, in ms.

        `over_half` is its level, if it has one, over the level that evokes half of the response.
        """
        traits = self.traits
        latency = traits.latency_ms if latency_ms is None else latency_ms
        latency += self.shape.delay_ms + traits.jitter_ms * self._jitter_rng.standard_normal()
        amplitude = self.shape.gain * (traits.amplitude_uv if amplitude_uv is None else amplitude_uv)
        if over_half is not None:
            share = 1 - 1 / (1 + min(over_half, 1e6) ** 2)
            latency, amplitude = latency + _WEAK_LATE_MS * (1 - share), amplitude * share
        if traits.fade_at_s:
            since_s = time_s - traits.fade_at_s
            faded = float(np.clip(min(since_s, traits.fade_for_s + _FADE_S - since_s) / _FADE_S, 0, 1))
            latency, amplitude = (
                latency + faded * traits.fade_late_ms,
                amplitude * (1 + faded * (traits.fade_to - 1)),
            )
        light_s = time_s + traits.display_lag_ms / 1000
        start_s, end_s = (light_s + (latency + span_ms) / 1000 for span_ms in self.shape.span_ms)

        def shape(t: Floats) -> Floats:
            return self.shape.response_uv((t - light_s) * 1000, latency, amplitude)

        if self.is_looking(time_s):
            self._events.append(_Event(start_s, end_s, shape, self._response_gains))
        self._mark(time_s, code, [light_s])
        return latency

    def flicker(
        self,
        time_s: float,
        frequency_hz: float,
        duration_s: float,
        latency_ms: float | None = None,
        amplitude_uv: float | None = None,
        cpd: float | None = None,
    ) -> None:
        """A steady-state block, marked at `time_s`. Each harmonic has a crest one latency after the light.

        A pattern of `cpd` cycles a degree evokes less as it nears the subject's limit.
        """
        traits = self.traits
        latency = traits.latency_ms if latency_ms is None else latency_ms
        amplitude = traits.amplitude_uv if amplitude_uv is None else amplitude_uv
        if cpd:
            amplitude *= spatial_gain(cpd, traits.limit_cpd, traits.notch_cpd)
        light_s = time_s + traits.display_lag_ms / 1000

        def shape(t: Floats) -> Floats:
            phase = 2 * np.pi * frequency_hz * (t - light_s - latency / 1000)
            total = np.zeros_like(t)
            for number, height in enumerate(HARMONICS, 1):
                if number * frequency_hz < traits.rate / 2:
                    total += amplitude * height * np.cos(number * phase)
            glances, places = np.unique(t // _GLANCE_S, return_inverse=True)
            return total * np.array([self.is_looking(each * _GLANCE_S) for each in glances])[places]

        self._events.append(_Event(light_s, light_s + duration_s, shape, self._response_gains))
        reversals = math.ceil(duration_s * frequency_hz) if traits.photodiode else 0
        self._mark(time_s, 1, [light_s + n / frequency_hz for n in range(reversals)])

    def rest(self, time_s: float) -> None:
        """Cut the stimuli announced so far short at `time_s`, as when a rig ends a block early."""
        self._events = [event._replace(end_s=min(event.end_s, time_s)) for event in self._events]
        self._light_changes_s = [change_s for change_s in self._light_changes_s if change_s < time_s]

    def read(self, count: int) -> Floats:
        """The next `count` samples, by channels."""
        traits = self.traits
        samples = np.zeros((count, len(self.channels)))
        if count == 0:
            return samples
        t = (self.samples_read + np.arange(count)) / traits.rate
        self.samples_read += count

        eeg = samples[:, : traits.channels]
        noise = traits.noise_uv * self._noise.read(count)
        eeg += math.sqrt(_SHARED_NOISE) * noise[:, :1] + math.sqrt(1 - _SHARED_NOISE) * noise[:, 1:]
        alpha_uv = max(traits.alpha_uv, _CLOSED_ALPHA_UV) if traits.closed_eyes else traits.alpha_uv
        eeg += alpha_uv * self._alpha.read(count) * self._alpha_gains[: traits.channels]
        eeg += traits.mains_uv * np.sin(2 * np.pi * traits.mains_hz * t[:, None] + self._mains_phases)
        eeg += traits.offset_uv

        while self._next_blink_s <= t[-1]:
            self._blink(self._next_blink_s)
            self._next_blink_s += self._blink_gap_s()
        for events in (self._blinks, self._events):
            for event in events:
                if event.start_s <= t[-1]:
                    first, last = np.searchsorted(t, (event.start_s, event.end_s))
                    samples[first:last] += event.shape(t[first:last])[:, None] * event.gains
            events[:] = [event for event in events if event.end_s > t[-1]]
        swapped = self._swapped
        eeg[:, swapped] = eeg[:, swapped[::-1]]
        if traits.inverted:
            eeg *= -1
        if traits.photodiode:
            samples[:, -1] = self._light(t)
        return samples

    def _mark(self, time_s: float, code: int, light_changes_s: list[float]) -> None:
        if self.traits.trigger:
            gains = np.zeros(len(self.channels))
            gains[self.traits.channels] = code
            width_s = max(_TRIGGER_S, 2 / self.traits.rate)
            self._events.append(_Event(time_s, time_s + width_s, np.ones_like, gains))
        if self.traits.photodiode:
            self._light_changes_s = sorted(self._light_changes_s + light_changes_s)

    def _blink_gap_s(self) -> float:
        per_minute = self.traits.blinks_per_minute
        return self._blink_rng.exponential(60 / per_minute) if per_minute else math.inf

    def _blink(self, start_s: float, size: float = 1.0) -> None:
        def shape(t: Floats) -> Floats:
            return size * _BLINK_UV * np.sin(np.pi * (t - start_s) / _BLINK_S) ** 2

        if not self.traits.closed_eyes:
            self._blinks.append(_Event(start_s, start_s + _BLINK_S, shape, self._blink_gains))

    def _light(self, t: Floats) -> Floats:
        """A ramp of two samples or more, half-way at the change, keeps its time between samples."""
        rise_s = max(_LIGHT_RISE_S, 2 / self.traits.rate)
        changes_s = np.array(self._light_changes_s)
        changes_s = changes_s[changes_s - rise_s / 2 <= t[-1]]
        level = np.full(len(t), float(self._lit))
        if len(changes_s):
            knots_s = (changes_s[:, None] + [-rise_s / 2, rise_s / 2]).ravel()
            heights = (self._lit + (np.arange(len(knots_s)) + 1) // 2) % 2
            level = np.interp(t, np.maximum.accumulate(knots_s), heights)
            finished = int(np.sum(changes_s + rise_s / 2 <= t[-1]))
            self._lit ^= bool(finished % 2)
            del self._light_changes_s[:finished]
        return _LIGHT_UV * level + _LIGHT_NOISE_UV * self._light_rng.standard_normal(len(t))
