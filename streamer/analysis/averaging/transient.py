"""The running averages of one transient condition, and their ρ."""

import numpy as np

from streamer.analysis.averaging.moments import Moments, Replicates, average_channels, ratio
from streamer.analysis.averaging.subspace import Bumps, SubspaceAverage
from streamer.analysis.jit import kernel
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.analysis.signal.noise import NoiseModel, whiten
from streamer.inputs import Floats
from streamer.messages import AverageChannel


class TransientAverage:
    """Work and memory do not grow with k: only sums are kept."""

    def __init__(self, grid: Grid, bumps: Bumps, names: list[str]) -> None:
        self.k = 0
        self.noise = NoiseModel(grid, len(names))
        self.filtered, self.wide = Moments(), Moments()
        # The subspace average, now and before the latest trial.
        self.estimate = self.earlier = np.zeros((len(names), grid.size))
        self._grid, self._names = grid, names
        self._replicates = Replicates()
        self.subspace = SubspaceAverage(bumps)
        # For the conventional and the subspace average: whitened powers of the mean and of the innovation.
        self._signal, self._change, self._pooled = np.zeros((3, 2, len(names)))

    def add(self, epoch: Epoch, stimulus: int) -> None:
        """Take in an accepted trial. `stimulus` counts the condition's stimuli, refused ones too."""
        self.k += 1
        if self._grid.has_baseline:
            self.noise.update(epoch.wide, self._grid.n_pre)
        elif self.k > 2:
            # The trial before this one, less the mean, is noise too.
            self.noise.update(self.wide.innovation, self._grid.size)
        self.filtered.add(epoch.filtered)
        self.wide.add(epoch.wide)
        self._replicates.add(epoch.filtered, stimulus)
        self.earlier = self.estimate
        self.estimate, change = self.subspace.add(epoch.filtered)
        taps, n_pre = self.noise.coefficients, max(self._grid.n_pre, self.noise.order)
        waves = np.array((self.wide.mean, self.estimate, self.wide.innovation, change))
        self._signal, self._change = _white_power(waves, taps, n_pre).reshape(2, 2, -1)
        # Trial k weighs k - 1, so that the rough filters of the first trials fade out.
        self._pooled += (self._change - self._pooled) * min(1.0, 2 / self.k)

    def channels(self) -> list[AverageChannel]:
        """The `channels` of an `average` message. ρ(k) is the innovation's power over the mean's."""
        rho, self.rho_steady = ratio(
            np.array((self._change, self._pooled)), self._signal * (self.k > 1)
        ).tolist()
        return average_channels(
            self._names,
            self.filtered,
            self.estimate,
            rho,
            self.rho_steady,
            self._replicates,
            self._grid.n_pre,
        )


@kernel
def _white_power(waves: Floats, coefficients: Floats, first: int) -> Floats:
    power = np.zeros((len(waves), len(coefficients)))
    for kind in range(len(waves)):
        for channel in range(len(coefficients)):
            for value in whiten(waves[kind, channel], coefficients[channel], first):
                power[kind, channel] += value * value
    return power
