"""Qiu's eigenfilter: the FIR filter that passes most of a moving average for what it passes of the trial."""

import numpy as np

from streamer.analysis.estimation.base import Estimates, Estimator, Flags
from streamer.analysis.estimation.toeplitz import (
    RIDGE,
    autocorrelation,
    generalised_eigen,
    half_matrix,
    lapack_for,
    unfold,
)
from streamer.analysis.jit import kernel
from streamer.analysis.loops import largest
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.inputs import Floats
from streamer.results.measurement import Measurement
from streamer.settings import Settings

AVERAGED_TRIALS = 4


@kernel
def eigenfilter_trials(trials: Floats, averages: Floats, order: int, lapack: bool | None) -> Floats:
    """Filter each row, with the next row's moving average as its second observation. `order` is odd."""
    n_channels, n = trials.shape
    estimates = np.zeros((n_channels, n))
    for channel in range(n_channels):
        trial, own, second = trials[channel], averages[channel], averages[(channel + 1) % n_channels]
        if not largest(second) > 0.0:
            second = own
        scale, second_scale = largest(trial), largest(second)
        if not (scale > 0.0 and second_scale > 0.0 and largest(own) > 0.0):
            continue
        lags = autocorrelation(trial, scale, order)
        lags[0] *= 1.0 + RIDGE
        # Only a symmetric filter leaves peaks where they are, so the odd half is never solved.
        second_matrix = half_matrix(autocorrelation(second, second_scale, order), 1)
        values, vectors = generalised_eigen(second_matrix, half_matrix(lags, 1), lapack)
        best = 0
        for i in range(len(values)):
            if values[i] > values[best]:
                best = i
        estimate = estimates[channel]
        for tap in range(order):
            index, factor = unfold(tap, order, 1)
            weight, delay = factor * vectors[best, index], tap - order // 2
            for t in range(max(0, delay), min(n, n + delay)):
                estimate[t] += weight * (trial[t - delay] / scale)
        match, power = 0.0, 0.0
        for t in range(n):
            match += estimate[t] * own[t]
            power += estimate[t] * estimate[t]
        gain = match / power if power > 0.0 else 0.0
        for t in range(n):
            estimate[t] *= gain
    return estimates


class Eigenfilter(Estimator):
    """Keeps the last trials for the moving average. The first trial, which has none, is left as it is."""

    def __init__(self, settings: Settings, grid: Grid, order: int) -> None:
        super().__init__(settings, grid)
        # An even number of taps would delay the trial by half a sample.
        self._order = order | 1
        self._earlier: list[Floats] = []

    def estimate(self, epoch: Epoch, detected: Flags) -> Estimates:
        if not self._earlier:
            return super().estimate(epoch, detected)
        trials = np.ascontiguousarray(epoch.filtered[:, self._grid.n_pre :])
        averages = sum(self._earlier, trials) / (len(self._earlier) + 1)
        waveforms = eigenfilter_trials(trials, averages, self._order, lapack_for(self._order))
        return self.measured(waveforms, "eigenfilter")

    def learn(self, epoch: Epoch, averages: list[Measurement]) -> None:
        self._earlier.append(np.array(epoch.filtered[:, self._grid.n_pre :], order="C"))
        del self._earlier[: 1 - AVERAGED_TRIALS]
