"""Whether a transient response is there, by a test that may be looked at after every trial.

Each new trial is whitened and projected on a whitened shape, giving z. With no response z is as likely
negative as positive, so a product of the factors 1 + tanh(λz) is a martingale, and so is a mean of such
products: by Ville's inequality it ever passes 1/α with a probability of at most α.

One shape is the average of the earlier trials, which finds any response. The others are usual shapes of
P100 at every latency, which need no trials to be learned.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.jit import kernel
from streamer.analysis.signal import filters
from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.noise import whiten
from streamer.inputs import Floats
from streamer.messages import AverageChannel

# The constants trade trials to a detection against false alarms, as tests.benchmarks.stopping counts them.
_LAMBDAS = (0.25, 0.5, 1.0, 2.0)
# Never staking everything, so that one wild trial cannot end the test.
_STAKE = 0.97
# In 1/f noise the z of successive trials correlate by about 0.05, which would inflate the evidence.
_DISCOUNT = 0.85
# The window reaches this far beyond that of P100, but spares the first moments, where triggers leak.
_MARGIN_MS = (40.0, 50.0)
_EARLIEST_MS = 35.0
_TAPER_MS = 20.0
_MOST_LOG = 600.0
# The usual shapes: a broad wave, and a narrow one between N75 and N135.
_BROAD_MS, _NARROW_MS, _FLANK_MS, _FLANK_SHARE = 20.0, 12.0, 30.0, 0.5
_SHAPE_STEP_MS, _MOST_LATENCIES = 10.0, 32


class Evidence:
    """The highest evidence so far against noise, for each channel. A detection is never taken back."""

    def __init__(self, n_channels: int, alpha: float) -> None:
        self.p_values = np.ones(n_channels)
        self.detected = np.zeros(n_channels, dtype=np.bool_)
        self._alpha = alpha

    def weigh(self, log_evidence: Floats) -> None:
        self.p_values = np.fmin(self.p_values, np.exp(-np.clip(log_evidence, 0.0, _MOST_LOG)))
        self.detected = self.p_values <= self._alpha

    def mark(self, channels: list[AverageChannel]) -> None:
        for channel, p_value in zip(channels, self.p_values.tolist(), strict=True):
            channel.p_value, channel.detected = p_value, p_value <= self._alpha


class ResponseTest(Evidence):
    """The sequential test of one condition."""

    def __init__(self, grid: Grid, n_channels: int, window_ms: tuple[float, float], alpha: float) -> None:
        super().__init__(n_channels, alpha)
        times_ms = grid.times_ms
        low_ms = min(max(window_ms[0] - _MARGIN_MS[0], _EARLIEST_MS), window_ms[0])
        high_ms = min(window_ms[1] + _MARGIN_MS[1], times_ms[-1] + grid.dt_ms)
        inside = np.flatnonzero((times_ms >= low_ms - grid.dt_ms) & (times_ms <= high_ms))
        self._first = max(int(inside[0]), grid.n_pre)
        times_ms = times_ms[self._first : inside[-1] + 1]
        edge = np.clip(np.minimum(times_ms - low_ms, high_ms - times_ms) / _TAPER_MS, 0, 1)
        self._taper = np.sin(np.pi / 2 * edge) ** 2
        # Mains is locked to the usual stimulus rates, so the test is blind to it, whatever the filters.
        # It is blind to a trend too, which mains leaves behind when a window is detrended.
        lines = [(hz, 0) for hz in (50.0, 60.0, 100.0, 120.0) if hz < 0.49 * grid.rate_hz]
        hum = filters.sinusoid_rows(len(times_ms), grid.rate_hz, lines)
        blind = np.vstack([hum, filters.trend_basis(len(times_ms))])
        self._blind = np.ascontiguousarray(np.linalg.qr(blind.T)[0].T)
        self._shapes = _usual_shapes(grid.times_ms[: inside[-1] + 1], window_ms)
        # The log of each product. Half of the first stake is on the learned shape.
        stakes = np.r_[0.5, np.full(len(self._shapes), 0.5 / len(self._shapes))] / len(_LAMBDAS)
        self._logs = np.tile(np.log(stakes)[:, None], (n_channels, 1, len(_LAMBDAS)))

    def add(self, wide: Floats, template: Floats, coefficients: Floats) -> None:
        """`template` is from earlier trials alone; the noise model has seen nothing after an onset."""
        window = self._first, self._taper, self._blind
        logs = _bet(wide, template, self._shapes, self.detected, coefficients, *window, self._logs)
        self.weigh(_DISCOUNT * logs)


def _usual_shapes(times_ms: Floats, window_ms: tuple[float, float]) -> Floats:
    count = min(1 + round((window_ms[1] - window_ms[0]) / _SHAPE_STEP_MS), _MOST_LATENCIES)
    after_ms = times_ms - np.linspace(*window_ms, count)[:, None]

    def wave(centre_ms: float, width_ms: float) -> Floats:
        return np.exp(-0.5 * ((after_ms - centre_ms) / width_ms) ** 2)

    flanks = wave(-_FLANK_MS, _NARROW_MS) + wave(_FLANK_MS, _NARROW_MS)
    return np.vstack([wave(0, _BROAD_MS), wave(0, _NARROW_MS) - _FLANK_SHARE * flanks])


@kernel
def _bet(
    wide: Floats,
    template: Floats,
    shapes: Floats,
    detected: NDArray[np.bool_],
    coefficients: Floats,
    first: int,
    taper: Floats,
    blind: Floats,
    logs: Floats,
) -> Floats:
    evidence = np.empty(len(wide))
    end = first + len(taper)
    for channel in range(len(wide)):
        taps, own = coefficients[channel], logs[channel]
        trial = whiten(wide[channel, :end], taps, first)
        # After a detection the usual shapes stake nothing more, which saves their time.
        for row in range(1 if detected[channel] else len(own)):
            shape = shapes[row - 1] if row else template[channel, :end]
            z = _projection(trial, whiten(shape, taps, first), taper, blind)
            for j in range(len(_LAMBDAS)):
                own[row, j] += math.log1p(_STAKE * math.tanh(_LAMBDAS[j] * z))
        top, total = -np.inf, 0.0
        for log in own.flat:
            top = max(top, log)
        for log in own.flat:
            total += math.exp(log - top) if log > top - 40 else 0.0
        evidence[channel] = top + math.log(total)
    return evidence


@kernel
def _projection(trial: Floats, shape: Floats, taper: Floats, blind: Floats) -> float:
    """Of the trial on the tapered shape, at unit length and without the rows of `blind`."""
    for i in range(len(shape)):
        shape[i] *= taper[i]
    for row in blind:
        share = 0.0
        for i in range(len(shape)):
            share += row[i] * shape[i]
        for i in range(len(shape)):
            shape[i] -= share * row[i]
    product, power = 0.0, 0.0
    for i in range(len(shape)):
        product += shape[i] * trial[i]
        power += shape[i] ** 2
    return product / math.sqrt(power) if 0 < power < np.inf else 0.0
