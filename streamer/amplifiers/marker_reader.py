"""One connection of a marker stream, as labels with their times."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.amplifiers.markers import (
    Mark,
    is_zero,
    marker_form,
    marker_labels,
    pushed_late_s,
    times_columns,
)
from streamer.amplifiers.profiles import Profile
from streamer.amplifiers.sampled_markers import SampledMarkers
from streamer.errors import listing
from streamer.inputs import Floats, Stream

# Below this, or near a steady state's frequency, samples at the declared rate are each a stimulus.
_LEAST_SAMPLED_HZ = 20.0
_SAMPLES_A_CYCLE = 2.2
# Many streams declare a rate that they do not keep. Their first second is held back, to show which they are.
_FIRST_S = 1.0
_LEAST_SAMPLES = 10


class MarkerReader:
    """`profile` is the amplifier's, `idle` is --trigger-idle, and `frequency_hz` a steady state's highest."""

    def __init__(
        self,
        stream: Stream,
        profile: Profile | None,
        idle: int | None,
        frequency_hz: float | None,
        warn: Callable[[str, str | None], object],
    ) -> None:
        self.stream, self.form = stream, marker_form(stream, profile)
        self._idle, self._warn = idle, warn
        self._times = times_columns(stream, self.form)
        self._sampled: SampledMarkers | None = None
        self._is_undecided = stream.rate_hz >= _LEAST_SAMPLED_HZ
        self._held: list[tuple[NDArray[Any], Floats]] = []
        self._least_hz = max(stream.rate_hz / 2, _SAMPLES_A_CYCLE * (frequency_hz or 0.0))
        warn("sampled", None)
        text = (
            f"{stream.name!r} says when each event was, but its format, {stream.format}, cannot hold such a "
            "time. Markers are timed by their push, which may be late. Send them as double64."
        )
        warn("marker_times", text if self._times and stream.format in ("float32", "int32") else None)

    @property
    def is_sampled(self) -> bool:
        return self._sampled is not None

    @property
    def held_until_s(self) -> float | None:
        """The time of the newest sample, while samples are held back."""
        return float(self._held[-1][1][-1]) if self._held else None

    def read(self, values: NDArray[Any], times_s: Floats) -> list[Mark]:
        if not len(times_s):
            return []
        if self._is_undecided:
            self._held.append((values.copy(), times_s))
            return [] if (abs(times_s - self._held[0][1][0]) < _FIRST_S).all() else self.release()
        if sampled := self._sampled:
            before, marks = (sampled.idle, sampled.falls), sampled.marks(values, times_s)
            if (sampled.idle, sampled.falls) != before:
                self._say_sampled(sampled)
            return marks
        marks = []
        for row, time_s in zip(values, times_s.tolist(), strict=True):
            late_s = pushed_late_s(row, *self._times) if self._times else 0.0
            for label in self._labels(row):
                idle = label in self.form.idle or ("0" in self.form.idle and is_zero(label))
                marks.append(Mark(label, time_s - late_s, idle))
        return marks

    def release(self) -> list[Mark]:
        """Judge the stream by what is held, and hold nothing back any longer."""
        if not self._held:
            return []
        values, times_s = (np.concatenate(parts) for parts in zip(*self._held, strict=True))
        self._held, self._is_undecided = [], False
        first = values[np.logical_and.accumulate(abs(times_s - times_s[0]) < _FIRST_S)]
        if len(first) >= max(_LEAST_SAMPLES, self._least_hz * _FIRST_S):
            self._sampled = SampledMarkers(self.stream.rate_hz, first, self._idle, self._labels)
            self._say_sampled(self._sampled)
        return self.read(values, times_s)

    def _labels(self, row: Any) -> list[str]:
        return marker_labels(row, self.stream, self.form)

    def _say_sampled(self, sampled: SampledMarkers) -> None:
        high = "It rests high, so each onset is where it falls. " if sampled.falls else ""
        self._warn(
            "sampled",
            f"The marker stream {self.stream.name!r} is sampled at {self.stream.rate_hz:g} Hz. Its idle "
            f"value is taken to be {listing(sampled.idle)}, and the samples that hold a code are merged: it "
            f"counts once, at its first. {high}--trigger-idle names another idle value.",
        )
