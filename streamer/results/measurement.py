"""What the trials of one condition show. It knows nothing of eyes, corrections or limits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from streamer.inputs import Floats
from streamer.messages import Average, LevelCurve, Parts, Peak
from streamer.results.draws import Draws
from streamer.settings import P100


class Peaks(NamedTuple):
    """Of one average. `further` are those of --peak, by name."""

    n75: Peak | None
    p100: Peak | None
    n135: Peak | None
    further: Mapping[str, Peak | None]

    def get(self, name: str) -> Peak | None:
        return self.p100 if name == P100 else {**self.further, "N75": self.n75, "N135": self.n135}.get(name)


class Measurement(msgspec.Struct, frozen=True, eq=False, kw_only=True):
    """Of one channel, after `k` trials. The engine makes it once, and the messages are made from it.

    `wave` is the conventional average from the onset on. `sides` are those of the `lateral` channels, or None
    if an electrode there is bad.
    """

    condition: str
    label: str | None
    k: int
    channel: str
    detected: bool
    main_peak: str
    peaks: Peaks
    doubts: Sequence[str]
    second_peak: Peak | None
    later_peak: Peak | None
    dt_ms: float
    wave: Floats
    lateral: tuple[str, str] | None
    sides: Floats | None
    parts: Parts | None = None
    level_curve: LevelCurve | None = None
    draws: Draws | None = None

    @property
    def main(self) -> Peak | None:
        return self.peaks.get(self.main_peak)

    def peak_names(self) -> list[str]:
        """The peaks of this kind of response. P100 and its troughs are not among them beside another."""
        own = ["N75", P100, "N135"] if self.main_peak == P100 else []
        return list(dict.fromkeys([*own, *self.peaks.further]))

    def at(self, wave: Floats, time_ms: float) -> float:
        """A value of one of its waves, from the digits that a message keeps, as a report has them."""
        return round(float(np.interp(time_ms / self.dt_ms, np.arange(len(wave)), wave.round(4))), 4)


def measurement_of(average: Average, *, has_bad_electrode: bool = False) -> Measurement:
    """The deciding channel's, from a message that was stored or received. It has no draws."""
    channel, first = average.deciding(), round(-average.t0_ms / average.dt_ms)
    curve, waves = channel.conventional, {each.name: each.conventional.waveform for each in average.channels}
    sides = np.array([waves[name][first:] for name in average.lateral]) if average.lateral else None
    return Measurement(
        condition=average.condition,
        label=average.label,
        k=average.k,
        channel=channel.name,
        detected=channel.detected,
        main_peak=average.main_peak,
        peaks=Peaks(curve.n75, curve.p100, curve.n135, curve.peaks),
        doubts=channel.doubts,
        second_peak=channel.second_peak,
        later_peak=channel.later_peak,
        dt_ms=average.dt_ms,
        wave=np.array(curve.waveform[first:]),
        lateral=average.lateral,
        sides=None if sides is None or has_bad_electrode or not sides.any(axis=1).all() else sides,
        parts=average.parts,
        level_curve=average.level_curve,
    )
