"""An autoregressive model of the background EEG, for prewhitening."""

import math

import numpy as np

from streamer.analysis.jit import kernel
from streamer.analysis.loops import dot
from streamer.analysis.signal.epochs import Grid
from streamer.inputs import Floats

# A whole cycle of alpha.
_MEMORY_MS = 100.0
_MAX_ORDER = 32
_SPARED_MS = 32.0
# White noise added to the model, as a share of the variance. It bounds the gain at frequencies that a
# filter has emptied.
FLOOR = 1e-4


def noise_room(grid: Grid) -> int:
    """How many samples a whitening filter may use up: those before the onset and, if few, some after it."""
    return grid.n_pre if grid.has_baseline else grid.n_pre + int(_SPARED_MS / grid.dt_ms)


def noise_order(grid: Grid) -> int:
    room = noise_room(grid) // (3 if grid.has_baseline else 1)
    return max(2, min(round(_MEMORY_MS / grid.dt_ms), _MAX_ORDER, room))


class NoiseModel:
    """For each channel, a least-squares predictor pooled over all stretches of noise so far.

    `coefficients` is channels by order + 1: the FIR filter that turns the noise into white noise of
    unit variance. It is all zeros for a channel that has been flat.
    """

    def __init__(self, grid: Grid, n_channels: int) -> None:
        self.order = noise_order(grid)
        self.coefficients = np.zeros((n_channels, self.order + 1))
        self._products = np.zeros((n_channels, self.order + 1, self.order + 1))
        self._count = 0

    def update(self, waves: Floats, size: int) -> None:
        """Take in the first `size` samples of each row."""
        self._count += size - self.order
        refit(waves, size, self._products, self._count, self.coefficients)


@kernel
def refit(broadband: Floats, n_pre: int, products: Floats, count: int, coefficients: Floats) -> None:
    """Add each row's first `n_pre` samples to its lagged `products`, and solve for its whitening filter."""
    size = products.shape[1]
    order = size - 1
    span, lower = n_pre - order, np.zeros(size * size)
    for channel in range(len(broadband)):
        x, sums, taps = broadband[channel], products[channel], coefficients[channel]
        for i in range(size):
            # Down a diagonal, each sum is the last with one product dropped and one added.
            total = dot(x, i, x, 0, span)
            for j in range(size - i):
                sums[i + j, j] += total
                if i + j < order:
                    total += x[span + i + j] * x[span + j] - x[i + j] * x[j]
            taps[i] = 0.0
        floor = FLOOR * sums[0, 0] / count
        if not 0 < floor < np.inf:
            continue
        # Cholesky factor of the covariance of order + 1 successive samples, forward and backward.
        for i in range(size):
            for j in range(i + 1):
                value = 0.5 * (sums[i, j] + sums[order - j, order - i]) / count
                value -= dot(lower, i * size, lower, j * size, j)
                lower[i * size + j] = (
                    math.sqrt(max(value, 0.0) + floor) if i == j else value / lower[j * size + j]
                )
        # The last row of its inverse gives the newest sample's scaled prediction error.
        for lag in range(size):
            i = order - lag
            value = 1.0 if lag == 0 else 0.0
            for j in range(i + 1, size):
                value -= lower[j * size + i] * taps[order - j]
            taps[lag] = value / lower[i * size + i]
