"""The correlation of the two eyes' left-minus-right traces, which is negative in albinism."""

import numpy as np

from streamer.findings.compare import between
from streamer.findings.response import Response
from streamer.findings.trials import FEWEST_TRIALS, Groups
from streamer.inputs import Floats
from streamer.messages import Finding

_WINDOW_MS = 50.0, 250.0
# Of each eye's test. Both must pass it, so noise alone seldom gets a correlation at all.
_ALPHA = 0.02
# A delay of one eye turns its trace against the other's, and from about 20 ms on it reverses their sign.
_MOST_APART_MS = 12.0


def misrouting(one: Response, other: Response) -> Finding:
    """Two traces of noise correlate negatively half the time, so both must hold a signal."""
    found = between("misrouting", one, other, ())
    found.channel, found.peak = one.lateral_name, None
    if one.has_bad_electrode or other.has_bad_electrode:
        found.doubts.append("bad_electrode")
        return found
    if one.trials is None or other.trials is None:
        found.doubts.append("no_trials")
        return found
    window = slice(*(round(ms / one.average.dt_ms) for ms in _WINDOW_MS))
    ours, theirs = one.trials.lateral, other.trials.lateral
    if not (_has_signal(ours, window) and _has_signal(theirs, window)):
        found.doubts.append("no_lateral_signal")
        return found
    found.value = round(float(_correlation(ours.mean(), theirs.mean(), window)), 4)
    drawn = _correlation(ours.resampled(), theirs.resampled()[::-1], window)
    low, high = np.percentile(drawn, (2.5, 97.5)).tolist()
    # Resampling adds its noise to the averages' own, which pulls every draw toward zero.
    beyond = float(np.tanh(2 * np.arctanh(0.999 * found.value) - np.arctanh(0.999 * np.median(drawn))))
    found.low, found.high = round(min(low, found.value, beyond), 4), round(max(high, found.value, beyond), 4)
    if _is_one_delayed(one, other):
        found.doubts.append("delayed_eye")
    elif found.high < 0 or found.low > 0:
        found.reading = "crossed" if found.high < 0 else "uncrossed"
    return found


def _is_one_delayed(one: Response, other: Response) -> bool:
    """By the peaks on the midline. Those of a lateral channel change with the side."""
    ours, theirs = one.peak(), other.peak()
    if ours is None or theirs is None or one.channel.name in (one.average.lateral or ()):
        return False
    return abs(ours.latency_ms - theirs.latency_ms) > _MOST_APART_MS


def _left_minus_right(waves: Floats, window: slice) -> Floats:
    trace = waves[..., 0, window] - waves[..., 1, window]
    return np.asarray(trace - trace.mean(axis=-1, keepdims=True))


def _has_signal(groups: Groups, window: slice) -> bool:
    """Whether the trace has more power than the same trials give with random signs."""
    if groups.k < FEWEST_TRIALS:
        return False
    power = (_left_minus_right(groups.mean(), window) ** 2).sum()
    by_chance = (_left_minus_right(groups.noise(), window) ** 2).sum(axis=1)
    return bool((1 + np.sum(by_chance >= 0.999 * power)) / (1 + len(by_chance)) <= _ALPHA)


def _correlation(ours: Floats, theirs: Floats, window: slice) -> Floats:
    a, b = _left_minus_right(ours, window), _left_minus_right(theirs, window)
    return np.asarray((a * b).sum(axis=-1) / np.sqrt((a * a).sum(axis=-1) * (b * b).sum(axis=-1)))
