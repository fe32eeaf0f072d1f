"""How much later one eye's whole wave is than the other's: the top of their whitened cross-correlation."""

import math
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from streamer import capacity
from streamer.inputs import Floats
from streamer.messages import Finding
from streamer.results.measurement import Measurement
from streamer.results.response import Response

# The constants trade the shift's error against its interval's coverage; see tests.benchmarks.stopping shifts.
# The wave is N75, P100 and N135, and fades beyond them.
_TAPER_MS = (-90.0, -50.0, 70.0, 120.0)
_FREQUENCIES_HZ = np.arange(2.0, 40.0)
_SHIFTS_MS = np.arange(-40, 40.1, 0.2)
_TURNS = np.exp(2j * np.pi * np.outer(_SHIFTS_MS / 1000, _FREQUENCIES_HZ))
# Above 22 Hz a response has little power, and two noisy averages agree only by chance.
_PASSED = 1 / (1 + (_FREQUENCIES_HZ / 22.0) ** 4)
_CRITICAL = 2.3
# Shapes differ if this share of their power is left after the best shift, beyond what noise leaves.
_MOST_MISFIT, _MISFIT_NOISES = 0.2, 1.6


def shift(one: Response, other: Response, difference: Finding) -> Finding:
    """It is sought about the service's own peaks, and so says nothing beside a corrected one."""
    found = replace(difference, measure="shift", value=None, low=None, high=None, standing=None, limits=None)
    ours, theirs = one.measured.draws, other.measured.draws
    if difference.value is None or difference.corrected or ours is None or theirs is None:
        return found
    if best := _best_shift(one.measured, other.measured):
        found.value = round(difference.value + best[0], 4)
        reach_ms = max(_CRITICAL * best[1], 0.5) + ours.slack_ms + theirs.slack_ms
        found.low, found.high = round(found.value - reach_ms, 4), round(found.value + reach_ms, 4)
    else:
        found.doubts = [*found.doubts, "other_shape"]
    return found


@lru_cache(maxsize=capacity.MAX_CONDITIONS)
def _spectrum(measured: Measurement) -> tuple[Floats, Floats, float]:
    """The wave about its main peak, the variance of that, and how many lines share one line's noise."""
    assert measured.main and measured.draws
    after_ms = measured.dt_ms * np.arange(len(measured.wave)) - measured.main.latency_ms
    taper = np.interp(after_ms, _TAPER_MS, (0, 1, 1, 0))
    wave = taper * (measured.wave - np.average(measured.wave, weights=taper))
    noise = np.interp(_FREQUENCIES_HZ, measured.draws.frequencies_hz, measured.draws.noise) * (taper @ taper)
    span_s = (taper @ taper) ** 2 / (taper**4).sum() * measured.dt_ms / 1000
    spectrum = np.exp(-2j * np.pi * np.outer(_FREQUENCIES_HZ, after_ms / 1000)) @ wave
    return spectrum, noise + 1e-8 * (wave @ wave), 1 / span_s


def _best_shift(one: Measurement, other: Measurement) -> tuple[float, float] | None:
    """Beyond that of the peaks, with its error from the curvature there. None if the shapes differ."""
    (a, noise_a, shared), (b, noise_b, _) = _spectrum(one), _spectrum(other)
    weights = _PASSED / (noise_a + noise_b)
    match = (_TURNS @ (weights * a * b.conj())).real
    best = int(match.argmax())
    power_a, power_b = weights @ np.abs(a) ** 2, weights @ np.abs(b) ** 2
    by_chance = weights @ noise_a / power_a + weights @ noise_b / power_b
    if not 1 - match[best] ** 2 / (power_a * power_b) < _MOST_MISFIT + _MISFIT_NOISES * by_chance:
        return None
    scatter = weights**2 * (np.abs(a) ** 2 * noise_b + np.abs(b) ** 2 * noise_a) * shared / 2
    curvature = (weights * _FREQUENCIES_HZ**2 * a * b.conj() * _TURNS[best]).real.sum()
    error_ms = 1000 / (2 * np.pi) * math.sqrt(scatter @ _FREQUENCIES_HZ**2) / curvature
    return (_SHIFTS_MS.item(best), float(error_ms)) if error_ms >= 0 else None
