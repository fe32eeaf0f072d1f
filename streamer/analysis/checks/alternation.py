"""A wave that is in every second trial alone, as of something that ticks at half the stimulus's rate."""

import math

import numpy as np

from streamer.inputs import Floats

_FEWEST_TRIALS = 3
# The halves differ by so many standard errors and by such a share of their mean, where a tick alone gives 1.
# A sound response is looked at many times, so a small share must be the surer.
_LEAST = (3.5, 0.7), (4.5, 0.35)


class Alternation:
    """The sums of the spectra of the even and of the odd stimuli."""

    def __init__(self) -> None:
        self._sums, self._counts = [np.zeros(1), np.zeros(1)], [0, 0]

    def add(self, spectrum: Floats, stimulus: int) -> None:
        self._sums[stimulus % 2] = self._sums[stimulus % 2] + spectrum
        self._counts[stimulus % 2] += 1

    def is_found(self, scatter: Floats, cosines: Floats) -> bool:
        """`scatter` is about the mean of all trials. `cosines` give the samples around the peak."""
        if min(self._counts) < _FEWEST_TRIALS:
            return False
        (even, odd), k = (self._sums[half] / self._counts[half] for half in (0, 1)), sum(self._counts)
        spread = 1 / self._counts[0] + 1 / self._counts[1]
        within = np.maximum(scatter - (even - odd) ** 2 / spread, 0.0) / (k - 2)
        errors = np.sqrt(np.convolve(np.pad(within, 1, mode="edge"), (0.25, 0.5, 0.25), "valid") * spread)
        if not errors.all():
            return False
        total, difference = (cosines @ (each / errors) for each in (even + odd, even - odd))
        shared, power = abs(float(total @ difference)), float(total @ total)
        return any(shared > max(z * math.sqrt(power), share * power) for z, share in _LEAST)
