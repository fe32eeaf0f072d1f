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
