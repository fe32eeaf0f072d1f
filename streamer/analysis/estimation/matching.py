"""The matched filter: how likely each shift of the template is, given a trial, and what follows from that."""

import math

import numpy as np

from streamer.analysis.estimation.base import Flags
from streamer.analysis.estimation.prior import REACH_MS, SHIFTS_MS
from streamer.analysis.estimation.template import (
    HEIGHT_UV,
    HUGE_UV,
    LATENCY_MS,
    interpolate,
)
from streamer.analysis.jit import kernel
from streamer.analysis.loops import convolve, dot
from streamer.inputs import Floats

# Columns of a fit. Shifts are the posterior's 2.5% point, mean and 97.5% point. GAIN scales the template.
# LOUDNESS is the trial's noise power over the usual one. BEND is what a usual trial tells of its shift.
COLUMNS = LOW_MS, SHIFT_MS, HIGH_MS, GAIN, PRESENCE, LOUDNESS, BEND = range(7)
# The gain's prior is Gaussian about 1.
_GAIN_PRECISION = 1 / 0.3**2
# The usual noise power counts as this many samples beside the trial's own.
_LOUDNESS_SAMPLES = 100.0
# A likelihood narrower than this would fall between the shifts.
_SHARPEST_MS = 0.6
# A smaller likelihood counts for nothing, and would make the arithmetic slow as it nears zero.
_LEAST_LOG = -50.0
# The pattern is N75, P100 and N135. Later waves do not keep time with P100.
_BEFORE_MS, _AFTER_MS, _FADE_MS = 40.0, 60.0, 40.0
# With a smaller chance that it holds a response, a trial gets no P100.
LEAST_PRESENCE = 0.25


def lags(dt_ms: float) -> int:
    """How many lags, in whole samples, it takes to cover the shifts."""
    return 2 * (int(REACH_MS / dt_ms) + 2) + 1


def make_patterns(
    waves: Floats, after_ms: Floats, taps: Floats, dt_ms: float
) -> tuple[Floats, Floats, Floats]:
    """The templates, tapered about P100 and whitened, and their energies at each lag and at each shift.

    `after_ms` is each sample's time from P100. It is NaN without one, and the pattern is then zero.
    """
    inside = 1 + np.minimum(after_ms + _BEFORE_MS, _AFTER_MS - after_ms) / _FADE_MS
    tapered = waves * np.sin(np.pi / 2 * np.minimum(np.fmax(inside, 0), 1)) ** 2
    patterns = np.array([np.convolve(wave, own, "valid") for wave, own in zip(tapered, taps, strict=True)])
    # At a lag, so many samples at one end of a pattern lie outside the trial.
    reach, size = lags(dt_ms) // 2, patterns.shape[1]
    before = np.concatenate((np.zeros((len(patterns), 1)), np.cumsum(patterns**2, axis=1)), axis=1)
    first = np.arange(reach, -reach - 1, -1)
    energies = before.take(first + size, axis=1, mode="clip") - before.take(first, axis=1, mode="clip")
    fine_energies = np.empty((len(patterns), len(SHIFTS_MS)))
    for fine, coarse in zip(fine_energies, energies, strict=True):
        interpolate(fine, 1.0, coarse, reach - REACH_MS / dt_ms, 1.0 / dt_ms)
    return patterns, energies, fine_energies


def match_scratch(size: int, dt_ms: float) -> tuple[Floats, Floats, Floats, Floats]:
    """The last arguments of `match`, which it works in, for patterns of this size."""
    reach = lags(dt_ms) // 2
    padded = np.zeros(size + 2 * reach)
    return padded, padded[reach:-reach], np.zeros(lags(dt_ms)), np.zeros(len(SHIFTS_MS))


@kernel
def match(
    trials: Floats,
    taps: Floats,
    patterns: Floats,
    energies: Floats,
    fine_energies: Floats,
    use: Flags,
    prior: Floats,
    presence: Floats,
    dt_ms: float,
    fits: Floats,
    likelihoods: Floats,
    posteriors: Floats,
    padded: Floats,
    white: Floats,
    products: Floats,
    gains: Floats,
) -> None:
    """Each channel's fit, and its likelihood and chance of each shift. Without a fit, the shift is NaN."""
    n_shifts, size, reach = prior.shape[1], patterns.shape[1], energies.shape[1] // 2
    for channel in range(len(trials)):
        fit, pattern = fits[channel], patterns[channel]
        likelihood, posterior = likelihoods[channel], posteriors[channel]
        convolve(white, taps[channel], trials[channel], taps.shape[1] - 1, -1)
        power, curvature, explained = dot(white, 0, white, 0, size), 0.0, 0.0
        for i in range(size - 1):
            step = pattern[i + 1] - pattern[i]
            curvature += step * step
        curvature /= dt_ms * dt_ms
        fit[BEND] = curvature
        usable = use[channel] and 0.0 < power < HUGE_UV and 0.0 < curvature < HUGE_UV
        for j in range(len(products) if usable else 0):
            products[j] = dot(pattern, 0, padded, j, size)
            explained = max(explained, 2.0 * products[j] - energies[channel, j])
        fit[LOUDNESS] = (_LOUDNESS_SAMPLES + power - explained) / (_LOUDNESS_SAMPLES + size)
        fit[SHIFT_MS], fit[GAIN], fit[PRESENCE] = math.nan, 1.0, presence[channel]
        if not usable:
            for j in range(n_shifts):
                likelihood[j], posterior[j] = 1.0, j == REACH_MS
            continue

        # The gain is integrated out. Each log likelihood is relative to that of noise alone.
        weight, top = 1.0 / max(fit[LOUDNESS], curvature * _SHARPEST_MS * _SHARPEST_MS), -math.inf
        interpolate(likelihood, weight, products, reach - REACH_MS / dt_ms, 1.0 / dt_ms)
        for j in range(n_shifts):
            pull = likelihood[j] + _GAIN_PRECISION
            gains[j] = max(0.0, pull) / (max(0.0, fine_energies[channel, j]) * weight + _GAIN_PRECISION)
            likelihood[j] = 0.5 * (gains[j] * pull - _GAIN_PRECISION)
            top = max(top, likelihood[j])
        for j in range(n_shifts):
            likelihood[j] = math.exp(max(likelihood[j] - top, _LEAST_LOG))
        total = dot(prior[channel], 0, likelihood, 0, n_shifts)
        scale, below, shift_ms = 1.0 / total, 0.0, 0.0
        for j in range(n_shifts):
            posterior[j] = chance = prior[channel, j] * likelihood[j] * scale
            shift_ms += chance * (j - REACH_MS)
            if below < 0.025 <= below + chance:
                fit[LOW_MS] = j - REACH_MS - 0.5 + (0.025 - below) / chance
            if below < 0.975 <= below + chance:
                fit[HIGH_MS] = j - REACH_MS - 0.5 + (0.975 - below) / chance
            below += chance
        ratio = total * math.exp(min(top, 500.0))
        ratio /= math.sqrt(1.0 + energies[channel, reach] * weight / _GAIN_PRECISION)
        present = fit[PRESENCE] * ratio / (fit[PRESENCE] * ratio + 1.0 - fit[PRESENCE])
        fit[SHIFT_MS], fit[PRESENCE] = shift_ms, present
        fit[GAIN] = dot(posterior, 0, gains, 0, n_shifts) * (1.0 if present >= LEAST_PRESENCE else present)


@kernel
def read_out(
    fits: Floats,
    detected: Flags,
    waves: Floats,
    peaks: Floats,
    anchors: Floats,
    window_ms: tuple[float, float],
    dt_ms: float,
    waveforms: Floats,
    p100: Floats,
) -> int:
    """The arrays of `Estimates`. Gives how many channels have no fit or no response: their P100 is NaN."""
    unfitted, first = 0, waves.shape[1] - waveforms.shape[1]
    for channel in range(len(fits)):
        fit, reach_ms = fits[channel], anchors[channel, 1]
        gain, shift_ms = fit[GAIN], fit[SHIFT_MS]
        latency_ms = anchors[channel, 0] + anchors[channel, 2] * shift_ms
        if math.isnan(shift_ms) or not detected[channel]:
            unfitted, latency_ms = unfitted + 1, math.nan
        else:
            delay_ms = shift_ms if math.isnan(latency_ms) else latency_ms - peaks[channel, LATENCY_MS]
            interpolate(waveforms[channel], gain, waves[channel], first - delay_ms / dt_ms, 1.0)
        if not (fit[PRESENCE] >= LEAST_PRESENCE and gain > 0.0 and window_ms[0] < latency_ms < window_ms[1]):
            latency_ms = gain = math.nan
        p100[channel, 0], p100[channel, 1] = latency_ms, gain * peaks[channel, HEIGHT_UV]
        p100[channel, 2] = latency_ms - math.hypot(shift_ms - fit[LOW_MS], reach_ms)
        p100[channel, 3] = latency_ms + math.hypot(fit[HIGH_MS] - shift_ms, reach_ms)
    return unfitted
