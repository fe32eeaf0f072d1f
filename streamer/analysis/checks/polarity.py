"""Which way up the EEG is. A wave's shape cannot tell, but a blink makes the forehead positive.

Each blink is a vote. The votes for either answer add up, and those against it take more away.
"""

import numpy as np

from streamer.analysis.checks.blinks import STEP_S, BlinkLead
from streamer.messages import Polarity

# The constants trade decisions against wrong ones, as tests.benchmarks.checks counts them.
_DECIDED, _SUSPECTED = 4.0, 1.5
# Five unprompted blinks decide on the forehead. Elsewhere it takes nine, as other bumps pass for them there.
FOREHEAD_VOTE, OTHER_VOTE = 0.85, 0.45
_AGAINST_UNPROMPTED = 3.0
_LARGEST_BLINK_UV, _APART_S = 800.0, 0.3
# A cue's blink peaks in this time after it. It is a whole vote if it outdoes any opposite bump by this much.
CUED_S, _CUED_UV, _CUED_SPREADS = (0.15, 1.0), 12.0, 1.5
# Smoothing leaves a blink of 40 µV about 30. Noise often gives less than this.
_LEAST_CUED_UV = 18.0


class Votes:
    """`polarity` stays as it is until the other answer has enough votes."""

    def __init__(self) -> None:
        self.polarity: Polarity | None = None
        self._scores: dict[Polarity, float] = {"confirmed": 0.0, "reversed": 0.0}

    @property
    def is_suspect(self) -> bool:
        """Whether the first blinks look reversed, so that a decision should wait for more."""
        return self.polarity is None and self._scores["reversed"] > _SUSPECTED

    def add(self, vote: float, *, is_cued: bool) -> None:
        """A positive vote is for the right way up."""
        backed: Polarity = "confirmed" if vote > 0 else "reversed"
        for answer, score in self._scores.items():
            change = abs(vote) if answer == backed else -abs(vote) * (1.0 if is_cued else _AGAINST_UNPROMPTED)
            self._scores[answer] = min(max(score + change, 0.0), _DECIDED)
        if self._scores[backed] == _DECIDED:
            self.polarity = backed


def unprompted(eyes: BlinkLead, first: int, end: int) -> list[int]:
    """The steps between these two at which a blink peaks."""
    sizes_uv, reach = np.abs(eyes.heights_uv), round(_APART_S / STEP_S)
    steps = first + np.flatnonzero(sizes_uv[first:end] > eyes.threshold_uv)
    return [
        step
        for step in steps.tolist()
        if _LARGEST_BLINK_UV > sizes_uv[step] == sizes_uv[max(step - reach, 0) : step + reach].max()
    ]


def cued(eyes: BlinkLead, first: int, end: int) -> tuple[int, float]:
    """The step of the largest bump between these two, and its vote."""
    heights_uv = eyes.heights_uv[first:end]
    excess_uv = float(heights_uv.max() + heights_uv.min())
    vote = min(max(excess_uv / max(_CUED_UV, _CUED_SPREADS * eyes.spread_uv), -1.0), 1.0)
    largest = int(np.abs(heights_uv).argmax())
    return first + largest, vote if abs(heights_uv[largest]) > _LEAST_CUED_UV else 0.0
