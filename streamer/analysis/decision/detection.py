"""Whether a transient response is there, by a test that may be looked at after every trial.

Each new trial is whitened and projected on a whitened shape, giving z. With no response z is as likely
negative as positive, so a product of the factors 1 + tanh(λz) is a martingale, and so is a mean of such
products: by Ville's inequality it ever passes 1/α with a probability of at most α.

One shape is the average of the earlier trials, which finds any response. The others need no trials to be
learned: the usual shapes of P100 at every latency, and a broad wave of either sign anywhere after the onset.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.jit import kernel
from streamer.analysis.loops import add_scaled, convolve, dot
from streamer.analysis.signal import filters
from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.noise import noise_order
from streamer.inputs import Floats
from streamer.messages import AverageChannel
from streamer.settings import Settings, main_peak

# The constants trade trials to a detection against false alarms, as tests.benchmarks.stopping counts them.
_LAMBDAS = (0.25, 0.5, 1.0, 2.0)
# Never staking everything, so that one wild trial cannot end the test.
_STAKE = 0.97
# In 1/f noise the z of successive trials correlate by about 0.05, which would inflate the evidence.
_DISCOUNT = 0.85
# The test spares the first moments, where triggers leak.
_EARLIEST_MS = 35.0
_TAPER_MS = 20.0
# Resampling mirrors the window's end. Mains that is left in is no sinusoid there, and would count.
_EDGE_SAMPLES = 6
_MOST_LOG = 600.0
# The usual shapes of P100: a broad wave, and a narrow one between N75 and N135.
_BROAD_MS, _NARROW_MS, _FLANK_SHARE = 20.0, 12.0, 0.5
_SLOW_MS = 26.0
_SHAPE_STEP_MS, _MOST_LATENCIES = 10.0, 32
# The first stake: on the learned shape, on P100, and on waves elsewhere or upside down.
_SHARES = (0.25, 0.5, 0.25)


class Evidence:
    """The highest evidence so far against noise, for each channel. A detection is never taken back."""

    def __init__(self, n_channels: int, alpha: float) -> None:
        self.p_values = np.ones(n_channels)
        self.detected = np.zeros(n_channels, dtype=np.bool_)
        self._alpha = alpha

    def weigh(self, log_evidence: Floats) -> None:
        self.p_values = np.fmin(self.p_values, np.exp(-np.minimum(log_evidence, _MOST_LOG)))
        self.detected = self.p_values <= self._alpha

    def mark(self, channels: list[AverageChannel]) -> None:
        for channel, p_value in zip(channels, self.p_values.tolist(), strict=True):
            channel.p_value, channel.detected = p_value, p_value <= self._alpha


class ResponseTest(Evidence):
    """The sequential test of one condition."""

    def __init__(self, settings: Settings, grid: Grid, n_channels: int) -> None:
        super().__init__(n_channels, settings.alpha)
        sought, may_hum = main_peak(settings), settings.mains != "auto" or settings.no_filter
        spared = min(_EDGE_SAMPLES, grid.n_post // 4) if may_hum else 0
        low_ms, high_ms = min(_EARLIEST_MS, sought.window_ms[0]), (grid.n_post - spared) * grid.dt_ms
        self._first = max(grid.n_pre + int(low_ms / grid.dt_ms), noise_order(grid))
        times_ms = grid.times_ms[self._first : grid.size - spared]
        edge = np.clip(np.minimum(times_ms - low_ms, high_ms - times_ms) / _TAPER_MS, 0, 1)
        self._taper = np.sin(np.pi / 2 * edge) ** 2
        # Mains is locked to the usual stimulus rates, so the test is blind to it, whatever the filters.
        # It is blind to a trend too, which mains leaves behind when a window is detrended.
        # And to the swell that fitting the wrong one of the two frequencies leaves.
        degree = filters.mains_degree(1, grid.size / grid.rate_hz) if settings.mains in ("50", "60") else 0
        lines = [(hz, degree) for hz in (50.0, 60.0, 100.0, 120.0) if hz < 0.49 * grid.rate_hz]
        hum = filters.sinusoid_rows(len(times_ms), grid.rate_hz, lines)
        blind = np.vstack([hum, filters.trend_basis(len(times_ms))])
        self._blind = np.ascontiguousarray(np.linalg.qr(blind.T)[0].T)
        near, anywhere = (
            _latencies(grid, *sought.window_ms, 1),
            _latencies(grid, low_ms + _TAPER_MS, high_ms - _TAPER_MS, 2.5),
        )
        usual = np.vstack([usual_shape(near, _BROAD_MS, 0.0), usual_shape(near, _NARROW_MS, _FLANK_SHARE)])
        slow = usual_shape(anywhere, _SLOW_MS, 0.0)
        self._shapes = np.vstack([sought.sign * usual, slow, -slow])
        # The log of each product. Those of the learned shape come first.
        counts = np.array([1, len(usual), 2 * len(slow)])
        stakes = np.repeat(_SHARES / counts, counts) / len(_LAMBDAS)
        self._logs = np.tile(np.log(stakes).repeat(len(_LAMBDAS)), (n_channels, 1))
        # The shapes as each channel's trials are projected on them, and the noise model that whitened them.
        self._whitened = np.zeros((n_channels, len(stakes), len(times_ms)))
        self._model = b""

    def add(self, broadband: Floats, template: Floats, coefficients: Floats, mixed: Floats) -> None:
        """`template` is from earlier trials alone; the noise model has not seen this one's response.

        Where `mixed` is a number, it is the z of all channels together, and stands in for the template's.
        """
        model = coefficients.tobytes()
        is_new, self._model = model != self._model, model
        shapes, window = (template, self._shapes, self._whitened), (self._first, self._taper, self._blind)
        white, evidence = np.empty(len(self._taper)), np.empty(len(broadband))
        _bet(
            broadband,
            mixed,
            *shapes,
            self.detected,
            coefficients,
            is_new,
            *window,
            white,
            self._logs,
            evidence,
        )
        self.weigh(evidence)


def _latencies(grid: Grid, low_ms: float, high_ms: float, steps: float) -> Floats:
    """For latencies so many steps apart, each sample's time from that latency."""
    count = min(1 + round((high_ms - low_ms) / (steps * _SHAPE_STEP_MS)), _MOST_LATENCIES)
    return grid.times_ms - np.linspace(low_ms, high_ms, count)[:, None]


def usual_shape(after_ms: Floats, width_ms: float, flank_share: float) -> Floats:
    """A Gaussian peak, between two troughs of this share of its height."""
    peak, early, late = (np.exp(-0.5 * (after_ms / width_ms - centre) ** 2) for centre in (0, -2.5, 2.5))
    return peak - flank_share * (early + late)


@kernel
def _bet(
    broadband: Floats,
    mixed: Floats,
    template: Floats,
    shapes: Floats,
    whitened: Floats,
    detected: NDArray[np.bool_],
    coefficients: Floats,
    is_new_model: bool,
    first: int,
    taper: Floats,
    blind: Floats,
    trial: Floats,
    logs: Floats,
    evidence: Floats,
) -> None:
    size, bets = len(taper), len(_LAMBDAS)
    for channel in range(len(broadband)):
        taps, own = coefficients[channel], logs[channel]
        convolve(trial, taps, broadband[channel], first, -1)
        # After a detection the usual shapes stake nothing more, which saves their time.
        for row in range(1 if detected[channel] else 1 + len(shapes)):
            shape = whitened[channel, row]
            if is_new_model or row == 0:
                convolve(shape, taps, shapes[row - 1] if row else template[channel], first, -1)
                for i in range(size):
                    shape[i] *= taper[i]
                for i in range(len(blind)):
                    add_scaled(shape, -dot(blind[i], 0, shape, 0, size), blind[i], 0)
            power = dot(shape, 0, shape, 0, size)
            z = dot(shape, 0, trial, 0, size) / math.sqrt(power) if 0 < power < np.inf else 0.0
            if row == 0 and not math.isnan(mixed[channel]):
                z = mixed[channel]
            for j in range(bets):
                own[row * bets + j] += math.log1p(_STAKE * math.tanh(_LAMBDAS[j] * z))
        top, total = -np.inf, 0.0
        for i in range(len(own)):
            top = max(top, own[i])
        for i in range(len(own)):
            total += math.exp(own[i] - top) if own[i] > top - 40 else 0.0
        evidence[channel] = _DISCOUNT * (top + math.log(total))
