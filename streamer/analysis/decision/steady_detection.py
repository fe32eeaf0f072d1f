"""Whether a steady-state response is there: each harmonic's line against the lines around it.

One channel has the F test, and several together have Wilks' Λ, which allows for having chosen their best
mixture. Both are taken over the shapes that the noise may have. The harmonics' p values are then joined.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from streamer.analysis.averaging.steady_lines import Complexes, Lines
from streamer.analysis.decision.steady_noise import noise_levels
from streamer.inputs import Floats

# Each further dimension costs power, and needs this many neighbours to show its noise.
_LINES_A_DIMENSION, _MOST_DIMENSIONS = 4, 16
# A direction with less than this share of the largest one's power is a dependence among the channels.
_DEPENDENT = 1e-9
_SMALLEST_P = 1e-250
# The second harmonic is often as clear as the first. Later ones count less, for they mostly add noise.
_LATER_HARMONICS = 0.5


def harmonic_weights(usable: NDArray[np.bool_]) -> Floats:
    """For joining the p values of the harmonics that are not on the mains."""
    return _LATER_HARMONICS ** np.maximum(np.flatnonzero(usable) - 1, 0)


def joined(p_values: ArrayLike, weights: ArrayLike = 1.0) -> Floats:
    """Independent p values, along the first axis, as one. Lancaster's method: Fisher's, with weights."""
    values = np.clip(p_values, _SMALLEST_P, 1.0)
    shapes = np.broadcast_to(weights, len(values))
    total = special.gammainccinv(shapes, values.T).sum(axis=-1)
    return np.maximum(special.gammaincc(shapes.sum(), total), _SMALLEST_P)


def each_channel(lines: Lines) -> tuple[Floats, Floats]:
    """The p values, and the noise's power in the harmonic's line in µV²."""
    powers = np.abs(lines.amplitudes) ** 2
    count, total = powers.shape[1] - 1, powers[:, 1:].sum(axis=1)
    chances, levels = noise_levels(lines, powers[:, 1:])
    ratios = powers[:, :1] / (np.maximum(total[:, None], 1e-30) * levels)
    return (chances * (1 + ratios) ** -count).sum(axis=1), total / count * (chances * levels).sum(axis=1)


def all_channels(lines: Lines, amplitudes: Complexes, learned: Floats | None) -> float:
    """The p value of these channels together. `learned` weights, from other data, count as half of it."""
    if learned is None or not (first := learned @ amplitudes)[1:].any():
        return _wilks(lines, _principal(amplitudes))
    # What the learned mixture leaves unexplained is independent of it.
    power = np.vdot(first[1:], first[1:]).real
    others = np.delete(amplitudes, np.argmax(np.abs(learned) * np.linalg.norm(amplitudes, axis=1)), axis=0)
    others = others - np.outer((others[:, 1:] @ first[1:].conj()).real / power, first)
    others[:, 0] /= np.sqrt(1 + abs(first[0]) ** 2 / power / 2)
    own = _wilks(lines, first[None])
    return float(joined([own, _wilks(lines, others, 1)])) if len(others := _principal(others)) else own


def _principal(amplitudes: Complexes) -> Complexes:
    """The largest principal components. Channels count alike, and dead or dependent ones drop out.

    The choice treats the harmonic's line like any other, so the test stays exact: Läuter's argument.
    """
    sizes = np.linalg.norm(amplitudes, axis=1)
    scaled = amplitudes[sizes > 0] / sizes[sizes > 0, None]
    if not len(scaled):
        return scaled
    _, values, rows = np.linalg.svd(np.hstack([scaled.real, scaled.imag]), full_matrices=False)
    size = amplitudes.shape[1]
    most = min(max((size - 1) // _LINES_A_DIMENSION, 1), _MOST_DIMENSIONS)
    rows = rows[values**2 > _DEPENDENT * values[0] ** 2][:most]
    return rows[:, :size] + 1j * rows[:, size:]


def _wilks(lines: Lines, amplitudes: Complexes, regressed: int = 0) -> float:
    """A line's real and imaginary parts are two observations, for the head conducts without delay."""
    dimensions, own, beside = len(amplitudes), amplitudes[:, 0], amplitudes[:, 1:]
    if not dimensions:
        return 1.0
    scatter = (beside @ beside.conj().T).real + 1e-12 * np.vdot(amplitudes, amplitudes).real * np.eye(
        dimensions
    )
    parts = np.column_stack([own.real, own.imag])
    best = np.linalg.solve(scatter, parts)
    # A false alarm would come from the mixture that fits best, so it is that noise whose shape matters.
    chances, levels = noise_levels(lines, np.abs((best @ [1, -1j]) @ beside)[None] ** 2)
    likely = chances > 1e-9
    ratios = np.maximum(np.linalg.eigvalsh(parts.T @ best), 0)[:, None] / levels[likely]
    root = (1 + ratios).prod(axis=0) ** -0.5
    freedom = 2 * beside.shape[1] - regressed - dimensions + 1
    return float(chances[likely] @ special.betainc(freedom, dimensions, root))
