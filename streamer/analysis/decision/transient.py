"""Measures a transient condition: whether there is a response, its peaks, and the draws behind its sizes."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.averaging.moments import Moments
from streamer.analysis.averaging.transient import TransientAverage
from streamer.analysis.decision.detection import ResponseTest
from streamer.analysis.decision.reading import Reading, Timing, read
from streamer.analysis.decision.wave_model import WaveModel
from streamer.analysis.growth import is_due
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.inputs import Floats
from streamer.messages import Peak
from streamer.results.draws import BEFORE_MS, FEWEST_TRIALS, STEP_MS, Draws, quantiles
from streamer.results.measurement import Measurement, Peaks
from streamer.settings import Settings, main_peak, searches

# Beyond this share of trials with a neighbour's response in them, the average is of two responses.
_MOST_OVERLAPPED = 0.2
# Beyond this share of trials in which a channel counted as zero, its average is too small.
_MOST_ZEROED = 0.1
# Drawing a wave takes about as long as all else that a trial needs on this many channels.
_CHANNELS_A_STEP = 4


class Measurer:
    """Follows one condition's average, trial by trial.

    The draws are made again only as the count grows. The peaks are always those of the latest average.
    """

    def __init__(
        self,
        settings: Settings,
        grid: Grid,
        model: WaveModel,
        channels: Sequence[str],
        deciding: int,
        lateral: tuple[int, int] | None,
    ) -> None:
        self.test = ResponseTest(settings, grid, len(channels))
        # Trials that hold a neighbour's response too, and how far the onsets may all be off.
        self.overlapped, self.slack_ms = 0, 0.0
        self.is_upright = False
        self.spectra = Moments()
        self._grid, self._model, self._channels = grid, model, channels
        self._deciding, self._lateral = deciding, lateral
        self._searches, self._max_trials = searches(settings), settings.max_trials
        self._main = self._searches.index(main_peak(settings))
        # Right plus left, and right less left, of the trials in which both are sound.
        self._sides = Moments()
        self._readings: dict[int, list[Reading]] = {}
        self._mixed_z, self._sound = np.full(len(channels), np.nan), np.zeros(len(channels))
        self._draws: Draws | None = None

    def measure(
        self, epoch: Epoch, average: TransientAverage, mixed_z: float, name: str, label: str | None
    ) -> list[Measurement]:
        """Each channel of an average that has just taken in this trial. `mixed_z` is --combine's, or NaN."""
        was_detected = self.test.detected
        # The mixture is the last channel.
        self._mixed_z[self._deciding] = self._mixed_z[-1] = mixed_z
        self.test.add(epoch.broadband, average.earlier, average.noise.coefficients, self._mixed_z)
        spectra = epoch.filtered[:, self._grid.n_pre :] @ self._model.to_spectrum
        self.spectra.add(spectra)
        # A faulty channel has been set to zero.
        self._sound += (is_sound := np.asarray(spectra.any(axis=1)))
        if self._lateral and is_sound[list(self._lateral)].all():
            left, right = spectra[list(self._lateral)]
            self._sides.add(np.array([right + left, right - left]))
        if due := self._due(average.k, was_detected):
            self._read(average, due)
        return self._measurements(average, name, label)

    def measure_again(self, average: TransientAverage, name: str, label: str | None) -> list[Measurement]:
        """The same without a new trial, as when the polarity has become known."""
        self._read(average, list(range(len(self._channels))))
        return self._measurements(average, name, label)

    def peaks(self, index: int, wave: Floats) -> Peaks:
        """Of an average of that channel, from the onset on. Undetected, it has none that is in doubt."""
        is_detected = self.test.detected[index]
        first, *others = (each if is_detected or not each.doubt else None for each in self._readings[index])
        n75, p100, n135 = (first.before, first.peak, first.after) if first else (None, None, None)
        further = {
            sought.name: self._place(reading.peak, wave) if reading else None
            for sought, reading in zip(self._searches[1:], others, strict=True)
        }
        return Peaks(self._place(n75, wave), self._place(p100, wave), self._place(n135, wave), further)

    def _place(self, timing: Timing | None, wave: Floats) -> Peak | None:
        return timing.on(wave, self._grid.dt_ms) if timing else None

    def _measurements(self, average: TransientAverage, name: str, label: str | None) -> list[Measurement]:
        waves = average.filtered.mean[:, self._grid.n_pre :].copy()
        return [self._measurement(index, waves, name, label) for index in range(len(waves))]

    def _measurement(self, index: int, waves: Floats, name: str, label: str | None) -> Measurement:
        k, reading, wave = self.spectra.k, self._readings[index][self._main], waves[index]
        detected, decides = bool(self.test.detected[index]), index == self._deciding
        doubts = ["overlap"] if self.overlapped > max(_MOST_OVERLAPPED * k, 2) else []
        doubts += [reading.doubt] if reading.doubt else []
        doubts += ["bad_electrode"] if self._sound[index] < (1 - _MOST_ZEROED) * k else []
        lateral = self._lateral if decides else None
        return Measurement(
            condition=name,
            label=label,
            k=k,
            channel=self._channels[index],
            detected=detected,
            main_peak=self._searches[self._main].name,
            peaks=self.peaks(index, wave),
            doubts=doubts if detected else [],
            second_peak=self._place(reading.second, wave) if detected else None,
            later_peak=self._place(reading.later, wave) if detected else None,
            dt_ms=self._grid.dt_ms,
            wave=wave,
            lateral=lateral and (self._channels[lateral[0]], self._channels[lateral[1]]),
            sides=waves[list(lateral)] if lateral and self._has_sound_sides() else None,
            draws=self._draws if decides else None,
        )

    def _has_sound_sides(self) -> bool:
        return self._sides.k >= max(self.spectra.k / 2, min(self.spectra.k, FEWEST_TRIALS))

    def _read(self, average: TransientAverage, due: list[int]) -> None:
        grid, noises = self._grid, self.spectra.smoothed_variance()
        if average.k <= 2:
            # Two trials say little of their scatter, and one nothing. The time before the onset must do.
            with np.errstate(over="ignore", invalid="ignore"):
                variances = average.filtered.mean[:, : grid.n_pre + 1].var(axis=1, keepdims=True)
            noises = np.repeat(variances * grid.n_post / noises.shape[1], noises.shape[1], axis=1)
        for index in due:
            mean, noise = self.spectra.mean[index], noises[index]
            waves = self._model.draws(mean, noise)
            self._readings[index] = readings = [
                read(waves, each, self.slack_ms, is_upright=self.is_upright) for each in self._searches
            ]
            if index == self._deciding and average.k >= FEWEST_TRIALS:
                self._draws = self._sizes(waves, readings, mean, noise)

    def _due(self, k: int, was_detected: NDArray[np.bool_]) -> list[int]:
        """The channels to draw again. The more there are, the more rarely those that do not decide."""
        # Beyond --max-trials no decision waits for them.
        rarer = 1 if k <= self._max_trials else 2
        if is_due(k, rarer * math.ceil(len(was_detected) / _CHANNELS_A_STEP)):
            return list(range(len(was_detected)))
        newly_detected = np.flatnonzero(self.test.detected != was_detected).tolist()
        return [self._deciding, *newly_detected] if is_due(k, rarer) else newly_detected

    def _sizes(self, waves: Floats, readings: list[Reading], mean: Floats, noise: Floats) -> Draws:
        """A draw says when its peak and its trough are. The size between those times is the average's own."""
        model, sign, peak = self._model, self._searches[self._main].sign, readings[self._main].peak
        cosines = model.cosines_at(self._rise_times(sign * waves, readings))
        rising = sign * (cosines[1] - cosines[0])

        def rises(mean: Floats, noise: Floats) -> Floats:
            sizes_uv = (rising * model.repeats(mean, noise)).sum(axis=1)
            return sizes_uv[~np.isnan(sizes_uv)]

        sides_uv = crossings = None
        if self._sides.k >= FEWEST_TRIALS:
            means, noises = self._sides.mean, self._sides.smoothed_variance()
            # The noises of the sum and the difference are nearly independent, so their rows must not match.
            total_uv, excess_uv = rises(means[0], noises[0]), rises(means[1], noises[1])[::-1]
            sides_uv = np.array([total_uv - excess_uv, total_uv + excess_uv]) / 2
            crossings = -model.draws(means[1], noises[1])
        return Draws(
            latencies_ms=peak.draws_ms if peak else None,
            amplitudes_uv=quantiles(np.maximum(rises(mean, noise), 0.0)),
            sides_uv=sides_uv,
            left_minus_right=crossings,
            frequencies_hz=model.frequencies_hz,
            noise=noise,
            slack_ms=self.slack_ms,
        )

    def _rise_times(self, waves: Floats, readings: list[Reading]) -> Floats:
        """For each upright draw: the time of the trough before its main peak, and of that peak.

        Without a peak they are of its highest point in the window, which bounds the size of one.
        """
        sought, main = self._searches[self._main], readings[self._main]
        (troughs_ms, tops_ms), times_ms = main.times_ms, STEP_MS * np.arange(waves.shape[1])
        if main.peak is None:
            is_inside = (times_ms > sought.window_ms[0] - STEP_MS) & (
                times_ms < sought.window_ms[1] + STEP_MS
            )
            tops_ms = times_ms[np.where(is_inside, waves, -math.inf).argmax(axis=1)]
        if self._main > 1 and self._searches[self._main - 1].sign != sought.sign:
            _, named_ms = readings[self._main - 1].times_ms
            troughs_ms = np.where(named_ms < tops_ms, named_ms, troughs_ms)
        is_before = (times_ms <= tops_ms[:, None]) & (times_ms >= tops_ms[:, None] - BEFORE_MS)
        lowest_ms = times_ms[np.where(is_before, waves, math.inf).argmin(axis=1)]
        return np.array([np.where(np.isnan(troughs_ms), lowest_ms, troughs_ms), tops_ms])
