"""The engine without transport: a trial's cost, `analyze` beside MNE, and a long day. Needs psutil.

python -m tests.benchmarks.engine [PART ...]
"""

import io
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from streamer.cli.main import main
from streamer.inputs import Chunk, Connected
from streamer.session.recorded_engine import RecordedEngine
from tests.benchmarks.common import run_parts, table
from tests.support.signals import MARKERS, eeg_stream, evoked


class Session:
    """A pipeline at 1 kHz, given a stimulus and half a second of samples at a time."""

    def __init__(self, channels, **given):
        self.pipeline = RecordedEngine(given, lambda message, payload: None, live=True)
        self._channels, self._count, self._random = channels, 0, np.random.default_rng(0)
        self._response = evoked(np.arange(500) / 1000, [0.0])[:, None]
        self._names = ["Oz", *(f"E{i}" for i in range(1, channels))]

    def connect(self):
        self.pipeline.feed(Connected("eeg", eeg_stream(1000, self._names)))
        self.pipeline.feed(Connected("markers", MARKERS))
        return self

    def trials_ms(self, count):
        """The median time of a trial, from its marker to the JSON of its messages."""
        times_ms = []
        for _ in range(count):
            stamps = (500 * self._count + np.arange(500)) / 1000
            values = (self._random.normal(0, 8, (500, self._channels)) + self._response).astype(np.float32)
            self._count += 1
            began_s = time.perf_counter()
            self.pipeline.feed(Chunk("markers", np.array([["reversal"]], object), stamps[:1]))
            self.pipeline.feed(Chunk("eeg", values, stamps))
            times_ms.append(1000 * (time.perf_counter() - began_s))
            if self._count % 2:
                self.pipeline.report()
            if self.pipeline.recorder:
                self.pipeline.recorder.flush()
        return np.median(times_ms)


def trial():
    methods = ("adaptive", "kltm", "ssa1", "ssm", "eigenfilter", "none")
    times = [Session(1, method=method).connect().trials_ms(1000) for method in methods]
    table("A trial and its averages, one channel at 1 kHz, ms", methods, [[f"{each:.2f}" for each in times]])


def day():
    import psutil

    session, rows, done = Session(8), [], 0
    with tempfile.TemporaryDirectory() as folder:
        recorder = session.pipeline.record(folder, "benchmark")
        session.connect()
        for k in (200, 7200, 20_000, 57_600):
            session.trials_ms(k - done - 150)
            memory_mb, new, done = psutil.Process().memory_info().rss / 1e6, Session(8).connect(), k
            new.trials_ms(50)
            times_ms = np.median([(session.trials_ms(10), new.trials_ms(10)) for _ in range(15)], axis=0)
            rows.append([k, f"{k / 7200:.2g}", *(f"{each:.2f}" for each in times_ms), f"{memory_mb:.1f}"])
        recorder.close()
    table(
        "Eight hours of 8 channels at 1 kHz, recorded",
        ["trials", "hours", "a trial, ms", "in a new session", "memory, MB"],
        rows,
    )


def _best_s(*calls):
    """The calls take turns. Each one's first run, with its imports, does not count."""
    times_s = np.zeros((6, len(calls)))
    for row in times_s:
        for index, call in enumerate(calls):
            began_s = time.perf_counter()
            call()
            row[index] = time.perf_counter() - began_s
    return np.median(times_s[1:], axis=0)


def _analyze(*words):
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        assert main(["analyze", *map(str, words)]) == 0


def offline():
    import mne

    from tests.support import recorded

    def with_mne(path, known):
        raw = mne.io.read_raw(path).pick([*known.channel.split("+"), *known.reference.split("+")])
        raw.load_data().set_eeg_reference(known.reference.split("+")).filter(1, 40, method="iir")
        events = mne.events_from_annotations(raw, regexp="Stimulus")[0]
        mne.Epochs(raw, events, tmin=-0.333, tmax=0.333, reject={"eeg": 150e-6}).average()

    mne.set_log_level("error")
    rows = []
    for name, known in recorded.REVERSALS.items():
        words, length_s = recorded.reversal_options(name), len(recorded.reversals(name)[0]) / 250
        times_s = _best_s(partial(_analyze, *words), partial(with_mne, words[0], known))
        rows.append([name, f"{length_s:.0f}", *(f"{each:.2f} ({length_s / each:.0f}×)" for each in times_s)])
    table("Seconds, and times real time", ["recording", "length, s", "`analyze`", "MNE"], rows)

    path, *options = recorded.reversal_options("a2")
    with tempfile.TemporaryDirectory() as folder:
        paths = {count: Path(folder, f"{count}_raw.fif") for count in (1, 10)}
        for count, each in paths.items():
            mne.concatenate_raws([mne.io.read_raw(path) for _ in range(count)]).save(each)
        once_s, tenfold_s = _best_s(*(partial(_analyze, each, *options) for each in paths.values()))
    row = [f"{once_s:.2f}", f"{tenfold_s:.2f}", f"{tenfold_s / once_s:.1f}"]
    table("a2 as FIF", ["once, s", "ten times over, s", "ratio"], [row])


if __name__ == "__main__":
    with threadpool_limits(1):
        run_parts(__doc__, {"trial": trial, "day": day, "offline": offline}, needs_recordings=("offline",))
