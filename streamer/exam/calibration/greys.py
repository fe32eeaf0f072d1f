"""A display's gamma and luminance, from a light meter's readings of a few greys."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from streamer.errors import UserError
from streamer.exam.rigs import RANGES
from streamer.inputs import Floats

LEVELS = (255, 224, 192, 160, 128, 96, 64, 0)
# Of the span from black to white: how far a reading may lie from the fitted curve.
_MOST_MISFIT = 0.05


@dataclass(frozen=True)
class Greys:
    """`readings` are in cd/m², one for each of LEVELS."""

    readings: tuple[float, ...]
    gamma: float

    def curve(self, levels: ArrayLike) -> Floats:
        white, black = self.readings[0], self.readings[-1]
        return black + (white - black) * (np.asarray(levels) / 255) ** self.gamma

    @property
    def luminance(self) -> float:
        """Of the background, which lies half-way between black and white."""
        return (self.readings[0] + self.readings[-1]) / 2

    @property
    def contrast(self) -> float:
        return (self.readings[0] - self.readings[-1]) / (2 * self.luminance)


def fit_greys(readings: tuple[float, ...]) -> Greys:
    def misfit(gamma: float) -> Floats:
        return Greys(readings, gamma).curve(LEVELS) - readings

    if readings[0] <= 2 * readings[-1] or readings[0] < 1:
        raise UserError(
            f"White reads {readings[0]:g} and black {readings[-1]:g}. The meter missed the field."
        )
    best = minimize_scalar(lambda gamma: np.sum(misfit(gamma) ** 2), bounds=RANGES["gamma"], method="bounded")
    errors = np.abs(misfit(best.x))
    if errors.max() > _MOST_MISFIT * (readings[0] - readings[-1]):
        raise UserError(
            f"No gamma fits the readings; that of grey {LEVELS[errors.argmax()]} is furthest off. "
            "Look for a slip in typing, and turn off the monitor's dynamic contrast."
        )
    return Greys(readings, round(float(best.x), 2))
