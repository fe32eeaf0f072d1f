"""The matched filter: how likely each shift of the template is, given a trial, and what follows from that."""

import math

import numpy as np

from streamer.analysis.estimation.base import Flags
from streamer.analysis.estimation.prior import REACH_MS
from streamer.analysis.estimation.template import (
    HEIGHT_UV,
    HUGE_UV,
    LATENCY_MS,
    value_at,
)
from streamer.analysis.jit import kernel
from streamer.analysis.signal.noise import whiten
from streamer.inputs import Floats

# Columns of a fit. Shifts are the posterior's 2.5% point, mean and 97.5% point. GAIN scales the template.
# LOUDNESS is the trial's noise power over the usual one: NaN for a trial that is not finite.
LOW_MS, SHIFT_MS, HIGH_MS, GAIN, PRESENCE, LOUDNESS = range(6)
# The gain's prior is Gaussian about 1.
_GAIN_PRECISION = 1 / 0.3**2
# The usual noise power counts as this many samples beside the trial's own.
_LOUDNESS_SAMPLES = 100.0
# A likelihood narrower than this would fall between the shifts.
_SHARPEST_MS = 0.6
# The pattern is N75, P100 and N135. Later waves do not keep time with P100.
_BEFORE_MS, _AFTER_MS, _FADE_MS = 40.0, 60.0, 40.0
# With a smaller chance that it holds a response, a trial gets no P100.
_LEAST_PRESENCE = 0.25


@kernel
def make_patterns(waves: Floats, peaks: Floats, taps: Floats, t0_ms: float, dt_ms: float) -> Floats:
    """The templates, tapered about P100 and whitened. `t0_ms` is the time of their first sample."""
    order = taps.shape[1] - 1
    patterns = np.zeros((len(waves), waves.shape[1] - order))
    for channel in range(len(waves)):
        tapered = np.zeros(waves.shape[1])
        for i in range(len(tapered)):
            after_ms = t0_ms + i * dt_ms - peaks[channel, LATENCY_MS]
            inside = 1.0 + min(after_ms + _BEFORE_MS, _AFTER_MS - after_ms) / _FADE_MS
            if inside > 0.0:
                tapered[i] = waves[channel, i] * (0.5 - 0.5 * math.cos(math.pi * min(inside, 1.0)))
        white = whiten(tapered, taps[channel], order)
        for i in range(len(white)):
            patterns[channel, i] = white[i]
    return patterns


@kernel
def match(
    trials: Floats, taps: Floats, patterns: Floats, use: Flags, prior: Floats, presence: Floats, dt_ms: float
) -> tuple[Floats, Floats]:
    """Each channel's fit, and its likelihood of each shift. A channel that is not fitted has a NaN shift."""
    n_shifts, size = prior.shape[1], patterns.shape[1]
    fits, likelihoods = np.zeros((len(trials), 6)), np.zeros((len(trials), n_shifts))
    reach = int(REACH_MS / dt_ms) + 2
    products, energies, gains = np.zeros(2 * reach + 1), np.zeros(2 * reach + 1), np.zeros(n_shifts)
    for channel in range(len(trials)):
        fit, likelihood, pattern = fits[channel], likelihoods[channel], patterns[channel]
        white = whiten(trials[channel], taps[channel], taps.shape[1] - 1)
        power, curvature, explained = 0.0, 0.0, 0.0
        for i in range(size):
            power += white[i] * white[i]
        for i in range(size - 1):
            slope = (pattern[i + 1] - pattern[i]) / dt_ms
            curvature += slope * slope
        usable = use[channel] and 0.0 < power < HUGE_UV and 0.0 < curvature < HUGE_UV
        for j in range(len(products) if usable else 0):
            moved, fixed = pattern[max(0, reach - j) :], white[max(0, j - reach) :]
            product, energy = 0.0, 0.0
            for i in range(size - abs(j - reach)):
                product += moved[i] * fixed[i]
                energy += moved[i] * moved[i]
            products[j], energies[j] = product, energy
            explained = max(explained, 2.0 * product - energy)
        fit[LOUDNESS] = (_LOUDNESS_SAMPLES + power - explained) / (_LOUDNESS_SAMPLES + size)
        fit[SHIFT_MS], fit[PRESENCE] = math.nan, presence[channel]
        if not usable:
            for j in range(n_shifts):
                likelihood[j] = 1.0
            continue

        # The gain is integrated out. Each log likelihood is relative to that of noise alone.
        noise, top = max(fit[LOUDNESS], curvature * _SHARPEST_MS * _SHARPEST_MS), -math.inf
        for j in range(n_shifts):
            position = reach + (j - REACH_MS) / dt_ms
            pull = value_at(products, position) / noise + _GAIN_PRECISION
            precision = max(0.0, value_at(energies, position)) / noise + _GAIN_PRECISION
            gains[j] = max(0.0, pull) / precision
            likelihood[j] = 0.5 * (gains[j] * pull - _GAIN_PRECISION)
            top = max(top, likelihood[j])
        total = 0.0
        for j in range(n_shifts):
            likelihood[j] = math.exp(likelihood[j] - top)
            total += prior[channel, j] * likelihood[j]
        below, fit[SHIFT_MS] = 0.0, 0.0
        for j in range(n_shifts):
            chance = prior[channel, j] * likelihood[j] / total
            fit[GAIN] += chance * gains[j]
            fit[SHIFT_MS] += chance * (j - REACH_MS)
            for column, share in ((LOW_MS, 0.025), (HIGH_MS, 0.975)):
                if below < share <= below + chance:
                    fit[column] = j - REACH_MS - 0.5 + (share - below) / chance
            below += chance
        ratio = total * math.exp(min(top, 500.0)) / math.sqrt(1.0 + energies[reach] / noise / _GAIN_PRECISION)
        fit[PRESENCE] *= ratio / (presence[channel] * ratio + 1.0 - presence[channel])
    return fits, likelihoods


@kernel
def read_out(
    fits: Floats, peaks: Floats, anchors_ms: Floats, reaches_ms: Floats, low_ms: float, high_ms: float
) -> tuple[Floats, Floats]:
    """Rows of the templates' gains, fitted shifts and shifts to their P100; and that, as in `Estimates`."""
    moves, p100 = np.zeros((3, len(fits))), np.zeros((len(fits), 4))
    for channel in range(len(fits)):
        fit, peak = fits[channel], peaks[channel]
        latency_ms, present = anchors_ms[channel] + fit[SHIFT_MS], fit[PRESENCE] >= _LEAST_PRESENCE
        gain, shift_ms = 1.0, 0.0
        if math.isfinite(fit[SHIFT_MS]):
            gain, shift_ms = fit[GAIN] if present else fit[GAIN] * fit[PRESENCE], fit[SHIFT_MS]
        moves[0, channel], moves[1, channel] = gain, shift_ms
        moves[2, channel] = latency_ms - peak[LATENCY_MS] if math.isfinite(latency_ms) else shift_ms
        if not (present and gain > 0.0 and low_ms < latency_ms < high_ms):
            latency_ms = gain = math.nan
        p100[channel, 0], p100[channel, 1] = latency_ms, gain * peak[HEIGHT_UV]
        p100[channel, 2] = latency_ms - math.hypot(fit[SHIFT_MS] - fit[LOW_MS], reaches_ms[channel])
        p100[channel, 3] = latency_ms + math.hypot(fit[HIGH_MS] - fit[SHIFT_MS], reaches_ms[channel])
    return moves, p100
