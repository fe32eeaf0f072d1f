"""What earlier trials say of the next one: its likely shift, and whether it holds a response at all.

A trial's shift from the template is Gaussian, with a centre that may drift or jump and a spread that is
unknown. Both are tracked on a grid, so that a jump is followed as soon as the evidence outweighs its odds.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamer.analysis.jit import kernel
from streamer.analysis.loops import add_scaled, dot
from streamer.inputs import Floats

REACH_MS = 64
# The shifts that a trial may have, 1 ms apart.
SHIFTS_MS = np.arange(-REACH_MS, REACH_MS + 1.0)
_CENTRE_STEP_MS = 2
_CENTRES_MS = _CENTRE_STEP_MS * np.arange(-22.0, 23.0)
_SPREADS_MS = np.array([1.0, 2.0, 3.5, 6.0, 9.0, 13.0, 18.0])
# Before any evidence the spread is log-normal. Too wide a start costs less than too narrow a one.
_USUAL_SPREAD_MS, _SPREAD_LOG_SD = 9.0, 0.6
_JUMP_SD_MS = 15.0
# Chances in one trial.
_JUMP, _DRIFT, _NEW_SPREAD, _STRAY = 0.001, 0.00125, 0.002, 0.002
_VANISH, _RETURN = 0.002, 0.05
# No single trial can rule a centre out, or bring on a jump.
_LEAST_LIKELIHOOD = 1e-6
# The template is moved when the centre is this far from it, so that the grid never runs out.
_MOST_OFFSET_MS = 8.0


def _gaussian(distance: Floats) -> Floats:
    density = np.exp(-0.5 * distance**2)
    return density / density.sum(axis=-1, keepdims=True)


@cache
def _tables() -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The first state, the moves of spread and of centre, and the chance of each shift in each state.

    That is a stretch of its spread's bell, times its scale: a whole table would not stay in the CPU's cache.
    """
    spreads = _gaussian(np.log(_SPREADS_MS / _USUAL_SPREAD_MS) / _SPREAD_LOG_SD)
    spread_moves = (1 - _NEW_SPREAD) * np.eye(len(spreads)) + _NEW_SPREAD * spreads[:, None]
    apart_ms = _CENTRES_MS - _CENTRES_MS[:, None]
    moves = _JUMP * _gaussian(apart_ms / _JUMP_SD_MS) + _DRIFT * (np.abs(apart_ms) == _CENTRE_STEP_MS)
    moves += np.diag(1 - moves.sum(axis=1))
    far_ms = REACH_MS + _CENTRES_MS[-1]
    # Tinier numbers would slow the arithmetic down.
    bells = np.maximum(_gaussian(np.arange(-far_ms, far_ms + 1) / _SPREADS_MS[:, None]), 1e-30)
    stretches = sliding_window_view(bells, len(SHIFTS_MS), axis=1)[:, ::-_CENTRE_STEP_MS]
    scales = np.ascontiguousarray((1 - _STRAY) / stretches.sum(axis=2))
    return np.outer(spreads, _gaussian(_CENTRES_MS / _CENTRE_STEP_MS)), spread_moves, moves, bells, scales


class Prior:
    """For each channel, `shifts` is the chance of each of SHIFTS_MS, and `presence` that of a response."""

    def __init__(self, n_channels: int) -> None:
        first, self._spread_moves, self._centre_moves, self._bells, self._scales = _tables()
        self._state = np.tile(first, (n_channels, 1, 1))
        self.shifts = np.empty((n_channels, len(SHIFTS_MS)))
        self.centre_ms = np.zeros(n_channels)
        self.presence = np.full(n_channels, 1 - _VANISH)
        _predict(self._state, self._bells, self._scales, self.shifts, self.centre_ms)

    def update(self, likelihood: Floats, presence: Floats) -> dict[int, float]:
        """Take in a trial. Gives, for channels whose centre has strayed, how far to delay the template."""
        _weigh(self._state, self._bells, self._scales, likelihood)
        self._state = state = self._spread_moves @ self._state @ self._centre_moves
        self.presence = _RETURN + presence * (1 - _VANISH - _RETURN)
        _predict(state, self._bells, self._scales, self.shifts, self.centre_ms)
        centres_ms, delays_ms = self.centre_ms.tolist(), {}
        for channel, centre_ms in enumerate(centres_ms):
            if abs(centre_ms) > _MOST_OFFSET_MS:
                steps = round(centre_ms / _CENTRE_STEP_MS)
                state[channel] = np.roll(state[channel], -steps, axis=1)
                delays_ms[channel] = float(steps * _CENTRE_STEP_MS)
                self.centre_ms[channel] -= delays_ms[channel]
        if delays_ms:
            _predict(state, self._bells, self._scales, self.shifts, np.empty(len(state)))
        return delays_ms


@kernel
def _weigh(states: Floats, bells: Floats, scales: Floats, likelihoods: Floats) -> None:
    n_shifts, n_centres = likelihoods.shape[1], states.shape[2]
    for channel in range(len(states)):
        state, likelihood, stray, total = states[channel], likelihoods[channel], _LEAST_LIKELIHOOD, 0.0
        for j in range(n_shifts):
            stray += likelihood[j] * _STRAY / n_shifts
        for spread in range(len(bells)):
            for centre in range(n_centres):
                start = (n_centres - 1 - centre) * _CENTRE_STEP_MS
                state[spread, centre] *= stray + scales[spread, centre] * dot(
                    bells[spread], start, likelihood, 0, n_shifts
                )
                total += state[spread, centre]
        for spread in range(len(bells)):
            for centre in range(n_centres):
                state[spread, centre] /= total


@kernel
def _predict(states: Floats, bells: Floats, scales: Floats, shifts: Floats, centres_ms: Floats) -> None:
    n_centres = states.shape[2]
    for channel in range(len(states)):
        chances, centre_ms = shifts[channel], 0.0
        for j in range(len(chances)):
            chances[j] = _STRAY / len(chances)
        for spread in range(len(bells)):
            for centre in range(n_centres):
                chance, start = states[channel, spread, centre], (n_centres - 1 - centre) * _CENTRE_STEP_MS
                add_scaled(chances, chance * scales[spread, centre], bells[spread], start)
                centre_ms += chance * (centre - n_centres // 2) * _CENTRE_STEP_MS
        centres_ms[channel] = centre_ms
