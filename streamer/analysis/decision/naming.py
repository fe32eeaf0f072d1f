"""Which wave is the peak: the first that rises between two troughs, as P100 does between N75 and N135.

A time's score is the smoothed wave there, less the mean of that wave 32 ms before and after. It answers to
such a complex, and hardly to a slow wave. docs/stopping.md has the rule in words. The constants were chosen
on the first half of the people of tests.benchmarks.stopping.people, which scores them on the others.
"""

import math

import numpy as np

from streamer.analysis.jit import inner, kernel
from streamer.analysis.signal.epochs import Grid
from streamer.inputs import Floats

# The columns of a reading. The peak is the highest maximum from FROM_MS to TO_MS, once SLOPE (µV/ms) is taken
# out. SCORE_UV is NaN unless a complex is clear of the noise; the span is then the whole window. EARLIER_MS
# is where an earlier peak is not ruled out, and LATER_MS is the next clear wave. Both may be NaN.
COLUMNS = FROM_MS, TO_MS, SLOPE, SCORE_UV, EARLIER_MS, LATER_MS = range(6)

_STEP_MS, _SMOOTHING_MS = 4.0, 8.0
# In steps: from a peak to its troughs, and as far as two peaks may be the halves of one.
_TROUGH, _NEAR = 8, 16
NEAR_MS = _NEAR * _STEP_MS
_PADDING = 2 * _TROUGH + 2
# A complex is clear if its score and its rise are this many standard errors.
_CLEAR, _CLEAR_RISE = 3.5, 2.0
# A shoulder before a trough has a score too, but does not rise by this share of it.
_LEAST_RISE = 0.3
# An earlier complex is the peak if it has this share of the highest score. A near one of this share of the
# peak's height may be its other half.
_LEAST_SHARE, RIVAL_SHARE = 0.4, 0.8
# A filter's ripple has less than this share of the score of the wave that it comes from.
_RIPPLE = 0.08
# Up to here a complex may lie below the baseline, on a slow wave. Later that is a gap between two troughs.
_LATEST_USUAL_MS = 140.0
# An earlier peak is sought from this time to this long before the peak. It is ruled out when its score or
# its rise, plus so many errors, is below a plausible size.
_EARLIEST_MS, _APART_MS, _RULED_OUT = 85.0, 40.0, 1.5
# That size is what the smallest P100 would score in the peak's own shape, up to a share of the peak's score.
# Before a broad wave, which P200 often is, it is held to this share of the smallest P100.
_PLAUSIBLE_SHARE, _BROADEST, _RIVAL_SCORE = 0.6, 0.5, 0.45
_SMALLEST_UV = 3.0
# A slow wave is levelled once it climbs across the complex by this share of the score; wholly, at twice.
_STEEP = 0.5


class Naming:
    """Follows one condition's trials, for the scatter of their scores."""

    def __init__(self, grid: Grid, n_channels: int, searches: Floats, smallest_uv: float | None) -> None:
        """A row of `searches` is a peak's sign, its window in ms, and 1 if it is named by its complex."""
        times_ms = grid.times_ms
        steps = np.arange(-_PADDING, math.ceil(times_ms[-1] / _STEP_MS) + _PADDING + 1)
        centres_ms = np.clip(_STEP_MS * steps, times_ms[0], times_ms[-1])
        smoothing = np.exp(-0.5 * ((times_ms[:, None] - centres_ms) / _SMOOTHING_MS) ** 2)
        self._smoothing = np.where(smoothing > 1e-6, smoothing / smoothing.sum(axis=0), 0.0)
        self._searches, self._smallest_uv = searches, smallest_uv or _SMALLEST_UV
        self._squares = np.zeros((n_channels, len(searches), 2))

    def add(self, mean: Floats, innovation: Floats, k: int) -> Floats:
        """Take in the latest trial. Gives channels by searches by the columns of a reading."""
        readings = np.empty((len(mean), len(self._searches), len(COLUMNS)))
        # Student's t, to first order. A window holds about four independent scores.
        to_error = (1 + (_CLEAR**2 + 1) / (16 * (k - 1))) / math.sqrt(k * (k - 1)) if k > 2 else math.nan
        waves, changes = mean.dot(self._smoothing), innovation.dot(self._smoothing)
        _read_all(waves, changes, self._searches, self._squares, to_error, self._smallest_uv, readings)
        return readings


@kernel
def _read_all(
    waves: Floats,
    changes: Floats,
    searches: Floats,
    squares: Floats,
    to_error: float,
    smallest_uv: float,
    readings: Floats,
) -> None:
    wave, scores = np.zeros(waves.shape[1]), np.zeros(waves.shape[1])
    for channel in range(len(waves)):
        for row in range(len(searches)):
            out, sums, change = readings[channel, row], squares[channel, row], changes[channel]
            out[FROM_MS], out[TO_MS], out[SLOPE] = searches[row, 1], searches[row, 2], 0.0
            out[SCORE_UV] = out[EARLIER_MS] = out[LATER_MS] = math.nan
            if not searches[row, 3]:
                continue
            first, last = _step(out[FROM_MS]), min(_step(out[TO_MS]), len(wave) - 1 - _PADDING)
            for i in range(first, last + 1):
                sums[0] += _score(change, i) ** 2 / (last + 1 - first)
                sums[1] += _rise(change, i) ** 2 / (last + 1 - first)
            for i in range(len(wave)):
                wave[i] = searches[row, 0] * waves[channel, i]
            for i in range(_TROUGH, len(wave) - _TROUGH):
                scores[i] = _score(wave, i)
            errors = to_error * math.sqrt(sums[0]), to_error * math.sqrt(sums[1])
            peak = _name(wave, scores, first, last, errors, out)
            _seek_earlier(wave, scores, first, peak, errors, smallest_uv, out)
            out[SLOPE] *= searches[row, 0]


@inner
def _name(
    wave: Floats, scores: Floats, first: int, last: int, errors: tuple[float, float], out: Floats
) -> int:
    """Fill in the span, the slope, the score and the later wave. Gives the step of the peak."""
    least, highest = 0.0, first
    for i in range(_PADDING, len(wave) - _PADDING):
        least = max(least, _RIPPLE * abs(scores[i]))
        if i >= first and _is_complex(wave, scores, i):
            least = max(least, _LEAST_SHARE * scores[i])
        if first <= i <= last and wave[i] > wave[highest]:
            highest = i
    peak = last + 1
    for i in range(last, first - 1, -1):
        if scores[i] >= least and _is_clear(wave, scores, i, errors) and _is_complex(wave, scores, i):
            if peak <= last and peak - i > _NEAR:
                out[LATER_MS] = _time_ms(peak)
            peak = i
    if peak > last:
        return highest
    slope, begin, end, top = _slope(wave, scores, peak), peak, peak, peak
    for i in range(max(first, peak - _NEAR), min(last, peak + _NEAR) + 1):
        above = wave[i] - slope * (i - peak) - wave[peak]
        if _is_crest(scores, i) and above >= (RIVAL_SHARE - 1) * max(wave[peak], scores[peak]):
            begin, end = min(begin, i), max(end, i)
            top = i if above > wave[top] - slope * (top - peak) - wave[peak] else top
    out[FROM_MS] = max(out[FROM_MS], _time_ms(begin - _TROUGH))
    out[TO_MS] = min(out[TO_MS], _time_ms(end + _TROUGH))
    out[SLOPE], out[SCORE_UV] = slope / _STEP_MS, scores[peak]
    return top


@inner
def _seek_earlier(
    wave: Floats,
    scores: Floats,
    first: int,
    peak: int,
    errors: tuple[float, float],
    smallest_uv: float,
    out: Floats,
) -> None:
    score = max(scores[peak], 0.0)
    sharpness = max(score / wave[peak], _BROADEST) if wave[peak] > score else 1.0
    plausible, most = min(_PLAUSIBLE_SHARE * score, sharpness * smallest_uv), 0.0
    # A peak that scores more than its height has troughs of its own, as a delayed P100 does. Only a real
    # rival has to be ruled out before it, though a smaller complex still counts once it is clear.
    unseen = max(plausible, _RIVAL_SCORE * score) if sharpness == 1 else plausible
    for i in range(max(first, _step(_EARLIEST_MS)), _step(_time_ms(peak) - _APART_MS) + 1):
        size = min(scores[i] + _RULED_OUT * errors[0], _rise(wave, i) + _RULED_OUT * errors[1])
        if size > max(most, plausible if _is_clear(wave, scores, i, errors) else unseen):
            most, out[EARLIER_MS] = size, _time_ms(i)


@inner
def _is_clear(wave: Floats, scores: Floats, i: int, errors: tuple[float, float]) -> bool:
    return scores[i] > _CLEAR * errors[0] and _foot(wave, i) > _CLEAR_RISE * errors[1]


@inner
def _is_complex(wave: Floats, scores: Floats, i: int) -> bool:
    is_placed = wave[i] > 0 or _time_ms(i) <= _LATEST_USUAL_MS
    return _is_crest(scores, i) and is_placed and _foot(wave, i) >= _LEAST_RISE * scores[i]


@inner
def _is_crest(scores: Floats, i: int) -> bool:
    return scores[i - 1] < scores[i] >= scores[i + 1] and scores[i] > 0


@inner
def _slope(wave: Floats, scores: Floats, peak: int) -> float:
    """A slow wave's, in µV a step. Unlike a neighbour, it shows between the troughs and beyond them."""
    near = (wave[peak + _TROUGH] - wave[peak - _TROUGH]) / (2 * _TROUGH)
    far = (wave[peak + 2 * _TROUGH] - wave[peak - 2 * _TROUGH]) / (4 * _TROUGH)
    if near * far <= 0:
        return 0.0
    slope = near if abs(near) < abs(far) else far
    climb = abs(slope) * 2 * _TROUGH / scores[peak]
    return slope * min(max(climb / _STEEP - 1, 0.0), 1.0)


@inner
def _score(wave: Floats, i: int) -> float:
    return wave[i] - 0.5 * (wave[i - _TROUGH] + wave[i + _TROUGH])


@inner
def _rise(wave: Floats, i: int) -> float:
    return wave[i] - wave[i - _TROUGH]


@inner
def _foot(wave: Floats, i: int) -> float:
    """The rise or, on a slow wave that falls, how sharply the wave turns upward before this step."""
    return max(_rise(wave, i), -_score(wave, i - _TROUGH))


@inner
def _step(time_ms: float) -> int:
    return _PADDING + round(time_ms / _STEP_MS)


@inner
def _time_ms(step: int) -> float:
    return (step - _PADDING) * _STEP_MS
