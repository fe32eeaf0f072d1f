"""A made-up head at 250 Hz: each electrode's own noise, a response at the back and blinks at the front."""

import numpy as np

from tests.support import backgrounds
from tests.support.recorded import RATE_HZ
from tests.support.signals import analyse, evoked, of

# Each site's share of the response, and of a blink.
SITES = {
    "Oz": (1, 0.02),
    "O1": (0.8, 0.02),
    "O2": (0.8, 0.02),
    "Pz": (0.3, 0.06),
    "Cz": (0.1, 0.18),
    "Fz": (0, 0.4),
    "Fp1": (0, 1),
    "VEOG": (0, -1.3),
}


def blinks(times_s, starts_s, height_uv, length_s=0.3):
    phases = (times_s[:, None] - np.asarray(starts_s)) / length_s
    return height_uv * (np.sin(np.pi * np.clip(phases, 0, 1)) ** 2).sum(axis=1)


class Head:
    """`values` are by electrode, and may be changed before `analyse`."""

    def __init__(self, names, trials=60, amplitude_uv=12.0, latency_ms=110.0, seed=0, interval_s=0.5):
        self.random = np.random.default_rng(seed)
        self.onsets_s = 2 + interval_s * np.arange(trials)
        self.times_s = np.arange(round((self.onsets_s[-1] + 2) * RATE_HZ)) / RATE_HZ
        response = evoked(self.times_s, self.onsets_s, latency_ms, amplitude_uv)
        self.values = {
            name: backgrounds.pink(self.random, len(response), 5.0) + self._shares(name)[0] * response
            for name in names
        }

    @staticmethod
    def _shares(name):
        return SITES.get(name, (0.2, 0.1))

    def blink(self, starts_s, height_uv=200.0):
        wave = blinks(self.times_s, starts_s, height_uv)
        for name in self.values:
            self.values[name] = self.values[name] + self._shares(name)[1] * wave
        return self

    def blink_often(self, a_minute=20):
        gaps_s = 0.6 + self.random.exponential(60 / a_minute - 0.6, round(self.times_s[-1]))
        return self.blink(np.cumsum(gaps_s))

    def swap(self, one, other):
        self.values[one], self.values[other] = self.values[other], self.values[one]
        return self

    def hum(self, hz, amplitude_uv):
        return amplitude_uv * np.sin(2 * np.pi * hz * self.times_s + 1)

    def analyse(self, cues_s=(), rate_hz=RATE_HZ, **settings):
        markers = sorted([(each, "r") for each in self.onsets_s] + [(each, "blink") for each in cues_s])
        times_s, labels = zip(*markers, strict=True)
        samples, times_s = np.column_stack(list(self.values.values())), np.array(times_s) * RATE_HZ / rate_hz
        return analyse(rate_hz, samples, times_s, labels, list(self.values), **{"method": "none"} | settings)


def verdicts(messages):
    return [each.verdict for each in of(messages, "decision")]


def problems(messages):
    """Of the electrodes that have some in the end."""
    return {each.name: each.problems for each in messages[-1].quality if each.problems}


def in_doubt(messages, code):
    """Whether the last findings have this doubt first and no standing, and no answer was left standing."""
    own = [each for each in messages[-1].findings if each.measure in ("latency", "amplitude")]
    has_code = all([each for each in found.doubts if each != "not_detected"][:1] == [code] for found in own)
    is_unjudged = not any(each.standing for each in own)
    return (
        bool(own)
        and has_code
        and is_unjudged
        and not {"converged", "no_response"} & {*verdicts(messages)[-1:]}
    )
