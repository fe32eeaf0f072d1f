"""What the engine keeps of a condition's trials, so that a finding can have an interval from them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from streamer.inputs import Floats
from streamer.settings import NamedPeak

# An odd number, so that every group gets both phases of a reversal.
_GROUPS, _DRAWS = 31, 200
# With fewer trials, their scatter is not known.
FEWEST_TRIALS = 8


class Groups:
    """Trials, as channels by samples, dealt in turn into a fixed number of sums. Memory does not grow."""

    def __init__(self, channels: int, samples: int) -> None:
        self.k = 0
        self._sums, self._counts = np.zeros((_GROUPS, channels, samples)), np.zeros(_GROUPS)

    def add(self, waves: Floats) -> None:
        self._sums[self.k % _GROUPS] += waves
        self._counts[self.k % _GROUPS] += 1
        self.k += 1

    def mean(self) -> Floats:
        return self._sums.sum(axis=0) / self.k

    def resampled(self) -> Floats:
        """Averages that the same number of trials might as well have given: the bootstrap."""
        count, mean = min(self.k, _GROUPS), self.mean()
        residuals = self._sums[:count] - self._counts[:count, None, None] * mean
        return mean + np.tensordot(_draws(count)[0], residuals, 1) * (np.sqrt(count / (count - 1)) / self.k)

    def noise(self) -> Floats:
        """Averages as they would be without a response: each group counts with a random sign."""
        signs = _draws(min(self.k, _GROUPS))[1]
        return np.tensordot(signs, self._sums[: signs.shape[1]], 1) / self.k


@cache
def _draws(count: int) -> tuple[Floats, Floats]:
    """How often each group is drawn, and its signs. They are fixed, so that results can be repeated."""
    generator = np.random.default_rng(count)
    drawn = generator.multinomial(count, np.full(count, 1 / count), _DRAWS)
    return drawn.astype(float), generator.choice((-1.0, 1.0), (_DRAWS, count))


@dataclass(frozen=True)
class Trials:
    """From the onset on. `lateral` has the left and the right channel, of the trials with both sound."""

    sought: NamedPeak
    deciding: Groups
    lateral: Groups
