"""Streams in the forms that amplifiers' connectors send, as an XDF file or through real outlets."""

import struct
from dataclasses import dataclass

import numpy as np

from streamer.session.offline import analyze
from tests.support.sample_files import Xdf
from tests.support.signals import evoked

RATE_HZ, P100_MS = 256, 112.0


@dataclass
class Sent:
    """Times are from the start of the session."""

    name: str
    labels: list
    rows: list
    times_s: np.ndarray
    type: str = "Markers"
    rate_hz: float = 0
    format: str = "string"
    lag_s: float | None = None


def session(trials=24, seed=0):
    """Sample times, Oz, and the samples at which the stimuli come."""
    random = np.random.default_rng(seed)
    rows = 2 * RATE_HZ + np.cumsum(random.integers(129, 160, trials))
    times_s = np.arange(rows[-1] + 2 * RATE_HZ) / RATE_HZ
    return times_s, evoked(times_s, times_s[rows], P100_MS) + random.normal(0, 0.3, len(times_s)), rows


def eeg(name, times_s, oz, lag_s=None, **others):
    rows = np.column_stack([oz, *others.values()]).tolist()
    return Sent(name, ["Oz", *others], rows, times_s, "EEG", RATE_HZ, "float32", lag_s)


def pulses(name, starts_s, ends_s, code="1", idle="0"):
    """A marker at each change of a port."""
    return Sent(name, [""], [[code], [idle]] * len(starts_s), np.column_stack([starts_s, ends_s]).ravel())


def _description(sent):
    channels = "".join(f"<channel><label>{each}</label><unit>uV</unit></channel>" for each in sent.labels)
    lag = f"<synchronization><offset_mean>{sent.lag_s}</offset_mean></synchronization>"
    return f"<desc><channels>{channels}</channels>{lag if sent.lag_s is not None else ''}</desc>"


def xdf_file(path, *streams):
    xdf = Xdf()
    for sent in streams:
        number = xdf.stream(sent.name, sent.type, sent.labels, sent.rate_hz, sent.format)
        header = xdf.chunks.pop()[11:].decode()
        header = header[: header.index("<desc>")] + _description(sent) + "</info>"
        xdf._add(2, struct.pack("<I", number) + header.encode())
        xdf.samples(number, sent.rows, 500 + sent.times_s)
    path.write_bytes(bytes(xdf))
    return path


def analysed(path, **given):
    messages = []
    analyze(path, given, lambda message, _: messages.append(message), lambda _: None)
    return messages


def served(amplifier, markers, trials, **given):
    """The messages of the live service, once it has had that many trials."""
    from tests.support.lab import lsl, serving
    from tests.support.processes import unique

    outlets, names = [], []
    for sent in (markers, amplifier):
        names.append(unique(sent.name))
        info = lsl.StreamInfo(names[-1], sent.type, len(sent.labels), sent.rate_hz, sent.format, names[-1])
        channels = info.desc().append_child("channels")
        for label in sent.labels:
            channels.append_child("channel").append_child_value("label", label).append_child_value(
                "unit", "uV"
            )
        if sent.lag_s is not None:
            info.desc().append_child("synchronization").append_child_value("offset_mean", str(sent.lag_s))
        outlets.append(lsl.StreamOutlet(info))
    with serving(markers=names[0], eeg=names[1], **given) as watched:
        watched.until_state("running")
        start_s = lsl.local_clock()
        outlets[0].push_chunk(markers.rows, (start_s + markers.times_s).tolist())
        # An action waits for the markers sent before it. Amid the samples they would seem seconds early.
        watched.send("resume")
        # In halves: the service keeps less than the whole, and a busy machine may hold the markers up.
        half = len(amplifier.rows) // 2
        for part, count in ((slice(half), trials // 4), (slice(half, None), trials)):
            outlets[1].push_chunk(amplifier.rows[part], (start_s + amplifier.times_s[part]).tolist())
            watched.trials(count)
    return watched.messages
