"""The running averages of one steady-state block, after Davila and Srebro.

A trial holds whole cycles, so a whitening filter only scales and turns each harmonic. Whitening,
projecting on the harmonics and undoing the whitening is therefore the projection itself. The
whitening shows in ρ, where it weighs each frequency by the inverse of its noise.
"""

import numpy as np

from streamer.analysis.averaging.moments import Moments, Replicates, average_channels
from streamer.analysis.rounding import figure, listed
from streamer.analysis.signal.noise import FLOOR
from streamer.analysis.signal.windows import SteadyEpoch, SteadyWindow
from streamer.analysis.waves import Waves
from streamer.inputs import Floats
from streamer.messages import AverageChannel, Harmonic

_ORDER = 20


class SteadyAverage:
    """Sums are kept of unwhitened trials, and the latest noise model is applied on read-out."""

    def __init__(self, window: SteadyWindow, names: list[str], as_waves: Waves) -> None:
        self.k = 0
        self._window, self._names, self._as_waves = window, names, as_waves
        self._filtered, self._spectrum, self._harmonics = Moments(), Moments(), Moments()
        self._replicates = Replicates()
        self._bins = window.cycles * np.arange(1, len(window.frequencies_hz) + 1)

    def add(self, epoch: SteadyEpoch) -> None:
        self.k += 1
        self._filtered.add(epoch.filtered)
        self._spectrum.add(epoch.spectrum)
        self._harmonics.add(epoch.harmonics)
        self._replicates.add(epoch.filtered, self.k)

    def channels(self) -> list[AverageChannel]:
        """The `channels` of an `average` message."""
        window, mean = self._window, self._harmonics.mean
        rho, self.rho_steady = self._convergence()
        curves = self._filtered, window.synthesize(mean), rho, self.rho_steady, self._replicates
        channels = average_channels(self._names, *curves, 0, self._as_waves)
        snr = ratio(np.abs(mean) ** 2, self._harmonics.variance_of_mean() * window.usable).tolist()
        rows = zip(channels, listed(np.abs(mean)), listed(np.angle(mean, deg=True)), snr, strict=True)
        for channel, amplitudes_uv, phases_deg, ratios in rows:
            terms = map(
                Harmonic, window.frequencies_hz.tolist(), amplitudes_uv, phases_deg, map(figure, ratios)
            )
            channel.conventional.harmonics = channel.subspace.harmonics = list(terms)
        return channels

    def _convergence(self) -> tuple[list[list[float]], list[list[float]]]:
        """ρ(k) as defined, and with the pooled residual variance above the line, for both averages."""
        size = self._window.size
        # The scatter about the running mean holds no response, so the model is of the noise alone.
        autocorrelation = np.fft.irfft(self._spectrum.scatter, size)[:, : min(_ORDER, size // 3) + 1]
        whitening = np.abs(np.fft.rfft(_prediction_error_filters(autocorrelation), size)) ** 2
        whitening[:, 0] = 0.0
        weights = whitening, whitening[:, self._bins] * self._window.usable
        rho, steady = [], []
        for weight, moments in zip(weights, (self._spectrum, self._harmonics), strict=True):
            signal = (weight * np.abs(moments.mean) ** 2).sum(axis=1) * (self.k > 1)
            rho.append(ratio((weight * np.abs(moments.innovation) ** 2).sum(axis=1), signal).tolist())
            steady.append(ratio((weight * moments.scatter).sum(axis=1) / max(self.k - 1, 1), signal).tolist())
        return rho, steady


def ratio(above: Floats, below: Floats) -> Floats:
    """NaN where the denominator is zero."""
    return above / np.where(below > 0, below, np.nan)


def _prediction_error_filters(autocorrelation: Floats) -> Floats:
    """For each row, the solution of the Yule-Walker equations."""
    lags = np.arange(autocorrelation.shape[1])
    matrices = autocorrelation[:, np.abs(lags - lags[:, None])]
    matrices[:, lags, lags] += np.where(autocorrelation[:, :1] > 0, FLOOR * autocorrelation[:, :1], 1.0)
    taps = np.linalg.solve(matrices, np.eye(len(lags), 1)[None])[:, :, 0]
    return taps / taps[:, :1]
