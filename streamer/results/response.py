"""A measurement as it is filed: whose eye it is, and where the operator has moved its peaks."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from streamer.messages import Finding, Peak
from streamer.results.draws import BEFORE_MS
from streamer.results.filing import Filing, eyes_and_stimuli
from streamer.results.judge import CHANGED
from streamer.results.measurement import Measurement
from streamer.results.problems import PROBLEMS
from streamer.settings import P100


@dataclass(frozen=True)
class Response:
    """`eye` is None where it is not known. `corrections_ms` are the operator's latencies, by peak."""

    eye: str | None
    stimulus: str
    measured: Measurement
    corrections_ms: Mapping[str, float] = field(default_factory=dict)

    @property
    def condition(self) -> str:
        return self.measured.condition

    @property
    def is_corrected(self) -> bool:
        return self.measured.main_peak in self.corrections_ms

    @property
    def is_size_corrected(self) -> bool:
        return bool(self.corrections_ms) and (self.is_corrected or self._name_before() in self.corrections_ms)

    def finding(self, measure: str, unit: str) -> Finding:
        """One about the main peak, as yet without a value."""
        measured = self.measured
        return Finding(
            measure=measure,
            eye=self.eye,
            stimulus=self.stimulus,
            channel=measured.channel,
            unit=unit,
            doubts=self.doubts(),
            peak=measured.main_peak,
            condition=measured.condition,
            corrected=self.is_corrected,
            changed_s=measured.parts.since_s if measured.parts else None,
        )

    def in_order(self) -> list[str]:
        """The peaks whose order in time is known: P100 between its troughs, or the others as given."""
        names = self.measured.peak_names()
        return names[:3] if self.measured.main_peak == P100 else names

    def automatic(self, name: str) -> Peak | None:
        """The service's peak, if a detection backs it. An average of several levels has none to file."""
        measured = self.measured
        return measured.peaks.get(name) if measured.detected and not measured.level_curve else None

    def peak(self, name: str | None = None) -> Peak | None:
        """The peak to file, by default the main one. A corrected one has no interval."""
        measured, main = self.measured, self.measured.main_peak
        name = name or main
        if name in self.corrections_ms:
            return Peak(self.corrections_ms[name], measured.at(measured.wave, self.corrections_ms[name]))
        peak = self.automatic(name)
        if peak and self.is_corrected and name in (order := self.in_order()):
            # The main peak may have been moved past a neighbour, which is then no longer its own.
            is_before = peak.latency_ms < self.corrections_ms[main]
            return peak if is_before == (order.index(name) < order.index(main)) else None
        return peak

    def rise(self) -> tuple[Peak, Peak] | None:
        """The peak before the main one, and that. Failing a named one, it is the furthest point before."""
        if (main := self.peak()) is None:
            return None
        name, measured = self._name_before(), self.measured
        before = self.peak(name) if name else None
        if before and before.latency_ms < main.latency_ms:
            return before, main
        first, last = (
            max(int(ms / measured.dt_ms), 0) for ms in (main.latency_ms - BEFORE_MS, main.latency_ms)
        )
        furthest = first + int(np.abs(measured.wave[first : last + 1] - main.amplitude_uv).argmax())
        return Peak(furthest * measured.dt_ms, measured.at(measured.wave, furthest * measured.dt_ms)), main

    def n75_p100_uv(self) -> float | None:
        n75, p100 = self.peak("N75"), self.peak(P100)
        if n75 is None or p100 is None or self.measured.main_peak != P100:
            return None
        return round(p100.amplitude_uv - n75.amplitude_uv, 4)

    def doubts(self) -> list[str]:
        """What speaks against the main peak. A correction settles which peak it is, and nothing else."""
        if not self.measured.detected:
            return ["not_detected", *self.measured.doubts]
        codes = [
            code for code in self.measured.doubts if code in ("overlap", *PROBLEMS) or not self.is_corrected
        ]
        return [*codes, CHANGED] if self.measured.parts else codes

    def _name_before(self) -> str | None:
        order = self.in_order()
        place = order.index(self.measured.main_peak) if self.measured.main_peak in order else 0
        return order[place - 1] if place else None


def responses_of(measurements: Iterable[Measurement], filing: Filing) -> list[Response]:
    """Those that are filed, in order. A repeat takes the place of the first attempt."""
    by_name = {each.condition: each for each in measurements}
    filed = eyes_and_stimuli({name: each.label for name, each in by_name.items()}, filing.events)
    places = {key: place for place, key in enumerate(dict.fromkeys(filed.values()))}
    return [
        Response(*filed[name], by_name[name], filing.corrections_ms.get(name, {}))
        for name in sorted(by_name, key=lambda name: places[filed[name]])
        if name not in filing.discarded
    ]
