"""From a trial to its size at each shift, its latency and its estimated wave. Subscribers wait for these."""

import math

import numpy as np
from numba import uintp

from streamer.analysis.estimation.cosines import STEP_MS
from streamer.analysis.estimation.prior import REACH_MS
from streamer.analysis.jit import kernel
from streamer.analysis.loops import dot
from streamer.inputs import Floats

# Columns of a fit. The shifts are the posterior's 2.5% point, mean and 97.5% point.
COLUMNS = LOW_MS, SHIFT_MS, HIGH_MS, SIZE, IS_BACKED = range(5)
# Columns of a channel's place: its template's crest, and the latency without a shift with its half-width.
PLACE = CREST_MS, HEIGHT_UV, LATENCY_MS, REACH = range(4)
# For its shift alone, a trial's size is taken to be about 1.
_SIZE_PRECISION = 1 / 0.4**2
# A likelihood narrower than this error gives would fall between the shifts.
_LEAST_ERROR = 0.04
# A trial may be blank, and then says nothing of the next ones' shifts.
_BLANK_ODDS = 0.3
# A trial backs a response with a size of a half, but of no fewer and no more standard errors than these.
_FEWEST_ERRORS, _MOST_ERRORS = 0.9, 2.5
# One that is too small in place may be clear at another shift. It takes these odds against a blank.
_CLEAR_ODDS = 10.0


@kernel
def look(trial: Floats, rows: Floats, filters: Floats, cosines: Floats, looks: Floats) -> None:
    """A trial's cosines, channel after channel, and each group's filters' outputs."""
    count, width = len(rows), filters.shape[2]
    for i in range(len(cosines)):
        cosines[i] = dot(trial[i // count], 0, rows[i % count], 0, trial.shape[1])
    for group in range(len(filters)):
        for j in range(filters.shape[1]):
            looks[group, j] = dot(filters[group, j], 0, cosines, group * width, width)


@kernel
def match(
    looks: Floats, errors: Floats, priors: Floats, centres_ms: Floats, fits: Floats, likelihoods: Floats
) -> None:
    """Each group's fit, and its likelihood of each shift. As a rule the size is that at its centre."""
    for group in range(len(looks)):
        fit, prior, likelihood, error = fits[group], priors[group], likelihoods[group], errors[group]
        interpolate(likelihood, 1.0, looks[group], 0.0, 1 / STEP_MS)
        fit[SIZE] = size = likelihood[int(REACH_MS + centres_ms[group] + 0.5)]
        least = min(max(0.5, _FEWEST_ERRORS * error), _MOST_ERRORS * error)
        weight, top, total = max(error, _LEAST_ERROR) ** -2, -math.inf, 0.0
        for j in range(len(prior)):
            pull = max(likelihood[j] * weight + _SIZE_PRECISION, 0.0)
            likelihood[j] = 0.5 * (pull * pull / (weight + _SIZE_PRECISION) - _SIZE_PRECISION)
            top = max(top, likelihood[j])
        for j in range(len(prior)):
            # Far smaller ones would make the arithmetic slow.
            likelihood[j] = math.exp(max(likelihood[j] - top, -50.0))
            total += prior[j] * likelihood[j]
        blank = _BLANK_ODDS * math.exp(-min(top, 50.0)) * math.sqrt(1 + weight / _SIZE_PRECISION)
        below = fit[SHIFT_MS] = 0.0
        for j in range(len(prior)):
            chance = prior[j] * likelihood[j] / total
            fit[SHIFT_MS] += chance * (j - REACH_MS)
            if below < 0.025 <= below + chance:
                fit[LOW_MS] = j - REACH_MS - 0.5 + (0.025 - below) / chance
            if below < 0.975 <= below + chance:
                fit[HIGH_MS] = j - REACH_MS - 0.5 + (0.975 - below) / chance
            below += chance
            likelihood[j] += blank
        if size <= least and total * _BLANK_ODDS > _CLEAR_ODDS * blank:
            fit[SIZE] = size = looks[group, int((REACH_MS + fit[SHIFT_MS]) / STEP_MS + 0.5)]
        fit[IS_BACKED] = size > least


@kernel
def read_out(
    fits: Floats,
    waves: Floats,
    places: Floats,
    window_ms: tuple[float, float],
    dt_ms: float,
    waveforms: Floats,
    p100: Floats,
) -> None:
    """The arrays of `Estimates`. A lone fit serves every channel."""
    first = waves.shape[1] - waveforms.shape[1]
    for channel in range(len(waves)):
        fit, place = fits[min(channel, len(fits) - 1)], places[channel]
        latency_ms, delay_ms = place[LATENCY_MS] + fit[SHIFT_MS], fit[SHIFT_MS]
        if not math.isnan(latency_ms - place[CREST_MS]):
            delay_ms = latency_ms - place[CREST_MS]
        interpolate(waveforms[channel], fit[SIZE], waves[channel], first - delay_ms / dt_ms, 1.0)
        height_uv = fit[SIZE] * place[HEIGHT_UV]
        if not (fit[IS_BACKED] and window_ms[0] < latency_ms < window_ms[1]) or math.isnan(height_uv):
            latency_ms = height_uv = np.nan
        p100[channel, 0], p100[channel, 1] = latency_ms, height_uv
        p100[channel, 2] = latency_ms - math.hypot(fit[SHIFT_MS] - fit[LOW_MS], place[REACH])
        p100[channel, 3] = latency_ms + math.hypot(fit[HIGH_MS] - fit[SHIFT_MS], place[REACH])


@kernel
def interpolate(out: Floats, gain: float, wave: Floats, start: float, step: float) -> None:
    """The wave at `start + i * step`, by Catmull-Rom's cubic. Beyond its ends it keeps its last value."""
    last, i, b, slope, bend, twist = len(wave) - 1, -1, 0.0, 0.0, 0.0, 0.0
    for n in range(len(out)):
        position = min(max(start + n * step, 0.0), float(last))
        if int(position) != i:
            i = int(position)
            a, b = wave[uintp(max(i - 1, 0))], wave[uintp(i)]
            c, d = wave[uintp(min(i + 1, last))], wave[uintp(min(i + 2, last))]
            slope, bend, twist = c - a, 2.0 * a - 5.0 * b + 4.0 * c - d, 3.0 * (b - c) + d - a
        x = position - i
        out[n] = gain * (b + 0.5 * x * (slope + x * (bend + x * twist)))
