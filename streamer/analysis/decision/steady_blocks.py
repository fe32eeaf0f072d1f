"""What the finished blocks of one steady-state condition add up to.

Blocks may have any phase, so their powers are added. A sweep's steps are too short to show much by
themselves. Where their phases agree, they are therefore averaged first, and their scatter is the noise.
They agree by the marker if the flicker begins anew at each step or sweep, and by the clock if it runs on.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import special

from streamer.analysis.averaging.moments import Moments
from streamer.analysis.averaging.steady_lines import Complexes
from streamer.analysis.decision.spatial_limit import Point
from streamer.analysis.decision.steady_detection import harmonic_weights, joined
from streamer.analysis.signal.windows import STEP_S, SteadyWindow
from streamer.inputs import Floats
from streamer.messages import PhaseFrom

# Fewer steps say too little of their scatter.
_FEWEST_STEPS = 3
# Phases agree if the averages keep this share of the power that the steps have beyond their noise.
_KEPT_SHARE = 0.5
# The clock must keep this many times what the marker does, or noise would have two chances.
_CLOCK_GAIN = 2.0


@dataclass(frozen=True, slots=True)
class Finished:
    """One block, by harmonic that is not on the mains: its mean in µV, and the noise's power in that.

    `scale_error` is relative.
    """

    k: int
    p_value: float
    harmonics: Complexes
    noise: Floats
    scale_error: float


class Blocks:
    """Powers count by the block's trials, and the variance by their square."""

    def __init__(self, window: SteadyWindow, cpd: float | None) -> None:
        self.window, self.cpd = window, cpd
        self.count = self.k = 0
        self._surprise = self._variance = 0.0
        self._powers, self._noises = np.zeros((2, window.usable.sum()))
        self._steps: dict[PhaseFrom, Moments] = {"marker": Moments(), "clock": Moments()}

    def add(self, block: Finished, onset_s: float) -> None:
        power = np.abs(block.harmonics) ** 2
        self.count, self.k = self.count + 1, self.k + block.k
        self._surprise -= math.log(block.p_value)
        self._powers += block.k * power
        self._noises += block.k * block.noise
        self._variance += block.k**2 * float(power @ block.noise / max(power.sum(), 1e-30))
        turns = self.window.frequencies_hz[self.window.usable] * onset_s
        self._steps["marker"].add(block.harmonics)
        self._steps["clock"].add(block.harmonics * np.exp(-2j * np.pi * turns))

    @property
    def are_steps(self) -> bool:
        return self.count >= _FEWEST_STEPS and self.k * self.window.after_s < STEP_S * self.count

    def powers(self, phase_from: PhaseFrom | None) -> tuple[Floats, Floats]:
        """In µV², by harmonic: as measured, and of the noise in that."""
        if phase_from and self.are_steps:
            return np.abs(self._steps[phase_from].mean) ** 2, self._steps[phase_from].variance_of_mean()
        return self._powers / self.k, self._noises / self.k

    def point(self, phase_from: PhaseFrom | None) -> Point:
        """The root of the power is nearly normal, whatever its size."""
        measured, noise = self.powers(phase_from)
        if phase_from and self.are_steps:
            # Victor and Mast's T²circ for each harmonic.
            p_values = (1 + measured / np.maximum(noise, 1e-30) / (self.count - 1)) ** (1 - self.count)
            p_value = float(joined(p_values, harmonic_weights(self.window.usable)))
            variance = float(measured @ noise) / max(measured.sum(), 1e-30)
        else:
            # Fisher's method.
            p_value, variance = (
                float(special.gammaincc(self.count, self._surprise)),
                self._variance / self.k**2,
            )
        sizes_uv = np.sqrt([measured.sum(), noise.sum(), variance / 2])
        return Point(self.cpd or math.nan, p_value, *sizes_uv.tolist())


def agreeing_phase(conditions: Collection[Blocks]) -> PhaseFrom | None:
    """By what a stimulus program keeps the phase of each pattern's steps, if it does."""

    def beyond_noise(phase_from: PhaseFrom | None) -> float:
        total = 0.0
        for each in conditions:
            if each.are_steps:
                measured, noise = each.powers(phase_from)
                total += each.count * float(((measured - noise) / (each.powers(None)[1] + 1e-30)).sum())
        return total

    by_marker, by_clock, whole = beyond_noise("marker"), beyond_noise("clock"), beyond_noise(None)
    if by_clock > _CLOCK_GAIN * by_marker and by_clock >= _KEPT_SHARE * whole > 0:
        return "clock"
    return "marker" if by_marker >= _KEPT_SHARE * whole else None
