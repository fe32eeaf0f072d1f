"""A trial as the cosines of its window. Their noises are nearly independent, so whitening is a division."""

import numpy as np

from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.filters import cosine_basis
from streamer.inputs import Floats
from streamer.settings import Settings, searches

STEP_MS, MIDDLE = 4.0, 12
SHIFTS_MS = STEP_MS * np.arange(-MIDDLE, MIDDLE + 1)
# A filter turned back to front sees the same noise, and not the response. It is tried at these shifts.
_PROBED = slice(None, None, MIDDLE // 2)
_HIGHEST_HZ, _MOST_COSINES = 40.0, 192
# The response fades in over these times, unless a peak is sought sooner. It lasts this long, or this much
# beyond the last search.
_FADE_IN_MS, _FADE_OUT_MS, _LASTS_MS, _BEYOND_MS = (20.0, 50.0), 20.0, 333.0, 150.0
# The powers of the noise and of the response are taken to be even over about this many Hz.
_NOISE_HZ, _RESPONSE_HZ = 1.0, 4.0


class Cosines:
    """One serves every condition. Its matrices multiply rows of cosines from the right.

    `window` keeps the time of the response, which is `share` of the whole. `looks` gives a filter at each of
    SHIFTS_MS, and then its probes of the noise.
    """

    def __init__(self, settings: Settings, grid: Grid) -> None:
        rows, frequencies_hz = cosine_basis(grid.size, grid.rate_hz)
        count, times_ms = min(int(np.sum(frequencies_hz < _HIGHEST_HZ)), _MOST_COSINES), grid.times_ms
        self.rows, self.frequencies_hz = rows[:count].copy(), frequencies_hz[:count]
        first_ms, last_ms = (
            pick(ms for each in searches(settings) for ms in each.window_ms) for pick in (min, max)
        )
        end_ms = min(max(_LASTS_MS, last_ms + _BEYOND_MS), times_ms[-1] + grid.dt_ms)
        fade = np.interp(times_ms + max(_FADE_IN_MS[1] - first_ms, 0.0), _FADE_IN_MS, (0, 1))
        fade *= np.clip((end_ms - times_ms) / _FADE_OUT_MS, 0, 1)
        self.window, self.share = (self.rows * fade) @ self.rows.T, float(np.mean(fade**2))
        self.even_noise, self.even_response = self._evening(_NOISE_HZ), self._evening(_RESPONSE_HZ)
        places = np.arange(grid.size) + 0.5 - SHIFTS_MS[:, None, None] / grid.dt_ms
        turns = np.pi * np.arange(count)[:, None] / grid.size
        shifted = np.array(
            [self.rows[:, :1] / np.cos(turns / 2) * np.cos(turns * each) @ self.rows.T for each in places]
        )
        self.looks = np.concatenate([shifted, shifted[_PROBED] * (-1.0) ** np.arange(count)])

    def _evening(self, width_hz: float) -> Floats:
        bells = np.exp(-0.5 * ((self.frequencies_hz[:, None] - self.frequencies_hz) / width_hz) ** 2)
        return np.asarray(bells / bells.sum(axis=0))
