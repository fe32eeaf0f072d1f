"""Made-up patients: a real recording whose own average is taken from every trial, and put back changed."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from tests.support import recorded
from tests.support.recorded import RATE_HZ, REVERSALS

# From one stimulus to the next.
_SAMPLES = 124


class Patient(NamedTuple):
    """`width` stretches the response about its P100. `shape` is added as a function of the time in ms."""

    late_ms: float = 0.0
    gain: float = 1.0
    width: float = 1.0
    shape: object = None


@cache
def parts(name):
    """The recording without its response, the rows of each trial, and the response."""
    wave, onsets_s = recorded.reversals(name)
    rows = np.round(onsets_s * RATE_HZ).astype(int)[:, None] + np.arange(_SAMPLES)
    # Without drift and mains, but with no low-pass: what that left behind would move the peak.
    clean = signal.sosfiltfilt(signal.butter(4, 1, "highpass", fs=RATE_HZ, output="sos"), wave)
    for hz in (60, 120):
        clean = signal.filtfilt(*signal.iirnotch(hz, 10, fs=RATE_HZ), clean)
    mean = clean[rows][np.ptp(recorded.band_passed(wave)[rows], axis=1) < 150].mean(axis=0)
    times_ms = np.arange(_SAMPLES) * 1000 / RATE_HZ
    # The response alone, from zero to zero: the trigger's leak in the first 30 ms stays where it is.
    response = (mean - np.r_[mean[-12:], mean[8:15]].mean()) * np.interp(
        times_ms, (30, 50, 430, 490), (0, 1, 1, 0)
    )
    background = wave.copy()
    background[rows] -= response
    return background, rows, CubicSpline(times_ms, response, extrapolate=False)


def session(name, patient, first=0, trials=210, noise=None):
    """One channel and its onsets, from stimulus `first` on. Past the end, the recording begins again.

    With `noise`, the response lies in that one of the resting recordings, and not in its own.
    """
    background, rows, response = parts(name)
    own_ms, times_ms = REVERSALS[name].latency_ms, np.arange(_SAMPLES + 40) * 1000 / RATE_HZ
    changed = patient.gain * np.nan_to_num(
        response(own_ms + (times_ms - own_ms - patient.late_ms) / patient.width)
    )
    changed += patient.shape(times_ms) if patient.shape else 0.0
    if noise is not None:
        background = recorded.resting()[noise]
        rows = np.arange(200, len(background) - 200, _SAMPLES + 1)[:, None]
    wave = background.copy()
    for start in rows[:, 0]:
        wave[start : start + len(changed)] += changed
    starts = np.r_[rows[:, 0], rows[:, 0] + len(wave)][first : first + trials]
    return np.r_[wave, wave][starts[0] - 150 : starts[-1] + 150], (starts - starts[0] + 150) / RATE_HZ


def changing(name, patient, first, trials, since, until=None):
    """The same, but healthy before stimulus `since`, and again from `until` on."""
    (healthy, onsets_s), (changed, _) = (session(name, each, first, trials) for each in (Patient(), patient))
    start, end = (
        round(onsets_s[at] * RATE_HZ) if at is not None and at < trials else None for at in (since, until)
    )
    healthy[start:end] = changed[start:end]
    return healthy, onsets_s
