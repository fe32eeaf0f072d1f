"""Made-up and recorded EEG without a response, at 250 Hz, and sessions built on it."""

import numpy as np
from scipy import signal

from tests.support import recorded
from tests.support.recorded import RATE_HZ
from tests.support.signals import evoked


def pink(random, size, rms_uv=8.0):
    """1/f noise, of this size from 1 to 40 Hz."""
    frequencies_hz = np.fft.rfftfreq(size, 1 / RATE_HZ)
    wave = np.fft.irfft(
        np.fft.rfft(random.normal(size=size)) / np.sqrt(np.maximum(frequencies_hz, 0.3)), size
    )
    return wave * rms_uv / recorded.band_passed(wave).std()


def alpha(random, size, rms_uv, centre_hz=10.0, width_hz=1.0):
    """A resonance driven by noise, so that it waxes, wanes and wanders in phase."""
    radius = np.exp(-np.pi * width_hz / RATE_HZ)
    poles = [1, -2 * radius * np.cos(2 * np.pi * centre_hz / RATE_HZ), radius**2]
    wave = signal.lfilter([1.0], poles, random.normal(size=size + 2000))[2000:]
    return wave * rms_uv / wave.std()


def background(kind, random, size):
    """`rest` is a stretch of a recording, which must be long enough; the other kinds are made up."""
    if kind == "rest":
        waves = recorded.resting()
        wave = waves[random.integers(len(waves))]
        return wave[random.integers(len(wave) - size + 1) :][:size]
    wave, times_s = pink(random, size), np.arange(size) / RATE_HZ
    if kind == "strong alpha":
        return wave + alpha(random, size, 20.0, random.uniform(9.5, 10.5), width_hz=0.5)
    if kind == "locked mains":
        phase = 2 * np.pi * random.choice([50.0, 60.0]) * times_s + random.uniform(0, 7)
        return wave + 100 * np.sin(phase) + 20 * np.sin(2 * phase + 1)
    return wave + alpha(random, size, 4.0)


def session(kind, random, trials, latencies_ms=110.0, amplitude_uv=0.0):
    """One channel and its onsets, at exactly two stimuli a second."""
    onsets_s = 0.6 + random.uniform(0, 0.004) + 0.5 * np.arange(trials)
    wave = background(kind, random, round((onsets_s[-1] + 0.6) * RATE_HZ))
    return wave + evoked(np.arange(len(wave)) / RATE_HZ, onsets_s, latencies_ms, amplitude_uv), onsets_s
