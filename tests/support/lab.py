"""An amplifier and a stimulus program as real LSL outlets, and the service that reads them."""

import sys
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import msgspec
import numpy as np

from streamer.client import Controller
from streamer.messages import Average, Status, Trial, decode
from streamer.sources.lsl import load_lsl
from tests.support.processes import ANY_PORT, FREE_PORTS, PATIENCE_S, ROOT, Child, command, unique, wait_for
from tests.support.signals import evoked

lsl = load_lsl(True)
LATENCY_MS = 112.0


def eeg_outlet(name, rate_hz=500, labels=("Oz", "Cz"), unit="microvolts", source_id=None):
    info = lsl.StreamInfo(name, "EEG", len(labels), rate_hz, "float32", source_id or unique("amplifier"))
    channels = info.desc().append_child("channels")
    for label in labels:
        channels.append_child("channel").append_child_value("label", label).append_child_value("unit", unit)
    return lsl.StreamOutlet(info)


def marker_outlet(name, rate_hz=0, kind="string"):
    return lsl.StreamOutlet(lsl.StreamInfo(name, "Markers", 1, rate_hz, kind, unique("rig")))


def marker_process(name, prefix=()):
    return Child([*prefix, sys.executable, "-m", "tests.support.marker_sender", name], cwd=ROOT)


def eeg_uv(times_s, onsets_s, channels=2, seed=0):
    """The response in the first channel, and a little noise in all."""
    values = np.random.default_rng(seed).normal(0, 0.2, (len(times_s), channels))
    values[:, 0] += evoked(times_s, onsets_s, LATENCY_MS, 12.0)
    return values


def script(trials=8, rate_hz=500, start_s=None):
    """The times of a short session's samples and onsets, which begins now."""
    start_s = start_s or lsl.local_clock()
    onsets_s = start_s + 4.0 + 0.7013 * np.arange(trials)
    return start_s + np.arange(int((onsets_s[-1] + 2 - start_s) * rate_hz)) / rate_hz, onsets_s


def push(outlet, values, stamps_s, chunk=100):
    for start in range(0, len(stamps_s), chunk):
        part = slice(start, start + chunk)
        outlet.push_chunk(np.ascontiguousarray(values[part], np.float32), stamps_s[part].tolist())


def mark(outlet, stamps_s, label="stimulus"):
    for stamp_s in stamps_s:
        outlet.push_sample([label], float(stamp_s))


class Amplifier:
    """Sends in real time, with a response to each of `onsets_s`. While `frozen` its samples are lost."""

    def __init__(self, name, rate_hz=500, labels=("Oz", "Cz")):
        self.onsets_s, self.frozen, self.sent_until_s = [], False, 0.0
        self.outlet = eeg_outlet(name, rate_hz, labels)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._send, args=(rate_hz, len(labels)))
        self._thread.start()

    def _send(self, rate_hz, channels):
        start_s, sent = lsl.local_clock(), 0
        while not self._closing.wait(0.02):
            # A little behind the clock, so that an onset is always known before its response is due.
            due = max(int((lsl.local_clock() - 0.02 - start_s) * rate_hz), sent)
            times_s, sent = start_s + np.arange(sent, due) / rate_hz, due
            if len(times_s) and not self.frozen:
                push(self.outlet, eeg_uv(times_s, list(self.onsets_s), channels, sent), times_s)
                self.sent_until_s = times_s[-1]

    def stimulate(self):
        """A response begins now. Gives its onset."""
        self.onsets_s.append(lsl.local_clock())
        return self.onsets_s[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        self.outlet = None


class Watched:
    """A running service, and the messages that it has sent."""

    def __init__(self):
        self.messages, self.service, self.failure = [], None, None

    def of(self, kind):
        return [message for message in list(self.messages) if isinstance(message, kind)]

    @property
    def status(self):
        return next(
            (item for item in self.messages[::-1] if isinstance(item, Status)), Status(state="waiting")
        )

    def until(self, condition, what="a condition"):
        def holds():
            if self.failure:
                raise self.failure
            return condition()

        return wait_for(holds, lambda: f"{what}; the status is {self.status}")

    def until_state(self, state):
        self.until(lambda: self.status.state == state, state)

    def until_said(self, text):
        """Wait for `text` in the status's detail or warnings, and give the whole sentence."""

        def found():
            status = self.status
            return next((said for said in (status.detail or "", *status.warnings) if text in said), None)

        return self.until(found, repr(text))

    def trials(self, count):
        self.until(lambda: len(self.of(Trial)) >= count, f"{count} trials")
        return self.of(Trial)

    def send(self, action, **fields):
        with Controller(self.service.control_endpoint, timeout_s=PATIENCE_S) as controller:
            return controller.send(action, **fields)


@contextmanager
def serving(standby=False, **given):
    """The service on a thread. An error that it raises fails the test."""
    from streamer.server.service import Service

    watched = Watched()
    defaults = {"publish": ANY_PORT, "control": ANY_PORT, "local": True, "no_record": "out" not in given}

    def run():
        try:
            watched.service.run()
        except Exception as error:
            watched.failure = error

    with Service(defaults | given, standby=standby) as watched.service:
        watched.service.on_payload = lambda _, payload: watched.messages.append(decode(payload))
        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield watched
        finally:
            watched.service.stop()
            thread.join(PATIENCE_S)
    assert not thread.is_alive()
    if watched.failure:
        raise watched.failure


@contextmanager
def service_of(name, **given):
    """The same, on the streams `name` and `name`-markers. Gives the service itself."""
    with serving(eeg=name, markers=f"{name}-markers", **given) as watched:
        yield watched.service


@contextmanager
def laboratory(eeg=None, markers=None, **given):
    """Two silent outlets, and the service running on them. `eeg` and `markers` hold the outlets' options."""
    name = unique("lab")
    lab = SimpleNamespace(name=name, eeg=eeg_outlet(name, **eeg or {}))
    lab.markers = marker_outlet(f"{name}-markers", **markers or {})
    streams = {"eeg": name, "markers": "none" if "trigger" in given else f"{name}-markers"}
    with serving(**streams | given) as lab.watched:
        lab.watched.until_state("running")
        yield lab


def play(lab, values, stamps_s, marks_s, label="stimulus"):
    """Send a whole script at once. Markers go first, so that the samples cannot outrun them."""
    mark(lab.markers, marks_s, label)
    push(lab.eeg, values, stamps_s)


def run_process(name, *words, prefix=(), **options):
    """The `run` command on the streams `name` and `name`-markers."""
    streams = "--eeg", name, "--markers", f"{name}-markers"
    return Child([*prefix, *command("run", "--local", *FREE_PORTS, *streams, *words)], **options)


def latency_ms(trial, channel=0):
    """Where a trial's filtered samples peak, worked out here and not by the product's estimators."""
    raw = np.array(trial.channels[channel].raw)
    top = int(np.argmax(raw))
    left, middle, right = raw[top - 1 : top + 2]
    return trial.t0_ms + trial.dt_ms * (top + 0.5 * (left - right) / (left - 2 * middle + right))


def assert_right(trials, count=None, within_ms=1.0):
    """Each trial has the true latency, or is refused with a reason; `count` at least are accepted."""
    accepted = [trial for trial in trials if trial.accepted]
    refusals = [(trial.reason, trial.detail) for trial in trials if not trial.accepted]
    assert all(reason for reason, _ in refusals)
    assert len(accepted) >= (len(trials) if count is None else count), refusals
    np.testing.assert_allclose([latency_ms(trial) for trial in accepted], LATENCY_MS, atol=within_ms)


def p100_ms(messages):
    """The last average's latency."""
    return (
        [item for item in messages if isinstance(item, Average)][-1].channels[0].conventional.p100.latency_ms
    )


def results(messages):
    """All but the statuses, without the numbers that heartbeats and a new session change."""
    kept = (item for item in messages if not isinstance(item, Status))
    return [msgspec.to_builtins(msgspec.structs.replace(item, seq=0, session="")) for item in kept]
