"""The engine without transport: a trial's cost, `analyze` beside MNE, and a long day. Needs psutil.

python -m tests.benchmarks.engine [PART ...]
"""

import io
import os
import tempfile
import time
import timeit
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import streamer
from streamer.cli.main import main
from streamer.inputs import Chunk, Connected
from streamer.session.recorded_engine import RecordedEngine
from tests.benchmarks.common import run_parts, table
from tests.support import recorded
from tests.support.processes import start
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

    def trial(self, marker="reversal"):
        """The ms from its marker to the JSON of its messages."""
        stamps = (500 * self._count + np.arange(500)) / 1000
        values = (self._random.normal(0, 8, (500, self._channels)) + self._response).astype(np.float32)
        self._count += 1
        began_s = time.perf_counter()
        self.pipeline.feed(Chunk("markers", np.array([[marker]], object), stamps[:1]))
        self.pipeline.feed(Chunk("eeg", values, stamps))
        return 1000 * (time.perf_counter() - began_s)

    def trials_ms(self, count):
        """The median time of a trial."""
        times_ms = []
        for _ in range(count):
            times_ms.append(self.trial())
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


def status():
    """Conditions take turns at two trials a second, for 40 trials each."""
    rows = []
    for count in (12, 40):
        session, times_ms = Session(1), []
        with tempfile.TemporaryDirectory() as folder:
            recorder = session.pipeline.record(folder, "benchmark")
            session.connect()
            for number in range(40 * count):
                session.trial(str(number % count))
                if number % 2:
                    began_s = time.perf_counter()
                    session.pipeline.report()
                    times_ms.append(1000 * (time.perf_counter() - began_s))
            recorder.close()
            lines = Path(folder, "messages.jsonl").read_bytes().splitlines()
        stored = sum(len(line) for line in lines if line.startswith(b'{"type":"status"'))
        rows.append([count, f"{np.median(times_ms):.1f}", f"{stored / len(times_ms) / 1000:.1f}"])
    table(
        "The status of each second",
        ["conditions", "median time, ms", "all statuses on the disk, kB a second"],
        rows,
    )


def _best_s(*calls):
    """The calls take turns. Each one's first run, with its imports, does not count."""
    times_s = np.zeros((4, len(calls)))
    for row in times_s:
        for index, call in enumerate(calls):
            began_s = time.perf_counter()
            call()
            row[index] = time.perf_counter() - began_s
    return np.median(times_s[1:], axis=0)


def _analyze(*words):
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        assert main(["analyze", *map(str, words)]) == 0


def _recorded(*words):
    with tempfile.TemporaryDirectory() as folder:
        _analyze(*words, "--out", folder)


def _with_mne(path, known):
    import mne

    raw = mne.io.read_raw(path).pick([*known.channel.split("+"), *known.reference.split("+")])
    raw.load_data().set_eeg_reference(known.reference.split("+")).filter(1, 40, method="iir")
    events = mne.events_from_annotations(raw, regexp="Stimulus")[0]
    mne.Epochs(raw, events, tmin=-0.333, tmax=0.333, reject={"eeg": 150e-6}).average()


def _hour(folder, dense, *, responds=True):
    """`a2` again and again: with its pauses, or with a stimulus every half second."""
    import mne

    raw = mne.io.read_raw(recorded.reversal_options("a2")[0], preload=True)
    hour = mne.io.RawArray(np.tile(raw.get_data(), 8)[:, : 3600 * 250], raw.info)
    onsets_s = recorded.reversals("a2")[1] + raw.n_times / 250 * np.arange(8)[:, None]
    onsets_s = onsets_s[onsets_s < 3599]
    if dense:
        starts = np.round(250 * onsets_s[:420]).astype(int)
        hour._data[:] = hour._data[:, np.resize(starts[:, None] + np.arange(125), 3600 * 250)]
        onsets_s = np.arange(0.5, 3599, 0.5)
    if not responds:
        hour._data[:] = np.random.default_rng(0).normal(0, 1e-5, hour._data.shape)
    path = Path(folder, f"{dense}-{responds}.vhdr")
    hour.set_annotations(mne.Annotations(onsets_s, 0, "Stimulus/S  1")).export(path)
    return path, f"{len(onsets_s)}" + ("" if responds else ", in noise alone")


def offline():
    import mne

    mne.set_log_level("error")
    rows, options, known = [], recorded.reversal_options("a2")[1:], recorded.REVERSALS["a2"]
    settings = streamer.Settings(
        event="Stimulus*", channel=known.channel, reference=known.reference, invert=True
    )
    with tempfile.TemporaryDirectory() as folder:
        for path, stimuli in (_hour(folder, False), _hour(folder, True), _hour(folder, True, responds=False)):
            theirs_s, *ours_s = _best_s(
                partial(_with_mne, path, known),
                partial(_analyze, path, *options),
                partial(_recorded, path, *options),
                partial(streamer.analyze, path, settings),
            )
            rows.append([stimuli, f"{theirs_s:.2f}", *(f"{s:.2f} ({s / theirs_s:.1f}×)" for s in ours_s)])
    table(
        "An hour of EEG",
        ["stimuli", "MNE, s", "`analyze`, s", "with `--out`, s", "`streamer.analyze`, s"],
        rows,
    )


def _cost(*words):
    """The seconds that a command takes, and the most MB of all its processes together."""
    import psutil

    began_s, peak = time.perf_counter(), 0
    with start(*words) as child:
        while child.process.poll() is None:
            with suppress(psutil.Error):
                family = psutil.Process(child.process.pid)
                peak = max(peak, sum(each.memory_info().rss for each in (family, *family.children())))
            time.sleep(0.05)
        child.finish()
    return time.perf_counter() - began_s, peak / 1e6


def export():
    rows = []
    for minutes in (6, 60):
        with tempfile.TemporaryDirectory() as folder:
            session = Session(64, subject="A17")
            recorder = session.pipeline.record(f"{folder}/session", "benchmark")
            session.connect().trials_ms(120 * minutes)
            recorder.close()
            took_s, most_mb = _cost("export", f"{folder}/session", "--bids", f"{folder}/bids")
            rows.append([minutes, f"{most_mb:.0f}", f"{took_s:.0f}"])
    table("Exporting 64 channels at 1 kHz", ["minutes", "MB", "s"], rows)


def study():
    """Start-up is what two files take, less the work of one."""

    def batch(count):
        with tempfile.TemporaryDirectory() as folder:
            return _cost("analyze", *[path] * count, *options, "--out", folder)

    def fifteen():
        return timeit.timeit(partial(_recorded, path, *options), "import gc; gc.enable()", number=15)

    path, *options = recorded.reversal_options("a2")
    _recorded(path, *options)
    rows = []
    for _ in range(3):
        # Half of the single calls come before and half after, as the machine's speed drifts.
        before_s, (two_s, two_mb), (thirty_s, thirty_mb), after_s = fifteen(), batch(2), batch(30), fifteen()
        singles_s = before_s + after_s
        work_s = thirty_s - (two_s - singles_s / 30)
        times = f"{singles_s:.1f}", f"{work_s:.1f}", f"{work_s / singles_s:.2f}"
        rows.append([*times, f"{two_mb:.0f}", f"{thirty_mb:.0f}"])
    table("Thirty files", ["one by one, s", "together, s", "ratio", "MB for 2 files", "for 30"], rows)


def first_start():
    """With an empty cache, and then with the cache that this has left."""

    def until(words, pattern, cache):
        began_s = time.perf_counter()
        with start(*words, env=os.environ | {"NUMBA_CACHE_DIR": cache}) as child:
            child.expect(pattern)
            return time.perf_counter() - began_s

    def twice(words, pattern):
        with tempfile.TemporaryDirectory() as cache:
            return until(words, pattern, cache), until(words, pattern, cache)

    cases = {
        "`analyze`, to its table": (["analyze", *recorded.reversal_options("a2")], "Converged"),
        "`demo`, to its first average": (
            ["demo", "--local", "--jsonl", "--no-dashboard"],
            '"type":"average"',
        ),
    }
    rows = []
    for title, case in cases.items():
        first_s, later_s = np.median([twice(*case) for _ in range(3)], axis=0)
        rows.append([title, f"{first_s:.1f} ({first_s / later_s:.1f}×)", f"{later_s:.1f}"])
    table("Starts, the median of three", ["command", "first, s", "later, s"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        parts = {
            "trial": trial,
            "status": status,
            "day": day,
            "offline": offline,
            "export": export,
            "study": study,
            "first-start": first_start,
        }
        run_parts(__doc__, parts, needs_recordings=("offline", "study", "first-start"))
