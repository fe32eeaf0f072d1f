"""The spatial frequency at which the steady-state response falls to zero.

The curve is a level top, then a fall that is straight against the logarithm of spatial frequency (Bach) or
against the frequency itself (Norcia). Every curve on a grid is weighed by how well it fits, which gives the
limit's posterior distribution. A point may lie far below the curve if the response recovers at a finer one:
that is a notch, or the rise from the coarsest patterns, and no limit.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from streamer.analysis.decision.steady_detection import joined
from streamer.capacity import FEWEST_PATTERNS
from streamer.inputs import Floats
from streamer.messages import SpatialLimit

# Whatever `--alpha` is, a limit needs a response at this level. Its test weighs the clearest patterns most.
_LARGEST_P, _PATTERN_WEIGHT = 0.005, 0.3
# The priors below trade the error against how often the interval holds, as tests.benchmarks.steady counts.
# Equally likely: limits up to so many times the finest pattern; falls of 1.2 to 4.3 octaves, most near 2.3;
# and tops, as a share of the largest amplitude.
_BEYOND, _LIMITS = 32.0, 140
_FALL_OCTAVES = 2.3 * np.exp(0.4 * special.ndtri((np.arange(9) + 0.5) / 9))
_TOPS = np.geomspace(0.6, 1.3, 12)
_LINEAR_PRIOR = 0.25
# Some curves trail away: the chance of that, the share of the top at the limit, and the octaves to halve it.
_TAIL_PRIOR, _TAIL, _TAIL_OCTAVES = 0.2, 0.2, 2.0
# A curve misses its points by this share of the top, however long they are measured.
_MISFIT = 0.05
# The chance that a point lies anywhere below the curve, if a finer one is larger and has surely recovered to
# this share of the largest amplitude; and the chance that it lies anywhere at all.
_DIP, _RECOVERED, _WILD = 0.2, 0.2, 0.01
# An interval that reaches further than this many times the finest pattern has seen no fall.
_FURTHEST = 7.0


@dataclass(frozen=True, slots=True)
class Point:
    """One condition. `measured_uv` still holds the noise, and `error_uv` is its standard error."""

    cpd: float
    p_value: float
    measured_uv: float
    noise_uv: float
    error_uv: float

    @property
    def floor_uv(self) -> float:
        """What noise alone measures, on average."""
        return math.sqrt(max(self.noise_uv**2 - self.error_uv**2, 0.0))

    def corrected_uv(self, errors: float = 0.0) -> float:
        """The amplitude without the noise, had the measurement been so many standard errors higher."""
        # By chance the measurement may lie far below the noise, which is no proof of a smaller response.
        least_uv = self.floor_uv if errors > 0 else 0.0
        root_uv = max(max(self.measured_uv, least_uv) + errors * self.error_uv, 0.0)
        return math.sqrt(max(root_uv**2 + (self.error_uv**2 if errors else 0.0) - self.noise_uv**2, 0.0))


def spatial_limit(label: str | None, points: list[Point], alpha: float) -> SpatialLimit:
    """The limit of one label's patterns, or why there is none."""
    cpds = sorted({point.cpd for point in points})
    seen = max((point.cpd for point in points if point.p_value <= alpha / len(points)), default=None)
    bound = f" The limit is at least {seen:g} cycles a degree." if seen else ""
    if len(cpds) < FEWEST_PATTERNS:
        text = f"A limit needs {FEWEST_PATTERNS} spatial frequencies, and there are blocks of {len(cpds)}."
        return SpatialLimit(label, None, None, text + bound, seen)
    if joined([point.p_value for point in points], _PATTERN_WEIGHT) > min(alpha, _LARGEST_P):
        text = "The response is too weak for a limit." if seen else "No pattern has shown a response."
        advice = f" If the recording is sound, the limit may lie below {cpds[0]:g} cycles a degree."
        return SpatialLimit(label, None, None, text + (bound or advice), seen)

    octaves = np.linspace(math.log2(cpds[0]), math.log2(_BEYOND * cpds[-1]), _LIMITS)
    largest_uv = max(1e-9, *(point.corrected_uv() for point in points))
    posterior = _posterior(points, octaves, largest_uv)
    chances = posterior.sum(axis=(1, 2, 3))
    quantiles = np.interp((0.025, 0.5, 0.975), np.cumsum(chances) - chances / 2, octaves)
    low, cpd, high = (float(f"{2**each:.4g}") for each in quantiles)
    if high > _FURTHEST * cpds[-1]:
        text = f"The response does not clearly fall up to {cpds[-1]:g} cycles a degree: add finer patterns."
        return SpatialLimit(label, None, None, text + bound, seen)

    text = f"From {len(cpds)} spatial frequencies, {cpds[0]:g} to {cpds[-1]:g} cycles a degree."
    if cpd > cpds[-1]:
        text += " The limit lies beyond the finest, so it is extrapolated."
    elif seen and seen > cpd:
        text += f" A small response trails on to {seen:g}."
    best = posterior[np.abs(octaves - quantiles[1]).argmin()]
    linear, fall, top = np.unravel_index(best.argmax(), best.shape)
    before = np.linspace(_FALL_OCTAVES[fall], 0, 9 if linear else 2)
    before = np.unique(np.minimum(np.r_[np.inf, before], math.log2(cpd / cpds[0])))[::-1]
    heights_uv = largest_uv * _TOPS[top] * _heights(before, _FALL_OCTAVES[fall])[linear]
    fit = [
        (float(f"{x:.4g}"), round(y, 4)) for x, y in zip(cpd / 2**before, heights_uv.tolist(), strict=True)
    ]
    return SpatialLimit(label, cpd, (low, high), text, seen, fit)


def _heights(before: Floats, fall: Floats) -> Floats:
    """The share of the top so many octaves before the limit: for the logarithmic fall, and the linear one."""
    return np.clip([before / fall, (1 - 2.0**-before) / (1 - 2.0**-fall)], 0, 1)


def _posterior(points: list[Point], octaves: Floats, largest_uv: float) -> Floats:
    """By limit, kind of fall, its length and the top. It sums to 1."""
    tops_uv = _TOPS * largest_uv
    logs = np.log(np.outer([1 - _TAIL_PRIOR, _TAIL_PRIOR], [1 - _LINEAR_PRIOR, _LINEAR_PRIOR]))
    logs = logs[:, None, :, None, None]
    for point in points:
        before = octaves[:, None] - math.log2(point.cpd)
        plain = _heights(before, _FALL_OCTAVES).swapaxes(0, 1)
        trailing = np.maximum(plain, _TAIL * 2.0 ** (np.minimum(before[:, None], 0) / _TAIL_OCTAVES))
        expected_uv = np.hypot(np.array([plain, trailing])[..., None] * tops_uv, point.floor_uv)
        deviation_uv = np.hypot(point.error_uv, _MISFIT * tops_uv)
        errors = (expected_uv - point.measured_uv) / deviation_uv
        density = np.exp(-0.5 * errors**2) / (math.sqrt(2 * math.pi) * deviation_uv)
        finer_uv = max((each.corrected_uv(-1.5) for each in points if each.cpd > point.cpd), default=0.0)
        if finer_uv > max(point.corrected_uv(), _RECOVERED * largest_uv):
            below = special.ndtr(errors) / (expected_uv + deviation_uv)
            density = (1 - _DIP) * density + _DIP * below
        logs = logs + np.log(density + _WILD / tops_uv[-1])
    chances: Floats = np.exp(logs - logs.max()).sum(axis=0)
    return chances / chances.sum()
