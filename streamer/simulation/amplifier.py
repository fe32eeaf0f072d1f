"""A synthetic subject behind an LSL outlet, and the things that can stimulate it."""

import math
import queue
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from streamer.amplifiers.markers import as_label
from streamer.inputs import DROPPED, Stream
from streamer.simulation.outlets import Outlet, Pace, Say, Stop
from streamer.simulation.subject import Subject

# Quiet time at both ends of a schedule, so that its first and last trials have their whole windows.
_MARGIN_S = 1.0
_RESOLVE_S = 1.0


def eeg_stream(name: str, subject: Subject) -> Stream:
    """The header of a subject's EEG."""
    rate_hz = subject.traits.rate
    return Stream(name=name, type="EEG", rate_hz=rate_hz, channels=subject.channels, format="float32")


def amplify(
    subject: Subject,
    outlet: Outlet,
    pace: Pace,
    chunk: int,
    seconds: float,
    stimulate: Callable[[float], None],
) -> None:
    """Send each chunk when its last sample is due, having let `stimulate` act up to the next sample."""
    rate_hz = subject.traits.rate
    while (count := int(min(chunk, np.rint(seconds * rate_hz) - subject.samples_read))) > 0:
        times_s = (subject.samples_read + np.arange(count)) / rate_hz
        stimulate(times_s[-1] + 1 / rate_hz)
        # The samples are made first, so that making them does not delay them.
        samples = subject.read(count)
        if not pace.reach(times_s[-1]):
            return
        outlet.push(samples, pace.origin_s + times_s)


@dataclass
class Schedule:
    """Regular stimuli, which take the `labels` in turn. `respond` is called with each one's time and label.

    A steady-state block lasts `block_s`, and must be over before the EEG ends at `seconds`.
    """

    respond: Callable[[float, str], object]
    pace: Pace
    period_s: float
    markers: Outlet | None = None
    labels: Sequence[str] = ("",)
    seconds: float = math.inf
    block_s: float = 0.0
    count: int = 0

    def __call__(self, until_s: float) -> None:
        while (time_s := _MARGIN_S + self.count * self.period_s) <= until_s:
            if time_s + self.block_s + _MARGIN_S > self.seconds:
                return
            label = self.labels[self.count % len(self.labels)]
            self.respond(time_s, label)
            if self.markers:
                self.markers.mark(label, self.pace.origin_s + time_s)
            self.count += 1


class Responder(threading.Thread):
    """Stimulates the subject at each marker of a stimulus program, which may come and go.

    `respond` is called with the marker's time and its text.
    """

    def __init__(
        self, lsl: ModuleType, stream_name: str, pace: Pace, respond: Callable[[float, str], object], say: Say
    ) -> None:
        super().__init__(name="markers", daemon=True)
        self._lsl, self._stream_name, self._pace = lsl, stream_name, pace
        self._respond, self._say = respond, say
        self._markers: queue.SimpleQueue[tuple[float, str]] = queue.SimpleQueue()
        self.stop = Stop()
        self.count = 0

    def __call__(self, _until_s: float) -> None:
        while not self._markers.empty():
            stamp_s, text = self._markers.get()
            if text != DROPPED:
                self._respond(stamp_s - self._pace.origin_s, text)
                self.count += 1

    def run(self) -> None:
        lsl = self._lsl
        resolver = lsl.ContinuousResolver(forget_after=3 * _RESOLVE_S)
        while not self.stop.wait(0.1):
            found = [info for info in resolver.results() if info.name() == self._stream_name]
            if not found:
                continue
            newest = max(found, key=lambda info: info.created_at())
            inlet = lsl.StreamInlet(newest, recover=False, as_numpy=True)
            try:
                inlet.open_stream(_RESOLVE_S)
                offset_s = inlet.time_correction(3 * _RESOLVE_S)
                self._say(f"Responding to {self._stream_name!r}.")
                while not self.stop.requested:
                    for (value, *_), stamp_s in zip(*inlet.pull_chunk(0.1, min_samples=1), strict=True):
                        self._markers.put((stamp_s + offset_s, as_label(value)))
                    offset_s = inlet.time_correction(_RESOLVE_S)
            except (lsl.util.LostError, lsl.util.TimeoutError):
                self.stop.wait(_RESOLVE_S)
