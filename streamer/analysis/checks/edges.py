"""An edge in the average, as a trigger or a light sensor leaks it into the leads. No brain is that fast."""

from functools import lru_cache

import numpy as np

from streamer.analysis.averaging.moments import Moments
from streamer.analysis.signal import filters
from streamer.analysis.signal.epochs import Grid
from streamer.inputs import Floats
from streamer.messages import Peak

_FASTEST_BRAIN_HZ = 48.0
# An edge is this many times the usual size of what is that fast, and this share of the wave's height. It has
# this many standard errors, which one trial's twitch cannot give.
_TIMES_USUAL, _LEAST_SHARE, _LEAST_Z = 6.0, 0.1, 5.5
# A step of about 3 µV leaves this much. Real responses leave up to half of it.
_LEAST_UV = 0.8
# The filters spread an edge this far, and the window's own end looks like one for this long.
_REACH_MS, _END_MS = 45.0, 20.0


class Edges:
    """Seeks them from `after_ms` on."""

    def __init__(self, grid: Grid, after_ms: float) -> None:
        self._high_pass, self._times_ms = _high_pass(grid), grid.times_ms
        self._inside = (self._times_ms > after_ms) & (self._times_ms < self._times_ms[-1] - _END_MS)
        self._fast = Moments()

    def add(self, broadband: Floats) -> None:
        self._fast.add(broadband @ self._high_pass)

    def is_found(self, average: Floats, peak: Peak | None) -> bool:
        """Near the peak or, without one, anywhere."""
        inside, fast = self._inside, np.abs(self._fast.mean)
        if peak:
            inside = inside & (np.abs(self._times_ms - peak.latency_ms) < _REACH_MS)
        least_uv = max(
            _LEAST_UV, _TIMES_USUAL * np.median(fast), _LEAST_SHARE * np.abs(average[inside]).max(initial=0.0)
        )
        return bool(
            (fast > np.maximum(least_uv, _LEAST_Z * np.sqrt(self._fast.variance_of_mean())))[inside].any()
        )


@lru_cache(maxsize=4)
def _high_pass(grid: Grid) -> Floats:
    rows, frequencies_hz = filters.cosine_basis(grid.size, grid.rate_hz)
    return np.asarray((rows.T * (1 - filters.band_gain(frequencies_hz, 0, _FASTEST_BRAIN_HZ))) @ rows)
