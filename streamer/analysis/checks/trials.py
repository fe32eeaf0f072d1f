"""Runs the checks of one transient condition, on its deciding channel."""

import numpy as np

from streamer.analysis.averaging.moments import Moments
from streamer.analysis.averaging.transient import TransientAverage
from streamer.analysis.checks.alternation import Alternation
from streamer.analysis.checks.background import Backgrounds
from streamer.analysis.checks.edges import Edges
from streamer.analysis.checks.rhythm import has_rhythm
from streamer.analysis.growth import is_due
from streamer.analysis.signal.blanking import blanked_ms
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.inputs import Floats
from streamer.results.measurement import Measurement
from streamer.settings import Settings, main_peak

_AROUND_PEAK_MS = 50.0


class TrialChecks:
    """`to_spectrum` takes a trial, from its onset on, to the cosines whose moments the checks are given."""

    def __init__(self, settings: Settings, grid: Grid, to_spectrum: Floats, channel: int) -> None:
        self._grid, self._to_spectrum, self._channel = grid, to_spectrum, channel
        self._sign, self._blanked_ms = main_peak(settings).sign, (blanked_ms(settings) or (0.0, 0.0))[1]
        self._backgrounds, self._alternation = Backgrounds(), Alternation()
        self._edges = Edges(grid, self._blanked_ms)
        self._locked: list[str] | None = None

    def add(self, epoch: Epoch, stimulus: int, background: str | None) -> None:
        """`stimulus` counts the condition's stimuli, refused ones too."""
        self._backgrounds.add(background)
        self._edges.add(epoch.broadband[self._channel])
        self._alternation.add(epoch.filtered[self._channel, self._grid.n_pre :] @ self._to_spectrum, stimulus)

    def problems(self, measured: Measurement, average: TransientAverage, spectra: Moments) -> list[str]:
        """What may be hiding a response or, once one is detected, passing for one."""
        if not measured.detected:
            return self._backgrounds.problems()
        if "overlap" in measured.doubts:
            return []  # the responses themselves make a rhythm
        if self._locked is None or is_due(measured.k):
            self._locked = self._find_locked(measured, average, spectra)
        return self._locked

    def _find_locked(self, measured: Measurement, average: TransientAverage, spectra: Moments) -> list[str]:
        grid, channel, peak = self._grid, self._channel, measured.main
        wave, times_ms = average.filtered.mean[channel], grid.times_ms[grid.n_pre :]
        around = np.abs(times_ms - peak.latency_ms) < _AROUND_PEAK_MS if peak else times_ms > self._blanked_ms
        # Levels may well take turns.
        if not measured.level_curve and self._alternation.is_found(
            spectra.scatter[channel], self._to_spectrum[around]
        ):
            return ["alternating"]
        if has_rhythm(wave, spectra.smoothed_variance()[channel], grid, peak, self._sign):
            return ["locked"]
        return ["leak"] if self._edges.is_found(wave, peak) else []
