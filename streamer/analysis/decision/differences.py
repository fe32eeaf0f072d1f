"""How much later one condition's response is than another's: by their peaks, and by the whole wave."""

import math
from typing import NamedTuple

import numpy as np

from streamer.analysis.decision.comparison import is_same_component, peak_difference, standing
from streamer.analysis.decision.stopping import may_be_compared
from streamer.inputs import Floats
from streamer.messages import AverageChannel, Difference, Interval, Peak
from streamer.settings import Settings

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


class Response(NamedTuple):
    """A condition's average. `noise` is its variance in each cosine of the window, at `frequencies_hz`."""

    channel: AverageChannel
    peak: Peak
    slack_ms: float
    times_ms: Floats
    wave: Floats
    frequencies_hz: Floats
    noise: Floats


def difference(
    names: tuple[str, str], one: Response, other: Response, settings: Settings
) -> Difference | None:
    """The first less the second."""
    gap, limit_ms = peak_difference(one.peak, other.peak), settings.difference_limit
    if gap is None or not is_same_component(one.channel, other.channel, settings.main_peak):
        return None
    found = Difference(*names, *gap)
    if not (may_be_compared(one.channel) and may_be_compared(other.channel)):
        found.detail = "One of these peaks is in doubt, or from a combined channel."
    elif limit_ms is not None:
        found.standing = standing(found.interval_ms, (-limit_ms, limit_ms))
    if shift := _shift(one, other):
        found.shift_ms, found.shift_interval_ms = shift
    else:
        found.detail = "The two waves differ too much in shape for one shift to describe them."
    return found


def _spectrum(response: Response) -> tuple[Floats, Floats, float]:
    """The wave about its P100, the variance of that, and how many lines share one line's noise."""
    after_ms = response.times_ms - response.peak.latency_ms
    taper = np.interp(after_ms, _TAPER_MS, (0, 1, 1, 0))
    wave = taper * (response.wave - np.average(response.wave, weights=taper))
    noise = np.interp(_FREQUENCIES_HZ, response.frequencies_hz, response.noise) * (taper @ taper)
    span_s = (taper @ taper) ** 2 / (taper**4).sum() * (after_ms[1] - after_ms[0]) / 1000
    return np.exp(-2j * np.pi * np.outer(_FREQUENCIES_HZ, after_ms / 1000)) @ wave, noise, 1 / span_s


def _shift(one: Response, other: Response) -> tuple[float, Interval] | None:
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
    shift_ms = one.peak.latency_ms - other.peak.latency_ms + _SHIFTS_MS.item(best)
    reach_ms = max(_CRITICAL * float(error_ms), 0.5) + one.slack_ms + other.slack_ms
    return round(shift_ms, 4), (round(shift_ms - reach_ms, 4), round(shift_ms + reach_ms, 4))
