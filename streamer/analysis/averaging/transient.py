"""The running averages of one transient condition, and their ρ."""

import numpy as np

from streamer.analysis.averaging.moments import Moments, Replicates, average_channels
from streamer.analysis.averaging.subspace import GaussianBasis, SubspaceAverage
from streamer.analysis.jit import kernel
from streamer.analysis.loops import convolve, dot
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.analysis.signal.noise import NoiseModel
from streamer.analysis.waves import Waves
from streamer.inputs import Floats
from streamer.messages import AverageChannel


class TransientAverage:
    """Work and memory do not grow with k: only sums are kept."""

    def __init__(self, grid: Grid, basis: GaussianBasis, names: list[str], as_waves: Waves) -> None:
        self.k = 0
        self.noise = NoiseModel(grid, len(names))
        self.filtered, self.broadband = Moments(), Moments()
        # The subspace average, now and before the latest trial.
        self.estimate = self.earlier = np.zeros((len(names), grid.size))
        self._grid, self._names, self._as_waves = grid, names, as_waves
        self._replicates = Replicates()
        self.subspace = SubspaceAverage(basis)
        # For the conventional and the subspace average: the innovation's pooled power, ρ(k), and ρ from that.
        self._pooled, self._rho, self._rho_steady = np.zeros((3, 2, len(names)))

    def add(self, epoch: Epoch, stimulus: int) -> None:
        """Take in an accepted trial. `stimulus` counts the condition's stimuli, refused ones too."""
        self.k += 1
        if self._grid.has_baseline:
            self.noise.update(epoch.broadband, self._grid.n_pre)
        elif self.k > 2:
            # The trial before this one, less the mean, is noise too.
            self.noise.update(self.broadband.innovation, self._grid.size)
        self.filtered.add(epoch.filtered)
        self.broadband.add(epoch.broadband)
        self._replicates.add(epoch.filtered, stimulus)
        self.earlier = self.estimate
        self.estimate, change = self.subspace.add(epoch.filtered)
        taps, first = self.noise.coefficients, max(self._grid.n_pre, self.noise.order)
        waves = np.array((self.broadband.mean, self.estimate, self.broadband.innovation, change))
        white = np.empty(self._grid.size - first)
        _converge(waves, taps, white, self.k, self._pooled, self._rho, self._rho_steady)

    def channels(self) -> list[AverageChannel]:
        """The `channels` of an `average` message."""
        self.rho_steady = self._rho_steady.tolist()
        curves = self.filtered, self.estimate, self._rho.tolist(), self.rho_steady, self._replicates
        return average_channels(self._names, *curves, self._grid.n_pre, self._as_waves)


@kernel
def _converge(
    waves: Floats, taps: Floats, white: Floats, k: int, pooled: Floats, rho: Floats, rho_steady: Floats
) -> None:
    """ρ(k) is the innovation's power over the mean's, both whitened. `waves` has two of each.

    Their last samples count, as many as `white` has room for.
    """
    first = waves.shape[2] - len(white)
    for channel in range(len(taps)):
        for kind in range(2):
            convolve(white, taps[channel], waves[kind, channel], first, -1)
            signal = dot(white, 0, white, 0, len(white))
            convolve(white, taps[channel], waves[2 + kind, channel], first, -1)
            change = dot(white, 0, white, 0, len(white))
            # Trial k weighs k - 1, so that the rough filters of the first trials fade out.
            pooled[kind, channel] += (change - pooled[kind, channel]) * min(1.0, 2 / k)
            signal = signal if k > 1 and signal > 0 else np.nan
            rho[kind, channel], rho_steady[kind, channel] = change / signal, pooled[kind, channel] / signal
