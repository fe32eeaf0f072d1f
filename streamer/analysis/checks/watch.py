"""Runs the checks of an amplifier's stream, each time that enough new samples have come."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.checks import sample_rate
from streamer.analysis.checks.background import background_of
from streamer.analysis.checks.blinks import STEP_S, BlinkScreen
from streamer.analysis.checks.electrode_warnings import ElectrodeWarnings
from streamer.analysis.checks.electrodes import Survey
from streamer.analysis.checks.eyes import OVERLAP_S, Eyes
from streamer.analysis.checks.montage import Montage
from streamer.analysis.refusal import Warn
from streamer.analysis.signal.eeg import EegStream
from streamer.inputs import Floats
from streamer.settings import Settings, frequencies_hz

# Nobody waits at a recording's electrodes, so it is looked at more rarely.
_LIVE_S, _RECORDED_S = 1.0, 4.0
# Blinks are measured against this much background.
_STRETCH_S = _RECORDED_S + OVERLAP_S
_PAUSE_S, _LEAST_SURVEYED_S = 0.5, 0.2
# A wrong rate is wrong from the start.
_RATE_LOOKS = 4
# More than a timeline holds.
_KEPT_LOOKS = 24


class Look(NamedTuple):
    """What the samples before `end` say for the trials that follow."""

    end: int
    background: str | None
    blinks: BlinkScreen | None


_NO_LOOK = Look(0, None, None)


class Watch:
    """It goes by the count of samples alone, so what it finds does not depend on their chunks.

    It outlasts a lost connection, if the amplifier returns as it was.
    """

    def __init__(self, settings: Settings, eeg: EegStream, warn: Warn, *, live: bool) -> None:
        self.montage = montage = Montage(settings, eeg)
        self.survey, self.eyes = Survey(montage, eeg.rate_hz), Eyes(settings, montage, eeg.rate_hz)
        self._warn, self._warnings = warn, ElectrodeWarnings(warn)
        self._second = round(eeg.rate_hz)
        self._period = round((_LIVE_S if live else _RECORDED_S) * self._second)
        self._stimuli_hz = list(frequencies_hz(settings).values())
        self._rate_looks = 0
        self.follow(eeg)

    def follow(self, eeg: EegStream) -> None:
        """Go on with a new connection. `due` is its count of samples at the next look."""
        self._eeg, self._looked, self.due = eeg, 0, self._second
        self._looks: deque[Look] = deque(maxlen=_KEPT_LOOKS)

    def before(self, sample: int) -> Look:
        """The last look before a sample, so that a trial is judged alike whenever its marker comes."""
        return next((look for look in reversed(self._looks) if look.end <= sample), _NO_LOOK)

    def lose(self) -> None:
        """The connection is gone, and nothing is known of its electrodes."""
        self.survey.quality = []

    def look(self) -> None:
        """At the samples up to `due` or, at the end, up to the last."""
        eeg, timeline = self._eeg, self._eeg.timeline
        end = min(self.due, timeline.count)
        elapsed_s = (end - self._looked) / self._second
        self._looked, self.due = end, end + min(end, self._period)
        first = max(end - round(_STRETCH_S * self._second), timeline.oldest)
        if end - first < self._second:
            return
        samples, steps = (
            timeline.read(first, end - 1),
            np.arange(0, end - first, STEP_S * eeg.rate_hz).astype(int),
        )
        times_s = np.array([timeline.key_s(first + step) for step in steps.tolist()]) + eeg.offset_s
        is_flagged = timeline.flagged(end - self._second, end - 1) is not None
        # The samples are not screened.
        with np.errstate(all="ignore"):
            self.survey.look(self._unbroken(samples, steps, times_s)[-self._second :], is_flagged=is_flagged)
            if self._rate_looks < _RATE_LOOKS and len(samples) >= sample_rate.SECONDS * self._second:
                self._check_rate(self.montage.lead(self.montage.channel).of(samples))
            screen = self.eyes.look(samples, times_s, self.survey.unusable())
            self._looks.append(Look(end, background_of(self.survey), screen))
        self._warnings.update(self.survey, elapsed_s)
        self._warn("reversed", self.eyes.reversal())

    def _unbroken(self, samples: Floats, steps: NDArray[np.int_], times_s: Floats) -> Floats:
        """The latest samples without a pause among them, as sweeps that were already cut have."""
        end = len(samples)
        for pause in np.flatnonzero(np.diff(times_s) > _PAUSE_S)[::-1].tolist():
            if end - steps[pause + 1] >= _LEAST_SURVEYED_S * self._second:
                return samples[steps[pause + 1] : end]
            end = steps[pause] + 1
        return samples[:end] if end >= _LEAST_SURVEYED_S * self._second else samples

    def _check_rate(self, wave: Floats) -> None:
        self._rate_looks += 1
        if found := sample_rate.misplaced_mains(wave, self._eeg.rate_hz):
            line_hz, true_hz = found
            if not any(abs(line_hz - hz * round(line_hz / hz)) < 0.5 for hz in self._stimuli_hz):
                text = f"A line at {line_hz:.0f} Hz looks like mains, so the sample rate seems to be wrong."
                self._warn("wrong_rate", f"{text} If it is {true_hz:.0f} Hz, give that with --rate.")
                self._rate_looks = _RATE_LOOKS
