"""Keeps a condition's model of a trial up to date, and gives each new trial's size."""

import math
from collections import deque

import numpy as np

from streamer.analysis.estimation.cosines import MIDDLE, SHIFTS_MS, STEP_MS, Cosines
from streamer.analysis.estimation.matching import look
from streamer.analysis.estimation.mixer import Mixer
from streamer.analysis.estimation.trial_model import FEWEST_TRIALS, TrialModel, learn
from streamer.analysis.growth import is_due
from streamer.analysis.rounding import listed
from streamer.analysis.signal.epochs import Epoch
from streamer.inputs import Floats
from streamer.messages import Interval

# More trials would hardly sharpen the template.
MOST_TRIALS = 256
# The model is learned again at these steps of `is_due`: toward a detection, toward the baseline, and after.
_SEEKING, _GATHERING, _REFINING = 1, 3, 7
# The noise is followed over a few trials. It scatters, so it counts only beyond a margin.
_NOISE_TRIALS, _NOISE_MARGIN, _MOST_POWER = 8, 1.25, 25.0
_NO_FILTERS = np.zeros((0, 0, 0))


class Learner:
    """A size of 1 is the mean of the baseline's trials or, until there is one, of all trials so far.

    `looks` are those of the latest trial, and `loudness` is each group's noise over its usual one. `group` is
    the deciding channel's. `baselines` counts those that have been taken. `expected_ms` is the shift at which
    the latest trial's level lets its response be expected.
    """

    def __init__(self, cosines: Cosines, deciding: int, mixer: Mixer | None, baseline_trials: int) -> None:
        self.model: TrialModel | None = None
        self.looks: Floats = np.zeros((0, 0))
        self.loudness: Floats = np.ones(0)
        self.mixer, self.group, self.baselines = mixer, 0 if mixer else deciding, 0
        self.expected_ms = 0.0
        self._cosines = cosines
        self._trials: deque[Floats] = deque(maxlen=max(MOST_TRIALS, 2 * baseline_trials))
        self._latest: Floats = np.zeros(0)
        self._count = 0
        # The first trials that are kept are the baseline's, so many. With None, none has been taken yet.
        self._in_baseline: int | None = None
        self._is_open = True
        self._probes: Floats | None = None
        self._powers: Floats | float = 1.0

    def join(self, epoch: Epoch) -> Epoch:
        """Hold a trial against the model, and give it with any mixture. Subscribers wait for this."""
        trial, rows = epoch.filtered, self._cosines.rows
        if self.mixer:
            epoch, trial = self.mixer.join(epoch)
        filters = self.model.filters if self.model else _NO_FILTERS
        self._latest, self.looks = np.empty(len(trial) * len(rows)), np.empty(filters.shape[:2])
        look(trial, rows, filters, self._latest, self.looks)
        return epoch

    @property
    def latest(self) -> Floats:
        """The latest trial, as channels by cosines."""
        return self._latest.reshape(-1, len(self._cosines.rows))

    @property
    def curve(self) -> Floats | None:
        """The latest trial's size at each shift."""
        return self.looks[self.group, : len(SHIFTS_MS)] if self.model else None

    def size(self) -> tuple[float, Interval]:
        """The latest trial's, with an interval that allows for the scale's own error."""
        assert self.model
        model, group = self.model, self.group
        size = self.looks.item(group, MIDDLE + round(self.expected_ms / STEP_MS))
        error = math.hypot(
            model.errors.item(group) * self.loudness.item(group), size * model.scale_errors.item(group)
        )
        low, size, high = listed(np.array((size - 1.96 * error, size, size + 1.96 * error)))
        return size, (low, high)

    def evidence(self) -> float:
        """With mixing, the latest trial's size in standard errors. Otherwise, or without a model, NaN."""
        return (
            self.looks.item(0, MIDDLE) / self.model.errors.item(0) if self.mixer and self.model else math.nan
        )

    def add(self, *, is_detected: bool, is_steady: bool) -> None:
        """Take in the latest trial. After the baseline it sharpens the model, until the response changes."""
        self._count += 1
        self.follow_noise()
        if not self._is_open:
            return
        self._trials.append(self.latest)
        if self._in_baseline is None:
            is_wanted = (
                not self.baselines and len(self._trials) >= FEWEST_TRIALS and (is_detected or self.mixer)
            )
            if is_wanted and (
                self.model is None or is_due(self._count, _GATHERING if is_detected else _SEEKING)
            ):
                self.use(self.learned(len(self._trials)))
            return
        is_full = len(self._trials) == self._trials.maxlen
        if is_steady and (is_full or is_due(len(self._trials), _REFINING)):
            self.use(self.learned(len(self._trials)))
        if is_full:
            self.close()

    def learned(self, count: int) -> TrialModel:
        """From the latest trials. It is not in use yet."""
        trials = np.array(self._trials)[-count:]
        return self.learned_from(trials, np.ones(len(trials)), self._in_baseline)

    def learned_from(self, trials: Floats, gains: Floats, in_baseline: int | None = None) -> TrialModel:
        mixing = self.mixer.mixing if self.mixer else None
        return learn(trials, gains, self._cosines, mixing, in_baseline or len(trials))

    def use(self, model: TrialModel, trials: Floats | None = None) -> None:
        """`trials` are those that it was learned from, if they are not this learner's own."""
        if self.model is None:
            self.loudness = np.ones(len(model.errors))
        self.model, self._probes = model, None
        if self.mixer:
            self.mixer.learn(model.weights, np.array(self._trials) if trials is None else trials)

    def take_baseline(self, model: TrialModel) -> None:
        """That of the latest trials, from which `learned` has made it."""
        self._in_baseline, self.baselines = len(model.curves), self.baselines + 1
        while len(self._trials) > self._in_baseline:
            self._trials.popleft()
        self.use(model)

    def close(self) -> None:
        """Leave the model as it is."""
        self._is_open = False
        self._trials.clear()

    def await_baseline(self) -> None:
        """The model stays in use until the next trials have made a new one."""
        self._is_open, self._in_baseline = True, None
        self._trials.clear()

    def follow_noise(self) -> None:
        """Two trials in a row have the same response, so their difference is noise."""
        if self.model:
            before, self._probes = self._probes, self.looks[:, len(SHIFTS_MS) :]
            if before is not None:
                powers = np.square(self._probes - before).mean(axis=1) / (2 * self.model.probe_powers)
                self._powers += (np.minimum(powers, _MOST_POWER) - self._powers) / _NOISE_TRIALS
                self.loudness = np.maximum(np.sqrt(self._powers) / _NOISE_MARGIN, 1.0)
