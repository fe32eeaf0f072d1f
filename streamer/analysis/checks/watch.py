"""Runs the checks of an amplifier's stream, each time that enough new samples have come."""

from collections import deque
from typing import NamedTuple

import numpy as np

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
        eeg, timeline = self._eeg, self._eeg.timeline
        count = min(self.due, timeline.count)
        elapsed_s = (count - self._looked) / self._second
        self._looked, self.due = count, count + min(count, self._period)
        first = max(count - round(_STRETCH_S * self._second), timeline.oldest)
        if count - first < self._second:
            return
        with np.errstate(all="ignore"):
            samples = timeline.read(first, count - 1)
            self.survey.look(
                samples[-self._second :], is_flagged=bool(timeline.flagged(count - self._second, count - 1))
            )
            self._warnings.update(self.survey, elapsed_s)
            if self._rate_looks < _RATE_LOOKS and len(samples) >= sample_rate.SECONDS * self._second:
                self._check_rate(self.montage.lead(self.montage.channel).of(samples))
            steps = np.arange(first, count, STEP_S * eeg.rate_hz).astype(int).tolist()
            times_s = np.array([timeline.key_s(step) for step in steps]) + eeg.offset_s
            faulty = {
                column
                for column, each in zip(self.montage.electrodes, self.survey.quality, strict=True)
                if set(each.problems) - {"mains", "bridged"}
            }
            self._looks.append(
                Look(count, background_of(self.survey), self.eyes.look(samples, times_s, faulty))
            )
        text = "The blinks are upside down, so the polarity is reversed. "
        self._warn(
            "reversed", text + self.eyes.reversal() if self.eyes.votes.polarity == "reversed" else None
        )

    def _check_rate(self, wave: Floats) -> None:
        self._rate_looks += 1
        if found := sample_rate.misplaced_mains(wave, self._eeg.rate_hz):
            line_hz, true_hz = found
            if not any(abs(line_hz - hz * round(line_hz / hz)) < 0.5 for hz in self._stimuli_hz):
                text = f"A line at {line_hz:.0f} Hz looks like mains, so the sample rate seems to be wrong."
                self._warn("wrong_rate", f"{text} If it is {true_hz:.0f} Hz, give that with --rate.")
                self._rate_looks = _RATE_LOOKS
