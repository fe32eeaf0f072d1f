"""The model of a trial: in a few mixtures of the channels, it is a scaled and shifted template in noise.

All of that comes down to one linear filter, whose output is the trial's size. docs/methods.md has the steps.
The constants were chosen on the first people of tests.benchmarks.trials, and are scored on the others.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from streamer.analysis.estimation.cosines import MIDDLE, SHIFTS_MS, Cosines
from streamer.inputs import Floats

FEWEST_TRIALS = 4
_FOLDS, _COMPONENTS = 4, 3
_RIDGE = 0.002
# A response has little power above this, so the mixtures are not chosen by what is there.
_MIXED_HZ = 22.0
# A frequency at which the mean shows nothing is still taken to have this much response, over its noise.
_LEAST_RATIO = 0.1
# A size of 1 is at least this many standard errors of the mean size, so that no scale explodes.
_LEAST_SCALE = 1.5
# The sizes scatter by the noise and by the response's own changes. An error counts those only so far.
_MOST_EXCESS = 1.2


class Mixing(NamedTuple):
    """With --combine: the channels that are mixed, those that see the eyes, and the deciding one."""

    members: NDArray[np.intp]
    eyes: NDArray[np.intp]
    deciding: int


@dataclass(frozen=True)
class TrialModel:
    """Each channel is a group by itself or, with mixing, all are one.

    `filters` are groups by looks by cosines. `errors` are those of a size, and `scale_errors` the relative
    ones of its scale. `curves` are the baseline's trials' own sizes, by groups and shifts, each from filters
    that had not seen it. `waves` are their mean, and `weights` the first mixture, at the deciding
    channel's scale.
    """

    filters: Floats
    errors: Floats
    scale_errors: Floats
    probe_powers: Floats
    curves: Floats
    waves: Floats
    weights: Floats | None


def learn(
    trials: Floats, gains: Floats, cosines: Cosines, mixing: Mixing | None, in_baseline: int
) -> TrialModel:
    """From trials by channels by cosines. The sizes of the first `in_baseline` are to be their `gains`."""
    count, groups = len(trials), 1 if mixing else trials.shape[1]
    # A reversal's two phases may differ, so every fold has both.
    folds = np.arange(count) // min(count // _FOLDS, 2) % _FOLDS
    rows = trials.reshape(count, groups, -1).transpose(1, 2, 0)
    filters, held_out = (
        np.zeros((groups, len(cosines.looks), rows.shape[1])),
        np.empty((groups, len(cosines.looks), count)),
    )
    for fold in range(_FOLDS):
        shifted = (
            _filters(_evened(trials[folds != fold], gains[folds != fold]), cosines, mixing) @ cosines.looks
        )
        own = shifted.reshape(len(shifted), groups, -1).swapaxes(0, 1)
        filters += own / _FOLDS
        held_out[:, :, folds == fold] = own @ rows[:, :, folds == fold]
    sizes, probe_powers = (
        held_out[:, MIDDLE, :in_baseline],
        held_out[:, len(SHIFTS_MS) :].var(axis=2, ddof=1).mean(axis=1),
    )
    own, worth = gains[:in_baseline], gains[:in_baseline] @ gains[:in_baseline]
    scales = sizes @ own / worth
    scatters = (sizes - scales[:, None] * own).std(axis=1, ddof=1)
    scales = np.maximum(scales, _LEAST_SCALE * scatters / np.sqrt(worth)) + 1e-100
    errors = np.clip(scatters, np.sqrt(probe_powers), _MOST_EXCESS * np.sqrt(probe_powers)) / scales + 1e-6
    return TrialModel(
        filters / scales[:, None, None],
        errors,
        scatters / scales / np.sqrt(worth),
        probe_powers / scales**2 + 1e-12,
        held_out[:, : len(SHIFTS_MS), :in_baseline].transpose(2, 0, 1) / scales[:, None],
        np.tensordot(own / worth, trials[:in_baseline], 1) @ cosines.rows,
        _first_mixture(_evened(trials, gains), cosines, mixing) if mixing else None,
    )


def _evened(trials: Floats, gains: Floats) -> Floats:
    """Trials of unlike strengths, as trials of one strength that tell as much of the shape and the noise."""
    if gains.min() == gains.max():
        return trials
    shape = np.tensordot(gains / (gains @ gains), trials, 1)
    noise = trials - gains[:, None, None] * shape
    return np.asarray(noise - noise.mean(axis=0) + np.sqrt(np.mean(gains**2)) * shape)


def _filters(trials: Floats, cosines: Cosines, mixing: Mixing | None) -> Floats:
    """Channels by cosines, at no particular scale."""
    if mixing is None:
        return _matched(trials, cosines, None)
    eye = _eye_potential(trials, cosines, mixing)
    mixtures, gains = _mixtures(trials, cosines, mixing, eye)
    return mixtures.T @ (gains[:, None] * _matched(mixtures @ trials, cosines, eye))


def _matched(trials: Floats, cosines: Cosines, eye: Floats | None) -> Floats:
    """Each row's matched filter: its whitened mean, shrunk where that is mostly noise, and whitened again."""
    deviations = _deviations(trials, cosines)
    white = (trials.mean(axis=0) / deviations) @ cosines.window
    ratios = np.maximum(white**2 @ cosines.even_response * len(trials) / cosines.share - 1, _LEAST_RATIO)
    white *= ratios / (ratios + 1)
    return (white if eye is None else _without(white, eye / deviations)) / deviations


def _deviations(trials: Floats, cosines: Cosines) -> Floats:
    """Of each row's noise at each frequency. The floor is for what a filter has emptied."""
    variances = trials.var(axis=0, ddof=1) @ cosines.even_noise
    floors = 1e-4 * variances.mean(axis=1) + 1e-8 * (trials[0] ** 2).mean(axis=1) + 1e-100
    return np.asarray(np.sqrt(variances + floors[:, None]))


def _mixtures(trials: Floats, cosines: Cosines, mixing: Mixing, eye: Floats | None) -> tuple[Floats, Floats]:
    """The papers' eigenproblem across the channels, and how far each solution is to be trusted."""
    own, count = trials[:, mixing.members], len(trials)
    deviations = _deviations(own, cosines)
    usual = np.sqrt(np.mean(deviations**2 / (deviations**2).mean(axis=1, keepdims=True), axis=0))
    weights = 1 / np.sqrt(1 + (cosines.frequencies_hz / _MIXED_HZ) ** 8)
    mean = own.mean(axis=0)
    residuals = ((own - mean) * (weights / usual)).transpose(1, 0, 2).reshape(len(mean), -1)
    noise = residuals @ residuals.T / ((count - 1) * (weights @ weights))
    noise += np.diag(_RIDGE * noise.diagonal() + 1e-9 * noise.trace() + 1e-100)
    white = (mean * (weights / usual)) @ cosines.window
    white = white if eye is None else _without(white, (eye * weights / usual) @ cosines.window)
    values, vectors = linalg.eigh(count * white @ white.T, noise)
    values, vectors = values[::-1][:_COMPONENTS], vectors.T[::-1][:_COMPONENTS]
    # Noise alone gives eigenvalues up to this. What lies above it is the response's.
    chance = (np.sqrt(len(mean)) + np.sqrt(cosines.share * (weights @ weights))) ** 2
    gains = np.sqrt(1 - chance / np.maximum(values, chance))
    gains[0] = max(gains[0], 0.1)
    mixtures = np.zeros((len(values), trials.shape[1]))
    mixtures[:, mixing.members] = vectors
    return mixtures, gains


def _eye_potential(trials: Floats, cosines: Cosines, mixing: Mixing) -> Floats | None:
    """The forehead's mean, if it holds more than the deciding channel's. No response is larger there."""
    rows = trials[:, [mixing.deciding, *mixing.eyes]] @ cosines.window
    means = rows.mean(axis=0)
    powers = (means**2 - 2 * rows.var(axis=0, ddof=1) / len(trials)).sum(axis=1)
    largest = int(powers.argmax())
    return trials[:, mixing.eyes[largest - 1]].mean(axis=0) if largest and powers[largest] > 0 else None


def _without(rows: Floats, course: Floats) -> Floats:
    """The rows, blind to a course in time."""
    along = (rows * course).sum(axis=-1, keepdims=True) / (course * course).sum(axis=-1, keepdims=True)
    return np.asarray(rows - along * course)


def _first_mixture(trials: Floats, cosines: Cosines, mixing: Mixing) -> Floats | None:
    """None while it is hardly more than noise."""
    mixtures, gains = _mixtures(trials, cosines, mixing, _eye_potential(trials, cosines, mixing))
    mean = trials.mean(axis=0) @ cosines.window
    mixed = mixtures[0] @ mean
    return mixtures[0] * (mixed @ mean[mixing.deciding]) / (mixed @ mixed) if gains[0] > 0.7 else None
