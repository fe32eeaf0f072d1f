"""Signals with known answers, made without the product's own simulation, and ways to run them."""

import numpy as np

from streamer import Engine, Settings
from streamer.analysis.engine.core import Core
from streamer.inputs import Channel, Chunk, Connected, Stream

MARKERS = Stream(name="rig", type="Markers", channels=(Channel(),), format="string")


def response(after_s, latency_ms=110.0, amplitude_uv=10.0):
    """N75, P100 and N135, symmetric about the latency, so that the peak lies exactly there."""
    ms = 1000 * np.asarray(after_s) - latency_ms
    flanks = np.exp(-0.5 * ((ms - 32) / 12) ** 2) + np.exp(-0.5 * ((ms + 32) / 12) ** 2)
    return amplitude_uv * (np.exp(-0.5 * (ms / 12) ** 2) - 0.45 * flanks) / (1 - 0.9 * np.exp(-32 / 9))


def evoked(times_s, onsets_s, latency_ms=110.0, amplitude_uv=10.0):
    """The response to each onset. The latency may be one for each."""
    wave = np.zeros(len(times_s))
    for onset_s, each_ms in zip(onsets_s, np.broadcast_to(latency_ms, len(onsets_s)), strict=True):
        near = slice(*np.searchsorted(times_s, (onset_s, onset_s + 0.35)))
        wave[near] += response(times_s[near] - onset_s, each_ms, amplitude_uv)
    return wave


def recording(rate_hz=500.0, trials=20, noise_uv=0.3, seed=0, interval_s=0.5137, **shape):
    """Sample times, one channel, and onsets that fall between samples."""
    onsets_s = 1.0003 + interval_s * np.arange(trials)
    times_s = np.arange(round((onsets_s[-1] + 1.5) * rate_hz)) / rate_hz
    noise = np.random.default_rng(seed).normal(0, noise_uv, len(times_s))
    return times_s, evoked(times_s, onsets_s, **shape) + noise, onsets_s


def analyse(rate_hz, samples, onsets_s, labels="r", names=("Oz",), stamps=None, **settings):
    """All messages of a session whose markers come first."""
    engine = Engine(rate_hz, names, Settings(**settings))
    labels = [labels] * len(onsets_s) if isinstance(labels, str) else labels
    messages = [m for label, t in zip(labels, onsets_s, strict=True) for m in engine.push_marker(label, t)]
    return messages + engine.push_samples(samples, stamps) + engine.finish()


def of(messages, topic, condition=None):
    return [m for m in messages if m.type == topic and (condition is None or m.condition == condition)]


def p100_ms(messages, condition=None, kind="conventional", channel=0):
    return getattr(of(messages, "average", condition)[-1].channels[channel], kind).p100.latency_ms


def reasons(messages):
    return [trial.reason for trial in of(messages, "trial")]


def warnings(messages):
    return " ".join(dict.fromkeys(text for status in of(messages, "status") for text in status.warnings))


def eeg_stream(rate_hz=500.0, names=("Oz",), unit="microvolts"):
    return Stream(name="amp", type="EEG", rate_hz=rate_hz, channels=tuple(Channel(n, unit) for n in names))


class Live:
    """The engine as the service drives it: inputs in the order of their arrival."""

    def __init__(self, rate_hz=500.0, names=("Oz",), unit="microvolts", **given):
        self.messages = []
        self.core = Core(given, self.messages.append, live=True)
        self.stream = eeg_stream(rate_hz, names, unit)
        self.core.feed(Connected("eeg", self.stream))
        self.core.feed(Connected("markers", MARKERS))

    def samples(self, values, stamps, role="eeg"):
        self.core.feed(Chunk(role, np.reshape(values, (len(stamps), -1)), np.asarray(stamps, dtype=float)))

    def marker(self, stamp_s, label="r"):
        self.core.feed(Chunk("markers", np.array([[label]], dtype=object), np.array([stamp_s])))

    def play(self, times_s, values, onsets_s, stamps=None, marker_stamps=None, label="r", chunk=10):
        """Each input arrives at its true time, whatever it is stamped."""
        stamps = times_s if stamps is None else stamps
        waiting = list(zip(onsets_s, onsets_s if marker_stamps is None else marker_stamps, strict=True))
        for first in range(0, len(times_s), chunk):
            part = slice(first, first + chunk)
            while waiting and waiting[0][0] <= times_s[part][-1]:
                self.marker(waiting.pop(0)[1], label)
            self.samples(values[part], stamps[part])
        return self.messages

    def finish(self):
        self.core.finish()
        return self.messages
