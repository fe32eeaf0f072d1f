"""What a steady-state block's trials add up to: its averages, its test and its decision."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from streamer.analysis.averaging.combination import Combination
from streamer.analysis.averaging.moments import Moments, signal_to_noise
from streamer.analysis.averaging.steady import SteadyAverage
from streamer.analysis.checks.background import Backgrounds
from streamer.analysis.decision import steady_stopping, stopping
from streamer.analysis.decision.steady_blocks import Finished
from streamer.analysis.decision.steady_stopping import SteadyTest
from streamer.analysis.decision.stopping import Outcome
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.engine.status import StatusReporter
from streamer.analysis.rounding import decibels
from streamer.analysis.signal.derivation import Derivation
from streamer.analysis.signal.windows import SteadyEpoch, SteadyWindow
from streamer.analysis.timing.stimulus import Stimulus
from streamer.messages import Average, Decision, TrialChannel
from streamer.settings import Settings

# The weights of `--combine` are learned from so many harmonics.
_LEARNED_HARMONICS = 4


class SteadySums:
    """Of one block, or with `--pool-blocks` of one condition.

    `_test` is the one that is published, and `_own` that of the open block alone. They differ only in a pool.
    """

    def __init__(
        self,
        settings: Settings,
        window: SteadyWindow,
        derivation: Derivation,
        combination: Combination | None,
        log: MessageLog,
        status: StatusReporter,
    ) -> None:
        self._settings, self._window, self._combination, self._log = settings, window, combination, log
        self._names, self._deciding = derivation.published, derivation.published_deciding
        self._average = SteadyAverage(window, self._names, log.as_waves)
        self._test = self._own = self._new_test(early=True)
        self._features = Moments()
        self._latest: Average | None = None
        self._decided = False
        self._status, self._backgrounds, self._problems = status, Backgrounds(), list[str]()

    @property
    def awaits_end(self) -> bool:
        """Whether the rest of the block could still bring a detection."""
        return self._test is self._own and not self._decided and not self._test.detected[self._deciding]

    def open(self) -> None:
        """A block begins."""
        self._features = Moments()
        if self._settings.pool_blocks:
            self._own = self._new_test(early=False)

    def add(self, trial: Stimulus, block: int, epoch: SteadyEpoch, background: str | None) -> None:
        """Publish an accepted trial, and take it in."""
        raws = self._log.as_waves(epoch.filtered)
        method = "none" if self._settings.method == "none" else "harmonics"
        estimates = raws if method == "none" else self._log.as_waves(self._window.synthesize(epoch.harmonics))
        rows = zip(self._names, raws, estimates, self._test.detected.tolist(), strict=True)
        channels = [
            TrialChannel(name, raw, estimate, None, method, found) for name, raw, estimate, found in rows
        ]
        self._log.trial(trial, self._window.dt_ms, channels, method, block)
        self._average.add(epoch)
        self._backgrounds.add(background)
        # Reversed polarity turns the phases alone.
        self._problems += [
            code for code in self._status.problems if code not in ("reversed", *self._problems)
        ]
        for test in {self._test, self._own}:
            test.spectrum.add(epoch)

    def extend(self, epoch: SteadyEpoch, count: int) -> None:
        """Take in the last samples of a window that ends with the block, for the test alone."""
        self._own.spectrum.extend(epoch.broadband[:, -count:])

    def publish(self, trial: Stimulus, block: int, epoch: SteadyEpoch, *, last: bool) -> None:
        """The average with this trial, and the decision if it is due. Only then do the weights learn."""
        if last and self._test is self._own:
            self._test.last_look()
        else:
            self._test.look_if_due()
        self._latest = Average(
            condition=trial.condition,
            label=trial.label,
            k=self._average.k,
            block=None if self._settings.pool_blocks else block,
            frequency_hz=self._window.frequency_hz,
            t0_ms=0.0,
            dt_ms=self._window.dt_ms,
            decide_channel=self._names[self._deciding],
            channels=self._average.channels(),
        )
        self._mark(self._latest)
        if self._combination:
            self._combination.describe(self._latest.channels[-1])
        self._log.send(self._latest)
        self._decide(self._latest, over=False)
        if self._combination:
            harmonics = epoch.harmonics[:-1, self._window.usable][:, :_LEARNED_HARMONICS]
            self._combination.learn(self._features, np.hstack([harmonics.real, harmonics.imag]))

    def close(self, stimulus: Stimulus, block: int) -> Finished | None:
        """The block is over. Gives what it adds to its condition, if it was long enough for a test."""
        before, powers = self._own.detected, self._own.last_look()
        if self._test is self._own and self._latest:
            final = replace(self._latest, channels=[replace(each) for each in self._latest.channels])
            self._mark(final)
            # The end came unannounced, and its look has changed what the last average said.
            if (before != self._test.detected).any():
                self._log.send(final)
            self._decide(final, over=True)
        elif self._test is self._own:
            self._send_decision(stimulus, block, 0, Outcome("limit", "Every trial of the block was refused."))
        if powers is None:
            return None
        channel = self._deciding
        scale_error = (
            self._combination.scale_error if self._combination and channel == len(self._names) - 1 else 0.0
        )
        p_value = float(self._own.p_values[channel])
        return Finished(
            self._own.spectrum.k, p_value, powers.means[:, channel], powers.noise[:, channel], scale_error
        )

    def _new_test(self, *, early: bool) -> SteadyTest:
        learned = self._combination.direction if self._combination else None
        return SteadyTest(self._settings, self._window, len(self._names), learned, early=early)

    def _mark(self, average: Average) -> None:
        settings, k, dimensions = self._settings, average.k, 2 * int(self._window.usable.sum())
        self._test.mark(average.channels)
        for channel, conventional, subspace in zip(average.channels, *self._average.rho_steady, strict=True):
            channel.doubts = self._problems + ([] if channel.detected else self._backgrounds.problems())
            if channel.detected:
                channel.snr_db = decibels(signal_to_noise(conventional, k))
                channel.trials_needed = max(settings.min_trials - k, 0)
            else:
                focused = signal_to_noise(subspace, k)
                channel.trials_needed = stopping.trials_to_detect(settings, k, focused, dimensions)

    def _decide(self, average: Average, *, over: bool) -> None:
        channel, largest_uv = average.channels[self._deciding], self._test.largest_uv(self._deciding)
        found = steady_stopping.verdict(self._settings, channel, average.k, largest_uv, over=over)
        if found and not self._decided:
            self._decided = True
            self._send_decision(average, average.block, average.k, found, channel.doubts)

    def _send_decision(
        self, of: Average | Stimulus, block: int | None, k: int, outcome: Outcome, doubts: Sequence[str] = ()
    ) -> None:
        decision = Decision(
            condition=of.condition,
            label=of.label,
            k=k,
            block=block,
            verdict=outcome.verdict,
            p100=None,
            channel=self._names[self._deciding],
            detected=bool(self._test.detected[self._deciding]),
            p_value=float(self._test.p_values[self._deciding]),
            detail=outcome.detail,
            doubts=list(outcome.causes or doubts),
        )
        self._log.send(decision)
