"""How much later one condition's whole wave is than another's."""

import math
from typing import NamedTuple

import numpy as np

from streamer.inputs import Floats
from streamer.messages import Interval

# The constants trade the shift's error against its interval's coverage; see tests.benchmarks.stopping shifts.
# The wave is N75, P100 and N135, and fades beyond them.
_TAPER_MS = (-90.0, -50.0, 70.0, 120.0)
_FREQUENCIES_HZ = np.arange(2.0, 40.0)
_SHIFTS_MS = np.arange(-40, 40.1, 0.2)
_TURNS = np.exp(2j * np.pi * np.outer(_SHIFTS_MS / 1000, _FREQUENCIES_HZ))
# Above this a response has little power, and two noisy averages agree only by chance.
_CORNER_HZ = 22.0
_CRITICAL = 2.3
# Shapes differ if this share of their power is left after the best shift, beyond what noise leaves.
_MOST_MISFIT, _MISFIT_NOISES = 0.2, 1.6


class Wave(NamedTuple):
    """A condition's average. `noise` is its variance in each cosine of the window, at `frequencies_hz`."""

    peak_ms: float
    slack_ms: float
    times_ms: Floats
    wave: Floats
    frequencies_hz: Floats
    noise: Floats


def _spectrum(response: Wave) -> tuple[Floats, Floats, float]:
    """The wave about its main peak, the variance of that, and how many lines share one line's noise."""
    after_ms = response.times_ms - response.peak_ms
    taper = np.interp(after_ms, _TAPER_MS, (0, 1, 1, 0))
    wave = taper * (response.wave - np.average(response.wave, weights=taper))
    noise = np.interp(_FREQUENCIES_HZ, response.frequencies_hz, response.noise) * (taper @ taper)
    span_s = (taper @ taper) ** 2 / (taper**4).sum() * (after_ms[1] - after_ms[0]) / 1000
    return np.exp(-2j * np.pi * np.outer(_FREQUENCIES_HZ, after_ms / 1000)) @ wave, noise, 1 / span_s


def whole_wave_shift(one: Wave, other: Wave) -> tuple[float, Interval] | None:
    """The top of the whitened cross-correlation, and its interval from the curvature there."""
    (a, noise_a, shared), (b, noise_b, _) = _spectrum(one), _spectrum(other)
    weights = 1 / (noise_a + noise_b) / (1 + (_FREQUENCIES_HZ / _CORNER_HZ) ** 4)
    match = (_TURNS @ (weights * a * b.conj())).real
    best = int(match.argmax())
    power_a, power_b = weights @ np.abs(a) ** 2, weights @ np.abs(b) ** 2
    by_chance = weights @ noise_a / power_a + weights @ noise_b / power_b
    if not 1 - match[best] ** 2 / (power_a * power_b) < _MOST_MISFIT + _MISFIT_NOISES * by_chance:
        return None
    scatter = weights**2 * (np.abs(a) ** 2 * noise_b + np.abs(b) ** 2 * noise_a) * shared / 2
    curvature = (weights * _FREQUENCIES_HZ**2 * a * b.conj() * _TURNS[best]).real.sum()
    error_ms = 1000 / (2 * np.pi) * math.sqrt(scatter @ _FREQUENCIES_HZ**2) / curvature
    if not error_ms >= 0:
        return None
    shift_ms = one.peak_ms - other.peak_ms + _SHIFTS_MS.item(best)
    reach_ms = max(_CRITICAL * float(error_ms), 0.5) + one.slack_ms + other.slack_ms
    return round(shift_ms, 4), (round(shift_ms - reach_ms, 4), round(shift_ms + reach_ms, 4))
