"""When a steady-state block is looked at, how `--alpha` is shared among the looks, and the verdict."""

import math
from dataclasses import dataclass

import numpy as np

from streamer.analysis.averaging.steady_lines import BlockSpectrum, Complexes
from streamer.analysis.decision import steady_detection
from streamer.analysis.decision.absence import ONE_SIDED_95
from streamer.analysis.decision.detection import Evidence
from streamer.analysis.decision.stopping import Outcome, undetected
from streamer.analysis.signal.windows import SteadyWindow
from streamer.inputs import Floats
from streamer.messages import AverageChannel
from streamer.results.problems import PROBLEMS
from streamer.settings import Settings

# Shares of alpha. Looks before `--min-trials` cannot stop a block, and only show a strong response early.
_BEFORE_MIN_TRIALS = 0.03
# Those from there on have this much, if the block's length is known, if it is not, and if blocks are pooled.
_KNOWN, _UNKNOWN, _POOLED = 0.12, 0.5, 0.8
# From one look to the next, the trials grow by these factors: before `--min-trials`, and after.
_GROWTH = (1.6, 1.25)
# Real noise comes in bursts, so p is raised to these powers: a channel's, and the mixture's. They bring the
# false alarms at rest down to alpha, as tests.benchmarks.steady counts them.
_DISCOUNT, _MIXTURE_DISCOUNT = 0.95, 0.85


@dataclass(frozen=True, slots=True)
class Powers:
    """Harmonics by channels: the mean of the trials in µV, and the noise's power in that."""

    means: Complexes
    noise: Floats


class SteadyTest(Evidence):
    """A p value is the smallest so far of a look's own over its share. The last look has what is left.

    With `--combine` the last channel is the mixture, and its p value is that of all the others together.
    `learned` are weights for them that owe nothing to this block.
    """

    def __init__(
        self,
        settings: Settings,
        window: SteadyWindow,
        n_channels: int,
        learned: Floats | None,
        *,
        early: bool,
    ) -> None:
        super().__init__(n_channels, settings.alpha)
        self.spectrum = BlockSpectrum(window, n_channels)
        self._settings, self._learned = settings, learned
        self._weights = steady_detection.harmonic_weights(window.usable)
        self._shares = _shares(settings, window.after_s) if early else {}
        self._discounts = np.r_[
            np.full(n_channels - 1, _DISCOUNT), _MIXTURE_DISCOUNT if settings.combine else _DISCOUNT
        ]
        self._left = 1.0
        self._powers: tuple[int, Powers] | None = None

    def look_if_due(self) -> None:
        """Call it after each trial."""
        if self.spectrum.k == self._settings.max_trials:
            self.last_look()
        elif share := self._shares.get(self.spectrum.k):
            self._look(share)

    def last_look(self) -> Powers | None:
        """Spend what is left. Gives the powers of all that has been added, if that is enough for a test."""
        if self._powers is None or self._left or self._powers[0] != self.spectrum.k:
            self._look(self._left)
        return self._powers[1] if self._powers else None

    def largest_uv(self, channel: int) -> float:
        """The amplitude beyond which every harmonic was ruled out at the latest look."""
        if self._powers is None:
            return math.inf
        means, noise = self._powers[1].means[:, channel], self._powers[1].noise[:, channel]
        return float((np.abs(means) + ONE_SIDED_95 * np.sqrt(noise / 2)).max())

    def _look(self, share: float) -> None:
        found = self.spectrum.lines()
        if not (harmonics := [lines for lines in found if lines]):
            return
        p_values, noise = map(np.array, zip(*map(steady_detection.each_channel, harmonics), strict=True))
        means, is_tested = self.spectrum.means(), np.array([lines is not None for lines in found])
        # A harmonic that cannot be tested counts as noise alone.
        noises = np.abs(means) ** 2
        noises[is_tested] = noise * [[lines.plain_noise] for lines in harmonics]
        self._powers = self.spectrum.k, Powers(means, noises)
        if self._settings.combine:
            p_values[:, -1] = [
                steady_detection.all_channels(lines, lines.amplitudes[:-1], self._learned)
                for lines in harmonics
            ]
        if share:
            p_values = steady_detection.joined(p_values, self._weights[is_tested])
            self.weigh(np.log(share / p_values**self._discounts))
            self._left -= share


def _shares(settings: Settings, trial_s: float) -> dict[int, float]:
    """The share of alpha at each count of trials before the last."""
    known_s = None if settings.pool_blocks else settings.duration
    last = min(settings.max_trials, math.floor(known_s / trial_s + 0.05) if known_s else math.inf)
    least = min(settings.min_trials, last)
    later = _POOLED if settings.pool_blocks else _KNOWN if known_s else _UNKNOWN
    before = {round(least / _GROWTH[0] ** n) for n in range(1, 5)} - {0, 1, 2, least}
    after = {k for n in range(100) if (k := round(least * _GROWTH[1] ** n)) < last}
    return {k: total / len(ks) for ks, total in ((before, _BEFORE_MIN_TRIALS), (after, later)) for k in ks}


def verdict(
    settings: Settings, channel: AverageChannel, k: int, largest_uv: float, *, over: bool
) -> Outcome | None:
    """The verdict after `k` accepted trials. None means go on, unless the block is `over`."""
    is_last = over or k >= settings.max_trials
    if channel.detected and channel.doubts:
        return (
            Outcome("limit", f"The response is in doubt: {PROBLEMS[channel.doubts[0]].advice}")
            if is_last
            else None
        )
    if channel.detected and (is_last or k >= settings.min_trials):
        return Outcome("converged", f"A response was detected in {k} trials (p = {channel.p_value:.2g}).")
    if not is_last:
        return None
    if k >= min(settings.min_trials, settings.max_trials):
        return undetected(settings, "response", channel.doubts, largest_uv)
    text = f"No response was detected by the block's end, in {k} trials."
    return Outcome("limit", f"{text} That is fewer than --min-trials, so a weak one may have been missed.")
