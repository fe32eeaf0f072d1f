"""Waves to put into a recording's noise: real people's averages, made-up ones, and leaks. Times are in ms."""

from functools import cache

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from tests.support.processes import RECORDINGS
from tests.support.signals import response

SITES = ("Oz", "O1", "O2", "PO7", "PO8")
LEAKS = {
    "step": lambda ms: 1.0 * (ms < 30),
    "spike": lambda ms: 1.0 * (ms < 4),
    "late spike": lambda ms: 1.0 * ((ms >= 24) & (ms < 30)),
    "decay": lambda ms: np.exp(-ms / 8) * (ms < 30),
    "two phases": lambda ms: np.sin(2 * np.pi * ms / 30) * (ms < 30),
}


def bump(times_ms, centre_ms, width_ms, height_uv):
    return height_uv * np.exp(-0.5 * ((times_ms - centre_ms) / width_ms) ** 2)


def with_later_wave(latency_ms, ratio, width_ms, times_ms):
    """A P100 of 8 µV, and a wave 95 ms after it that is `ratio` times as tall."""
    return response(times_ms / 1000, latency_ms, 8) + bump(times_ms, latency_ms + 95, width_ms, 8 * ratio)


def onset_wave(c1_ms, c2_ms, c1_uv, c2_uv, times_ms):
    """C1, C2 and C3 of pattern onset."""
    return (
        bump(times_ms, c1_ms, 9, c1_uv)
        + bump(times_ms, c2_ms, 11, -c2_uv)
        + bump(times_ms, c2_ms + 45, 18, 7)
    )


def flash_wave(p2_ms, p2_uv, n2_share, times_ms):
    """P1, N2, P2 and N3 of a flash."""
    waves = (-58, 8, 0.2), (-33, 11, -n2_share), (0, 14, 1.0), (46, 18, -0.5)
    return sum(
        bump(times_ms, p2_ms + after_ms, width_ms, share * p2_uv) for after_ms, width_ms, share in waves
    )


@cache
def _table():
    return np.genfromtxt(RECORDINGS / "shapes" / "averages.csv", delimiter=",", names=True)


def people():
    return np.unique(_table()["person"]).astype(int).tolist()


@cache
def _spline(person, site):
    own = _table()[_table()["person"] == person]
    return CubicSpline(own["time_ms"], own[site])


def average_of(person, site, times_ms):
    """From zero to zero, within the time between two stimuli."""
    return _spline(person, site)(np.minimum(times_ms, 500)) * np.interp(
        times_ms, (0, 30, 400, 496), (0, 1, 1, 0)
    )


def first_peak_ms(person, site):
    """The first maximum from 75 to 150 ms, if it is 3 µV or more. It is read from the noiseless average."""
    times_ms = np.arange(0, 300, 0.1)
    wave = average_of(person, site, times_ms)
    tops = [i for i in signal.find_peaks(wave, height=3, prominence=1)[0] if 75 < times_ms[i] < 150]
    return times_ms[tops[0]] if tops else None
