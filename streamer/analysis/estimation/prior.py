"""What earlier trials say of the next one's shift.

A trial's shift from the template is Gaussian, with a centre that may drift or jump and a spread that is
unknown. Both are tracked on a grid, so that a jump is followed as soon as the evidence outweighs its odds.
"""

from functools import cache

import numpy as np

from streamer.analysis.estimation.cosines import MIDDLE, STEP_MS
from streamer.inputs import Floats

REACH_MS = int(STEP_MS * MIDDLE)
# The shifts that a trial may have, 1 ms apart.
SHIFTS_MS = np.arange(-REACH_MS, REACH_MS + 1.0)
_CENTRE_STEP_MS = 2.0
_CENTRES_MS = _CENTRE_STEP_MS * np.arange(-20, 21)
_SPREADS_MS = np.array([1.0, 2.0, 3.5, 6.0, 9.0, 13.0, 18.0])
# Before any evidence the spread is log-normal. Too wide a start costs less than too narrow a one.
_USUAL_SPREAD_MS, _SPREAD_LOG_SD = 9.0, 0.6
_JUMP_SD_MS = 15.0
# Chances in one trial.
_JUMP, _DRIFT, _NEW_SPREAD, _STRAY = 0.001, 0.00125, 0.002, 0.002
# No single trial can rule a centre out, or bring on a jump.
_LEAST_LIKELIHOOD = 1e-6


def _gaussian(distance: Floats) -> Floats:
    density = np.exp(-0.5 * distance**2)
    return density / density.sum(axis=-1, keepdims=True)


@cache
def _tables() -> tuple[Floats, Floats, Floats, Floats]:
    """The first state, the chance of each shift in each state, and the moves of spread and of centre."""
    spreads = _gaussian(np.log(_SPREADS_MS / _USUAL_SPREAD_MS) / _SPREAD_LOG_SD)
    shifts = _gaussian((SHIFTS_MS - _CENTRES_MS[:, None]) / _SPREADS_MS[:, None, None])
    shifts = (1 - _STRAY) * shifts.reshape(-1, len(SHIFTS_MS)) + _STRAY / len(SHIFTS_MS)
    spread_moves = (1 - _NEW_SPREAD) * np.eye(len(spreads)) + _NEW_SPREAD * spreads[:, None]
    apart_ms = _CENTRES_MS - _CENTRES_MS[:, None]
    moves = _JUMP * _gaussian(apart_ms / _JUMP_SD_MS) + _DRIFT * (np.abs(apart_ms) == _CENTRE_STEP_MS)
    moves += np.diag(1 - moves.sum(axis=1))
    return np.outer(spreads, _gaussian(_CENTRES_MS / _CENTRE_STEP_MS)), shifts, spread_moves, moves


class Prior:
    """For each group of channels, `shifts` is the chance of each of SHIFTS_MS, and `centre_ms` their mean."""

    def __init__(self, groups: int) -> None:
        first, self._shifts, self._spread_moves, self._centre_moves = _tables()
        self._state = np.tile(first, (groups, 1, 1))
        self.shifts = self._state.reshape(groups, -1) @ self._shifts
        self.centre_ms: Floats = np.zeros(groups)

    def update(self, likelihoods: Floats) -> None:
        """Take in a trial."""
        state = self._state
        state *= (likelihoods + _LEAST_LIKELIHOOD).dot(self._shifts.T).reshape(state.shape)
        state /= np.add.reduce(state, (1, 2), keepdims=True)
        self._state = state = self._spread_moves @ state @ self._centre_moves
        self.centre_ms = np.add.reduce(state, 1).dot(_CENTRES_MS)
        self.shifts = state.reshape(len(state), -1).dot(self._shifts)
