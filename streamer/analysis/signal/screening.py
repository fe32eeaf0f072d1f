"""Rejects a trial for its signal: a faulty electrode, or too large a swing."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import fields
from statistics import median, median_low

import numpy as np
from numba import uintp
from numpy.typing import NDArray

from streamer.analysis.jit import inner, kernel
from streamer.analysis.refusal import Refusal, Warn
from streamer.analysis.signal.derivation import Derivation
from streamer.analysis.signal.epochs import Epoch
from streamer.errors import listing
from streamer.inputs import Floats
from streamer.messages import Quality

SOUND, NON_FINITE, RAILED, FLAT = range(4)
_REASONS = {
    NON_FINITE: ("non_finite", "has values that are no numbers"),
    RAILED: ("railed", "is at its rail"),
    FLAT: ("flat", "is flat"),
}

# No amplifier is this quiet, unless its numbers are in a larger unit.
FLAT_UV = 0.05
_BEYOND_ANY_AMPLIFIER_UV = 1e30
_RAILED_S = 0.02
_STUCK_S = 0.1
# A noiseless test signal also holds still at its lowest value. It is small, and changes direction rarely.
_TEST_SIGNAL_TURNS = 10
_TEST_SIGNAL_UV = 100.0
# So does a small signal that spans only so many of the converter's steps, as one beside the reference may.
_COARSE_STEPS = 64
# Peak to peak, scalp EEG lies well within this.
_PLAUSIBLE_UV = (0.5, 3000.0)
# A number of samples and, for each row, the sum of their sizes and how many repeat the one before.
Tally = tuple[int, Floats]


class Screening:
    """The checks of one amplifier's trials. Each raises a Refusal."""

    def __init__(self, derivation: Derivation, rate_hz: float, reject_uv: float, warn: Warn) -> None:
        self._derivation, self._rate_hz, self._reject_uv, self._warn = derivation, rate_hz, reject_uv, warn
        self._swings_uv: deque[float] = deque(maxlen=9)
        self._zeroed: set[int] = set()

    def dead_channels(self, electrodes: Floats, head: Tally | None = None) -> list[int]:
        """The analysed channels that count as zero. A fault in one that is needed refuses the trial."""
        faults = screen(electrodes, self._rate_hz, head).tolist()
        if any(faults):
            return self._despite(faults, electrodes)
        self._warn("electrodes", None)
        return []

    def check_swing(self, epoch: Epoch) -> None:
        """Refuse a trial that swings too far where it is needed. Any other such channel is set to zero.

        A pooled mixture may make do with half its channels.
        """
        _measure_swings(epoch.filtered, swings := np.empty(len(epoch.filtered)))
        swings_uv, limit_uv, derivation = swings.tolist(), self._reject_uv or math.inf, self._derivation
        self._swings_uv.append(swings_uv[-1 if derivation.is_pooled else derivation.deciding])
        if max(swings_uv) <= limit_uv:
            return
        largest_uv = max(swings_uv[row] for row in derivation.needed)
        if derivation.is_pooled:
            largest_uv = max(median_low([each for each in swings_uv[:-1] if each] or [0.0]), swings_uv[-1])
        if largest_uv > limit_uv:
            name = derivation.published[swings_uv.index(largest_uv)]
            raise Refusal("large", f"{name} swings by {largest_uv:.0f} µV; --reject-uv is {limit_uv:g}.")
        if not derivation.is_pooled:
            rows = np.flatnonzero(swings > limit_uv).tolist()
            for part in fields(epoch):
                getattr(epoch, part.name)[rows] = 0.0
            self._zeroed.update(rows)
            names = listing(derivation.published[row] for row in sorted(self._zeroed))
            self._warn("zeroed", f"A channel counts as zero in trials where it exceeds --reject-uv: {names}.")

    def unit_warning(self, stream: str, quality: Sequence[Quality]) -> str | None:
        """Words for a unit that is missing, or that makes the EEG far too small or too large."""
        swing_uv = 0.0
        if self._swings_uv:
            swing_uv = median(self._swings_uv)
        elif quality:
            swing_uv = 5 * median(each.noise_uv or 0.0 for each in quality)
        if swing_uv > 1e-9 and not _PLAUSIBLE_UV[0] < swing_uv < _PLAUSIBLE_UV[1]:
            size = "small" if swing_uv < 1 else "large"
            return (
                f"The signal is far too {size} for EEG, so its unit may be wrong. "
                "Give the unit of the recorded numbers with --unit V, mV, uV or nV."
            )
        if units := self._derivation.unknown_units:
            named = f"the unknown unit {listing(units)}" if any(units) else "no unit"
            return f"{stream!r} gives {named}, so µV is assumed. If that is wrong, give --unit."
        return None

    def _despite(self, faults: list[int], electrodes: Floats) -> list[int]:
        """Let pass are a constant reference, and an electrode that does not decide."""
        derivation = self._derivation
        needed = set(derivation.reference) | set(derivation.members[derivation.deciding])
        if derivation.is_pooled and not all(any(faults[m] for m in each) for each in derivation.members):
            needed = set(derivation.reference)
        faulty = [electrode for electrode, fault in enumerate(faults) if fault]
        for electrode in sorted(faulty, key=faults.__getitem__):
            swing_uv = float(np.ptp(electrodes[electrode])) if faults[electrode] == FLAT else np.inf
            is_zero_reference = swing_uv == 0 and electrode not in derivation.members[derivation.deciding]
            if electrode in needed and not is_zero_reference:
                reason, words = _REASONS[faults[electrode]]
                if 0 < swing_uv < FLAT_UV:
                    self._swings_uv.append(swing_uv)
                raise Refusal(reason, f"{derivation.electrodes[electrode]} {words}.")
        names = listing(derivation.electrodes[electrode] for electrode in faulty)
        self._warn("electrodes", f"Flat, railed or without numbers, and counted as zero: {names}.")
        return [i for i, members in enumerate(derivation.members) if any(faults[m] for m in members)]


@kernel
def _measure_swings(waves: Floats, swings: Floats) -> None:
    for row in range(len(waves)):
        low = high = waves[row, 0]
        for i in range(waves.shape[1]):
            low, high = min(low, waves[row, i]), max(high, waves[row, i])
        swings[row] = high - low


def tally(electrodes: Floats, count: int) -> Tally:
    """Of the first samples, so that `screen` need not read them again."""
    _tally(electrodes, 0, count, sums := np.zeros((len(electrodes), 2)))
    return count, sums


def screen(electrodes: Floats, rate_hz: float, head: Tally | None = None) -> NDArray[np.int64]:
    """For each row: NON_FINITE, FLAT (wholly, or stuck for a while), RAILED (held at an extreme) or SOUND."""
    faults = np.zeros(len(electrodes), dtype=np.int64)
    first, sums = head or (0, np.zeros((len(electrodes), 2)))
    _tally(electrodes, first, electrodes.shape[1], sums)
    _screen(electrodes, sums, rate_hz, faults)
    return faults


@kernel
def _tally(electrodes: Floats, first: int, end: int, sums: Floats) -> None:
    for row in range(len(electrodes)):
        wave = electrodes[row]
        total, held = 0.0 if first else abs(wave[0]), 0
        for i in range(max(first, 1), end):
            total += abs(wave[uintp(i)])
            held += wave[uintp(i)] == wave[uintp(i - 1)]
        sums[row, 0] += total
        sums[row, 1] += held


@kernel
def _screen(electrodes: Floats, sums: Floats, rate_hz: float, faults: NDArray[np.int64]) -> None:
    for row in range(len(electrodes)):
        wave, total, held = electrodes[row], sums[row, 0], sums[row, 1]
        if not total < _BEYOND_ANY_AMPLIFIER_UV:
            faults[row] = NON_FINITE
            continue
        low = high = wave[0]
        for value in wave:
            low, high = min(low, value), max(high, value)
            # Most rows are cleared within a few samples.
            if held < 4 and high - low >= FLAT_UV:
                break
        if high - low < FLAT_UV:
            faults[row] = FLAT
        elif held >= 4:
            faults[row] = _held_fault(wave, low, high, rate_hz)


@inner
def _held_fault(wave: Floats, low: float, high: float, rate_hz: float) -> int:
    run, longest, at_rail, turns, direction, finest = 1, 1, 0, 0, 0.0, math.inf
    for i in range(1, len(wave)):
        change = wave[i] - wave[i - 1]
        if change == 0:
            run += 1
            longest = max(longest, run)
            if run >= 3 and (wave[i] == low or wave[i] == high):
                at_rail += 3 if run == 3 else 1
        else:
            turns += change * direction < 0
            run, direction, finest = 1, change, min(finest, abs(change))
    if turns <= _TEST_SIGNAL_TURNS and high - low < _TEST_SIGNAL_UV:
        return SOUND
    is_coarse = high - low < min(_TEST_SIGNAL_UV, _COARSE_STEPS * finest)
    if at_rail >= max(5, math.ceil(_RAILED_S * rate_hz)) and not is_coarse:
        return RAILED
    return FLAT if longest >= _STUCK_S * rate_hz else SOUND
