"""Another program's sweeps: steps of one second at 7.5 Hz, with a marker at each."""

import numpy as np

from tests.support import backgrounds, patients, recorded
from tests.support.recorded import RATE_HZ
from tests.support.signals import analyse

FREQUENCY_HZ, _DELAY_S = 7.5, 0.1
PHASES = ("restarts at each step", "runs on", "random")
CHOSEN_ON, SCORED_ON = ["a1", "a2"], ["b1", "eyes open"]


def known_curve(random, shape, top_uv):
    """A limit of 3 to 30 cycles a degree, six patterns about an octave apart, and their amplitudes."""
    limit_cpd, cpds = np.exp(random.uniform(np.log(3), np.log(30))), np.geomspace(0.9, 32, 6)
    octaves = np.log2(limit_cpd / cpds)
    heights = np.clip(1 - cpds / limit_cpd if shape == "linear" else octaves / random.uniform(1.5, 3), 0, 1)
    # A notch lies before the fall, so it needs a pattern on each side that is near the top.
    if shape == "notch" and len(inner := np.flatnonzero(heights[2:] > 0.5) + 1):
        heights[random.choice(inner)] *= 0.2
    return limit_cpd, cpds, top_uv * heights


def _noise(random, name, size):
    """The pattern reversals' EEG is without its own response."""
    if name is None:
        return backgrounds.pink(random, size)
    at_rest = {"eyes closed": 1, "eyes open": 7}
    noise = recorded.resting()[at_rest[name]] if name in at_rest else patients.parts(name)[0]
    return noise[random.integers(len(noise) - size + 1) :][:size].copy()


def recording(random, background, amplitudes_uv, phases=PHASES[0], count=10):
    """One channel, and each step's onset. The response comes 100 ms late, and later for finer patterns."""
    steps = np.arange(count * len(amplitudes_uv))
    onsets_s = 1.0 + steps + (steps // len(amplitudes_uv)) * random.uniform(0.1, 0.4)
    wave = _noise(random, background, round((onsets_s[-1] + 2) * RATE_HZ))
    for step, onset_s in zip(steps % len(amplitudes_uv), onsets_s, strict=True):
        rows = np.arange(*(round((onset_s + _DELAY_S + end_s) * RATE_HZ) for end_s in (0, 1)))
        since_s = {PHASES[0]: onset_s, PHASES[1]: 0.0, PHASES[2]: random.random()}[phases]
        turns = 2 * np.pi * FREQUENCY_HZ * (rows / RATE_HZ - since_s - _DELAY_S - 0.005 * step)
        wave[rows] += amplitudes_uv[step] * (np.cos(turns) + 0.5 * np.cos(2 * turns + 1)) / np.hypot(1, 0.5)
    return wave, onsets_s


def sweeps(random, background, cpds, amplitudes_uv, phases=PHASES[0], count=10, labels=None, **settings):
    """All messages. Without a `background`, the noise is made up."""
    wave, onsets_s = recording(random, background, amplitudes_uv, phases, count)
    names = [f"p{number}" for number in range(len(cpds))]
    patterns = [f"{name}={cpd}" for name, cpd in zip(names, cpds, strict=True)]
    settings = {"frequency": FREQUENCY_HZ, "duration": 1, "spatial_frequency": patterns} | settings
    return analyse(RATE_HZ, wave, onsets_s, count * (labels or names), **settings)
