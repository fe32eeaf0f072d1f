"""Which crest of a clean wave is the peak: the first that is not small, in µV or beside the largest.

Many healthy people have a later wave that is taller than their P100, which is why it is the first.
"""

import math

from streamer.analysis.jit import inner, kernel
from streamer.analysis.signal.peaks import find_peak
from streamer.inputs import Floats
from streamer.results.draws import BEFORE_MS, STEP_MS

# The columns of an answer. For P100 the first three are the times of N75, P100 and N135.
COLUMNS = BEFORE, PEAK, AFTER, UPSIDE_DOWN = range(4)

# A crest rises this far from the wave's start and the trough before it, on average, and stands this far above
# both its troughs. A wave that spans less than three such rises needs less.
_LEAST_RISE_UV, _LEAST_DIP_UV = 2.4, 1.0
# The wave starts from its level at this time, or two thirds of the way to the search if that is sooner.
_START_MS = 40.0
_AFTER_MS = 90.0
# A wave looks upside down if a trough at P100's usual time, or on to the peak, is this many times as large.
_USUAL_P100_MS, _TROUGH_RATIO = (85.0, 132.0), 1.2


@kernel
def apply_rule(
    waves: Floats, low_ms: float, high_ms: float, least_share: float, scratch: Floats, answers: Floats
) -> None:
    """Fill in an answer for each wave, with NaN where it has no such extremum.

    The peak is the first crest between the two times whose rise is `least_share` of the largest there.
    `scratch` has room for two waves.
    """
    rises, times_ms = scratch[0], scratch[1]
    for row in range(len(waves)):
        wave, lowest, highest, largest = waves[row], math.inf, -math.inf, 0.0
        for value in wave:
            lowest, highest = min(lowest, value), max(highest, value)
        start = wave[int(min(_START_MS, 2 / 3 * low_ms) / STEP_MS)]
        scale = min((highest - lowest) / (3 * _LEAST_RISE_UV), 1.0)
        for i in range(1, len(wave) - 1):
            up, down, rises[i] = wave[i] - wave[i - 1], wave[i] - wave[i + 1], 0.0
            if up > 0 and down >= 0:
                times_ms[i] = STEP_MS * (i + 0.5 * (up - down) / (up + down))
                before, after = _trough(wave, i, -1), _trough(wave, i, 1)
                rise, dip = wave[i] - (before + start) / 2, wave[i] - max(before, after)
                is_crest = rise >= scale * _LEAST_RISE_UV and dip >= scale * _LEAST_DIP_UV
                if is_crest and low_ms < times_ms[i] < high_ms:
                    rises[i], largest = rise, max(largest, rise)
        peak_ms, height = math.nan, (highest - lowest) / 2
        for i in range(1, len(wave) - 1):
            if rises[i] > 0 and rises[i] >= least_share * largest:
                peak_ms, height = times_ms[i], wave[i] - start
                break
        before_ms, before = find_peak(wave, 0.0, STEP_MS, peak_ms - BEFORE_MS, peak_ms, -1.0)
        after_ms, _ = find_peak(wave, 0.0, STEP_MS, peak_ms, peak_ms + _AFTER_MS, -1.0)
        until_ms = peak_ms if peak_ms > _USUAL_P100_MS[1] else _USUAL_P100_MS[1]
        trough_ms, trough = find_peak(wave, 0.0, STEP_MS, _USUAL_P100_MS[0], until_ms, -1.0)
        if trough_ms > peak_ms and before < start:
            # An early P100 has its N135 at that time too. Unlike an upturned N75, it has a trough before it.
            height += start - before
        answers[row, BEFORE], answers[row, PEAK], answers[row, AFTER] = before_ms, peak_ms, after_ms
        answers[row, UPSIDE_DOWN] = start - trough > _TROUGH_RATIO * height


@inner
def _trough(wave: Floats, crest: int, direction: int) -> float:
    """The lowest value on one side of a crest, within BEFORE_MS and short of any higher one."""
    lowest = wave[crest]
    for steps in range(1, int(BEFORE_MS / STEP_MS) + 1):
        i = crest + direction * steps
        if not 0 <= i < len(wave) or wave[i] > wave[crest]:
            break
        lowest = min(lowest, wave[i])
    return lowest
