"""An autoregressive model of the background EEG, for prewhitening."""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from streamer.analysis.growth import is_due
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
    unit variance. It is all zeros for a channel that has been flat. It is fitted again only as the count of
    stretches grows.
    """

    def __init__(self, grid: Grid, n_channels: int) -> None:
        self.order = noise_order(grid)
        self.coefficients = np.zeros((n_channels, self.order + 1))
        self._products = np.zeros((n_channels, self.order + 1, self.order + 1))
        self._stretches = 0

    def update(self, waves: Floats, size: int) -> None:
        """Take in the first `size` samples of each row."""
        self._stretches += 1
        add_products(waves, size, self._products)
        if is_due(self._stretches):
            self.coefficients = whitening_filters(self._products, self._stretches * (size - self.order))


@kernel
def add_products(waves: Floats, size: int, products: Floats) -> None:
    """Add the lagged products of each row's first `size` samples to the lower half of its matrix.

    They are the mean of those forward and backward in time.
    """
    order = products.shape[1] - 1
    span = size - order
    for channel in range(len(waves)):
        x = waves[channel]
        for lag in range(order + 1):
            # Down a diagonal, each sum is the last with one product dropped and one added.
            total = dot(x, lag, x, 0, span)
            for j in range(order + 1 - lag):
                products[channel, lag + j, j] += 0.5 * total
                products[channel, order - j, order - lag - j] += 0.5 * total
                if lag + j < order:
                    total += x[span + lag + j] * x[span + j] - x[lag + j] * x[j]


def whitening_filters(products: Floats, count: int) -> Floats:
    """From sums of `count` lagged products: the filters that give a sample's scaled prediction error."""
    filters, identity = np.zeros(products.shape[:2]), np.eye(products.shape[1])
    for channel, power in enumerate(products[:, 0, 0].tolist()):
        if 0 < power < math.inf:
            _, taps, failed = dposv(products[channel] + FLOOR * power * identity, identity[0], lower=True)
            filters[channel] = 0.0 if failed else taps * math.sqrt(count / taps.item(0))
    return filters
