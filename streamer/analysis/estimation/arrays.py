"""`streamer.estimate`: the papers' estimators on plain arrays."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from streamer import capacity
from streamer.analysis.estimation.eigenfilter import AVERAGED_TRIALS, eigenfilter_trials
from streamer.analysis.estimation.subspace import VARIANTS, filter_trials
from streamer.analysis.estimation.toeplitz import lapack_for
from streamer.errors import UserError, unknown
from streamer.inputs import Floats

_METHODS = (*VARIANTS, "eigenfilter", "none")


def estimate(
    before: ArrayLike, after: ArrayLike, method: str = "kltm", mu: float = 2, order: int | None = None
) -> Floats:
    """A paper's single-trial estimate, in the shape of `after`. Nothing is filtered or resampled.

    `before` and `after` are the samples on either side of the onset. Their last axis is time, and their
    other axes agree. `order` is by default a quarter of the samples after the onset. The eigenfilter
    follows a moving average, so it takes trials by samples, or trials by channels by samples.
    """
    if (name := str(method).strip().lower()) not in _METHODS:
        raise unknown("method for plain arrays", str(method), _METHODS)
    before, after = _samples(before, "before"), _samples(after, "after")
    if before.shape[:-1] != after.shape[:-1]:
        raise UserError(
            f"before and after may differ only in their last axis, which is time, but their shapes are "
            f"{before.shape} and {after.shape}."
        )
    if name == "none":
        return after
    n_pre, n_post = before.shape[-1], after.shape[-1]
    if n_post < 2 or (n_pre < 2 and name in VARIANTS):
        raise UserError(f"Time is the last axis, and {n_pre} and {n_post} samples are too few.")
    most = min(n_post, capacity.MAX_ORDER)
    order = min(max(2, n_post // 4), most) if order is None else order
    if not (isinstance(order, Integral) and 2 <= int(order) <= most):
        raise UserError(f"order must be a whole number from 2 to {most}, not {order!r}.")
    if not (isinstance(mu, Real) and 0 <= float(mu) < np.inf):
        raise UserError(f"mu must be a number from 0 up, not {mu!r}.")
    if name == "eigenfilter":
        return _eigenfiltered(after, int(order) | 1)
    rows = np.concatenate((before, after), axis=-1).reshape(-1, n_pre + n_post)
    arguments = n_pre, int(order), float(mu), VARIANTS[name], lapack_for(order)
    return filter_trials(np.ascontiguousarray(rows), *arguments).reshape(after.shape)


def _samples(values: ArrayLike, name: str) -> Floats:
    """A copy."""
    try:
        samples = np.asarray(values).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError) as error:
        raise UserError(f"{name} must be an array of real numbers: {error}.") from None
    if not samples.ndim:
        raise UserError(f"{name} must be an array whose last axis is time, not one number.")
    if not np.isfinite(samples).all():
        raise UserError(f"{name} holds NaN or an infinite value.")
    return samples


def _eigenfiltered(after: Floats, taps: int) -> Floats:
    """As in a session, the first trial has no moving average and is left as it is."""
    if after.ndim not in (2, 3):
        raise UserError(
            "The eigenfilter follows a moving average, so after must be trials by samples, or trials by "
            f"channels by samples, not of shape {after.shape}."
        )
    trials = after if after.ndim == 3 else after[:, None]
    estimates = trials.copy()
    for k in range(1, len(trials)):
        averages = trials[max(0, k + 1 - AVERAGED_TRIALS) : k + 1].mean(axis=0)
        estimates[k] = eigenfilter_trials(trials[k], averages, taps, lapack_for(taps))
    return estimates.reshape(after.shape)
