"""Whether a main peak of some size is ruled out, at every latency in the window and every plausible width.

Each shape's height is fitted to the mean by least squares, with each frequency weighted by the inverse of
its noise. A response is ruled out when no height can be that large. Whichever shape is the true one has to
be ruled out with the rest, so their number needs no allowance.
"""

import math

import numpy as np

from streamer.analysis.averaging.subspace import GaussianBasis, SubspaceAverage
from streamer.analysis.decision.detection import usual_shape
from streamer.analysis.signal.epochs import Grid
from streamer.inputs import Floats
from streamer.settings import NamedPeak

# Standard deviations in ms, each with the depth of the troughs beside it.
_FORMS = ((11.0, 0.5), (10.0, 0.0), (16.0, 0.0), (26.0, 0.0))
_STEP_MS, _EARLIEST_MS = 4.0, 50.0
# This trades trials against missed responses, as the part `absent` of tests.benchmarks.stopping counts them.
_CRITICAL = 2.6
# At --max-trials there is one look, and a one-sided bound of 95% will do.
ONE_SIDED_95 = 1.645
# A wave of either sign and at any time that stands this clear may be about to be detected.
_HINT = 3.7


class Absence:
    """One serves every condition. `matrix` is the window's filter."""

    def __init__(self, grid: Grid, matrix: Floats, basis: GaussianBasis, sought: NamedPeak) -> None:
        times_ms, window_ms = grid.times_ms, sought.window_ms
        centres_ms = np.arange(min(_EARLIEST_MS, window_ms[0]), times_ms[-1], _STEP_MS)
        waves = np.vstack([usual_shape(times_ms - centres_ms[:, None], *form) for form in _FORMS]) @ matrix
        # The size is that which the filtered average would show.
        self._spectra = sought.sign * waves @ basis.to_spectrum / np.abs(waves).max(axis=1, keepdims=True)
        self._squares = self._spectra**2
        inside = (centres_ms > window_ms[0] - _STEP_MS) & (centres_ms < window_ms[1] + _STEP_MS)
        self._inside = np.tile(inside, len(_FORMS))

    def largest_uv(self, average: SubspaceAverage, channel: int, *, is_last_look: bool) -> float:
        """The size beyond which a peak is ruled out. None is, while some wave may be about to be detected."""
        mean, variance = average.spectra.mean[channel], average.noise[channel]
        if not variance.all():
            return math.inf
        errors_uv = (self._squares @ (1 / variance)) ** -0.5
        z = self._spectra @ (mean / variance) * errors_uv
        critical = ONE_SIDED_95 if is_last_look else _CRITICAL
        return (
            float(((z + critical) * errors_uv)[self._inside].max()) if np.abs(z).max() < _HINT else math.inf
        )
