"""From a window of the amplifier's samples to a filtered trial on a grid that starts at the onset."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamer import capacity
from streamer.analysis.signal import filters
from streamer.analysis.signal.blanking import blanked_ms, bridge
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.analysis.signal.resample import resample
from streamer.errors import UserError
from streamer.inputs import Floats
from streamer.settings import Settings

_ANALYSIS_HZ = 250.0
_UNFILTERED_HZ = 2100.0
_STEADY_TRIAL_S = 0.5
# A block that is shorter than this is a sweep's step, and one trial.
STEP_S = 2.0
# With fewer cycles, a lone trial has too few spectral lines beside a harmonic to show the noise.
FEWEST_CYCLES = 3
# An onset this close to a sample is on it: stamps carry rounding errors.
_SNAP = 1e-3


def analysis_rate_hz(settings: Settings, native_hz: float, least_hz: float = 0.0) -> float:
    """A whole fraction of the amplifier's rate, as low as the band allows."""
    if settings.analysis_rate:
        return max(settings.analysis_rate, min(least_hz, native_hz))
    if settings.no_filter:
        fitting_hz = 0.99 * capacity.MAX_WINDOW_SAMPLES / (settings.pre_ms + settings.post_ms) * 1000
        return native_hz / math.ceil(native_hz / max(min(_UNFILTERED_HZ, fitting_hz), least_hz))
    return native_hz / max(1, math.floor(native_hz / max(_ANALYSIS_HZ, 3 * settings.band[1], least_hz)))


def _check_size(size: int, rate_hz: float, remedy: str) -> None:
    if size > capacity.MAX_WINDOW_SAMPLES:
        raise UserError(
            f"A trial would have {size} samples at {rate_hz:g} Hz; the limit is "
            f"{capacity.MAX_WINDOW_SAMPLES}. Lower --analysis-rate or {remedy}."
        )


def _rounded_rate_hz(period_s: float, native_hz: float) -> float:
    """The true rate in steps of 0.05%, so that a few sets of regressors serve a whole session."""
    return native_hz * round(2000 / (period_s * native_hz)) / 2000


class TransientWindow:
    """Cuts the window around an onset."""

    def __init__(self, settings: Settings, native_hz: float) -> None:
        least_hz = (settings.order or 0) / settings.post_ms * 1000
        rate_hz = analysis_rate_hz(settings, native_hz, least_hz)
        n_pre = round(settings.pre_ms * rate_hz / 1000)
        self.grid = Grid(rate_hz, n_pre, math.floor(settings.post_ms * rate_hz / 1000 + 1e-9) + 1)
        _check_size(self.grid.size, rate_hz, "shorten the window")
        self.dt_ms = self.grid.dt_ms
        self.before_s = n_pre / rate_hz
        self.after_s = (self.grid.n_post - 1) / rate_hz
        self._native_hz = native_hz
        self._blanked_ms = blanked_ms(settings) or (0.0, 0.0)
        self._bridged, self._bridge = bridge(self.grid, self._blanked_ms)
        removed = filters.mains_lines_hz(settings, native_hz, rate_hz)
        # Mains that is to stay is taken out for the bridge, which would break it, and then put back.
        fitted = filters.mains_lines_hz(replace(settings, mains="auto"), native_hz, rate_hz)
        kept = [line for line in fitted if line not in removed] if blanked_ms(settings) else []
        self._terms = tuple(
            (line_hz, filters.mains_degree(number, self.grid.size / rate_hz))
            for line_hz, number in removed + kept
        )
        self._removed_rows = sum(2 * (degree + 1) for _, degree in self._terms[: len(removed)])
        self.matrix = filters.window_matrix(settings, self.grid.size, rate_hz, baseline=n_pre + 1)
        self._trend = filters.trend_basis(self.grid.size)
        # A band with a lower edge is to lose an electrode's drift, even where the window keeps its trend.
        low_hz = 0.0 if settings.no_filter else settings.band[0]
        self.holds_drift = bool(low_hz) and filters.passes_trend(self.grid.size, rate_hz, low_hz)
        # What a drift of 1 µV a second leaves in a trial.
        self.ramp: Floats = self.grid.times_ms / 1000 @ self.matrix

    def samples(self, position: float, period_s: float) -> tuple[int, int]:
        """The first and the last sample needed for an onset at a position among the samples."""
        first = math.floor(position - self.before_s / period_s + _SNAP)
        return first, math.ceil(position + self.after_s / period_s - _SNAP)

    def cut(self, waves: Floats, onset: float, period_s: float) -> Epoch:
        """The trial in channels by samples whose onset lies at position `onset` among them."""
        step, rate_hz = 1 / (self.grid.rate_hz * period_s), _rounded_rate_hz(period_s, self._native_hz)
        onto_grid = onset - self.grid.n_pre * step, step, self.grid.size
        # Counted from the window's start, so that one fit serves onsets anywhere between samples.
        first, end = (math.ceil((self.before_s + ms / 1000) * rate_hz) for ms in self._blanked_ms)
        weights, rows = _mains_fit(waves.shape[1], rate_hz, self._terms, first, end)
        mains = waves.dot(weights)
        plain = resample(waves - mains.dot(rows), *onto_grid)
        plain[:, self._bridged] = plain.dot(self._bridge)
        if (removed := self._removed_rows) < len(rows):
            plain += resample(mains[:, removed:].dot(rows[removed:]), *onto_grid)
        return Epoch(plain.dot(self.matrix), plain - plain.dot(self._trend.T).dot(self._trend))


@lru_cache(maxsize=12)
def _mains_fit(
    size: int, rate_hz: float, terms: tuple[tuple[float, int], ...], first: int, end: int
) -> tuple[Floats, Floats]:
    """The blanked samples, from `first` up to `end`, have no part in the fit."""
    rows = filters.sinusoid_rows(size, rate_hz, terms)
    fitted = np.vstack([rows, filters.trend_basis(size) * math.sqrt(size)])
    fitted[:, max(first, 0) : end] = 0.0
    weights = filters.fitter(fitted)
    return np.ascontiguousarray(weights[:, : len(rows)]), rows


@dataclass(frozen=True, slots=True)
class SteadyEpoch(Epoch):
    """A trial of whole cycles. Harmonic h is the real part of `harmonics[:, h] * exp(2πi f t)`."""

    harmonics: NDArray[np.complex128]
    spectrum: NDArray[np.complex128]


class SteadyWindow:
    """Cuts whole cycles of a steady-state response.

    The harmonics are fitted to the amplifier's own samples, together with trend and mains, so neither
    resampling nor the band-pass touches them. Only what is left over is filtered.
    """

    def __init__(self, settings: Settings, native_hz: float, frequency_hz: float) -> None:
        top_hz = frequency_hz * settings.harmonics
        if top_hz >= native_hz / 2:
            fitting = math.ceil(native_hz / 2 / frequency_hz) - 1
            remedy = f"Use --harmonics {fitting}." if fitting else "The amplifier must sample faster."
            raise UserError(
                f"Harmonic {fitting + 1} of {frequency_hz:g} Hz, at {(fitting + 1) * frequency_hz:g} Hz, "
                f"is not below the Nyquist frequency of {native_hz / 2:g} Hz. {remedy}"
            )
        self.frequency_hz = frequency_hz
        self.cycles = trial_cycles(settings, frequency_hz)
        self.before_s, self.after_s = 0.0, self.cycles / frequency_hz
        rate_hz = analysis_rate_hz(settings, native_hz, 2.2 * top_hz)
        self.size = max(round(self.after_s * rate_hz), 2 * self.cycles * settings.harmonics + 1)
        _check_size(self.size, rate_hz, "--cycles")
        self.dt_ms = 1000 * self.after_s / self.size
        self.frequencies_hz: Floats = frequency_hz * np.arange(1, settings.harmonics + 1, dtype=np.float64)
        self._native_hz = native_hz
        self._detrend = not settings.no_filter

        lines = filters.mains_lines_hz(settings, native_hz, rate_hz)
        bins_apart = np.abs(np.subtract.outer([hz for hz, _ in lines], self.frequencies_hz)) * self.after_s
        # Within half a bin of the mains, a trial cannot tell a harmonic from it.
        self.usable: NDArray[np.bool_] = np.asarray((bins_apart >= 0.5).all(axis=0))
        if not self.usable.any():
            raise UserError(
                f"Every harmonic of {frequency_hz:g} Hz lies on a mains frequency, so no response could be "
                "told from the mains. Choose another rate or, if your mains is the other one, give --mains."
            )
        # Mains that drifts would leak into a harmonic beside it, but each degree of its fit needs a bin.
        room = np.floor(bins_apart[:, self.usable].min(axis=1, initial=9) + 0.25).astype(int).tolist()
        self._terms = tuple(
            (line_hz, min(filters.mains_degree(number, self.after_s), most))
            for (line_hz, number), most in zip(lines, room, strict=True)
        )
        phases = 2 * np.pi * np.outer(self.frequencies_hz, np.arange(self.size) * self.dt_ms / 1000)
        self._waves = np.exp(1j * phases) * self.usable[:, None]
        self._matrix = filters.window_matrix(settings, self.size, 1000 / self.dt_ms, baseline=self.size)

    def samples(self, position: float, period_s: float) -> tuple[int, int]:
        """The first and the last sample of a trial that begins at a position among the samples."""
        return math.ceil(position - _SNAP), math.ceil(position + self.after_s / period_s - _SNAP) - 1

    def noise_gain(self, frequencies_hz: Floats) -> Floats:
        """By what factor the fit of trend and mains changes the power of white noise in `broadband`."""
        rate_hz, count = 1000 / self.dt_ms, 2 * len(self.frequencies_hz)
        weights, rows = self._fit(self.size, rate_hz, tuple(t for t in self._terms if t[0] < rate_hz / 2))
        waves = np.exp(2j * np.pi / rate_hz * np.outer(np.arange(self.size), frequencies_hz))
        gains: Floats = (np.abs(waves - weights[:, count:] @ (rows[count:] @ waves)) ** 2).mean(axis=0)
        return gains

    def _fit(self, size: int, rate_hz: float, terms: tuple[tuple[float, int], ...]) -> tuple[Floats, Floats]:
        harmonics = tuple(zip(self.frequencies_hz.tolist(), self.usable.tolist(), strict=True))
        return _steady_fit(size, rate_hz, harmonics, terms, self._detrend)

    def synthesize(self, harmonics: NDArray[np.complex128]) -> Floats:
        """The waveforms that harmonics add up to, without those on the mains."""
        return np.ascontiguousarray((harmonics @ self._waves).real)

    def cut(self, waves: Floats, onset: float, period_s: float) -> SteadyEpoch:
        """The trial in channels by samples that begins at position `onset` among them."""
        size, count = waves.shape[1], 2 * len(self.frequencies_hz)
        weights, rows = self._fit(size, _rounded_rate_hz(period_s, self._native_hz), self._terms)
        fitted = waves @ weights
        middle_s = ((size - 1) / 2 - onset) * period_s
        turn = np.exp(-2j * np.pi * self.frequencies_hz * middle_s)
        harmonics = (fitted[:, 0:count:2] - 1j * fitted[:, 1:count:2]) * turn
        rest = resample(waves - fitted @ rows, onset, self.dt_ms / 1000 / period_s, self.size)
        response = self.synthesize(harmonics)
        broadband = response + rest
        return SteadyEpoch(response + rest @ self._matrix, broadband, harmonics, np.fft.rfft(broadband))


def trial_cycles(settings: Settings, frequency_hz: float) -> int:
    """Those of a steady-state trial. UserError if a block of --duration could give no result."""
    duration_s = settings.duration or math.inf
    in_block = math.floor(min(duration_s * frequency_hz + 1e-6, 1e9))
    is_step = duration_s < STEP_S and in_block >= FEWEST_CYCLES
    cycles = settings.cycles or (in_block if is_step else max(1, round(_STEADY_TRIAL_S * frequency_hz)))
    trial = f"A trial of {cycles} cycles at {frequency_hz:g} Hz lasts {cycles / frequency_hz:.3g} s"
    if 1000 * cycles / frequency_hz > capacity.MAX_WINDOW_MS:
        raise UserError(f"{trial}; the limit is {capacity.MAX_WINDOW_MS / 1000:g} s.")
    if cycles > in_block:
        raise UserError(f"{trial}, longer than the block's --duration of {duration_s:g} s.")
    if in_block < 2 * cycles and cycles < FEWEST_CYCLES:
        raise UserError(
            f"{trial}, and a block of --duration {duration_s:g} holds only one. Telling a response from "
            f"noise takes two trials, or one of {FEWEST_CYCLES} cycles."
        )
    return cycles


@lru_cache(maxsize=64)
def _steady_fit(
    size: int,
    rate_hz: float,
    harmonics: tuple[tuple[float, bool], ...],
    terms: tuple[tuple[float, int], ...],
    detrend: bool,
) -> tuple[Floats, Floats]:
    own = filters.sinusoid_rows(size, rate_hz, [(hz, 0) for hz, _ in harmonics])
    usable = np.repeat([flag for _, flag in harmonics], 2)
    trend = filters.trend_basis(size)[: 1 + detrend] * math.sqrt(size)
    rows = np.vstack([own * usable[:, None], trend, filters.sinusoid_rows(size, rate_hz, terms)])
    weights = filters.fitter(rows)
    # A harmonic on the mains is measured with the mains in it, and has no part in the waveform.
    mixed = np.flatnonzero(~usable)
    weights[:, mixed] = filters.fitter(np.vstack([own, trend]))[:, mixed]
    return weights, rows
