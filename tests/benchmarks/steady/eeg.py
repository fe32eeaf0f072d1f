"""EEG of several channels, recorded and made up, as samples by channels in µV."""

from functools import cache

import mne
import numpy as np
import pyxdf

from tests.support import backgrounds
from tests.support.recorded import FOLDER, RATE_HZ

PEOPLE = ("led02", "led03", "led05", "led07")
RESTS = ("eyes_open", "eyes_closed")
REST_NAMES = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
# How large a response that is added to them is at each.
REST_PATTERN = np.array([0.0, 0.05, 0.1, 0.05, 0.35, 0.7, 1.0, 0.7])


@cache
def flicker(person):
    """At 256 Hz: samples, their channels' names, and each 5 s block's onset in seconds and its code."""
    raw = mne.io.read_raw(FOLDER / "steady_state" / f"{person}_raw.fif", verbose="error")
    events = mne.read_events(FOLDER / "steady_state" / f"{person}-eve.fif")
    return 1e3 * raw.get_data().T, raw.ch_names, (events[:, 0] - raw.first_samp) / 256, events[:, 2]


@cache
def resting(name):
    """Between the recording's first and last markers."""
    streams = pyxdf.load_xdf(FOLDER / "rest" / f"{name}.xdf", synchronize_clocks=False)[0]
    eeg = next(each for each in streams if each["info"]["type"] == ["Data"])
    bounds_s = next(each["time_stamps"] for each in streams if each is not eeg and len(each["time_stamps"]))
    first, last = np.searchsorted(eeg["time_stamps"], bounds_s[[0, -1]])
    return eeg["time_series"][first:last, :8].astype(float)


def made_up(random, size, channels, alpha_uv=20.0, width_hz=0.5):
    """Pink noise, partly shared, and up to three sources of alpha with their own places on the scalp."""
    own = np.array([backgrounds.pink(random, size) for _ in range(channels + 4)]).T
    samples = own[:, 4:] + own[:, :4] @ random.normal(0, 0.4, (4, channels))
    centre_hz, sources = random.uniform(9.5, 10.5), min(channels, 3)
    for _ in range(sources):
        wave = backgrounds.alpha(random, size, alpha_uv / np.sqrt(sources), centre_hz, width_hz)
        samples += np.outer(wave, random.uniform(0.2, 1.5, channels) if channels > 1 else 1)
    return samples


def add_block(samples, random, onset_s, length_s, frequency_hz, amplitudes_uv, pattern):
    """Add a response with these harmonics, each at a phase of its own."""
    rows = np.arange(round(onset_s * RATE_HZ), round((onset_s + length_s) * RATE_HZ))
    for number, size_uv in enumerate(amplitudes_uv, 1):
        phases = 2 * np.pi * number * frequency_hz * rows / RATE_HZ + random.uniform(0, 2 * np.pi)
        samples[rows] += np.outer(size_uv * np.cos(phases), pattern)
