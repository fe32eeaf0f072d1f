"""A condition's average as it is filed: whose eye it is, and where the operator has moved its peaks."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from streamer.findings.judge import CHANGED
from streamer.findings.trials import FEWEST_TRIALS, Trials
from streamer.inputs import Floats
from streamer.messages import Average, AverageChannel, Finding, Peak
from streamer.settings import P100

# How far before a peak its trough is sought.
BEFORE_MS = 65.0

_EYES = re.compile(r"(?i)((left|right|both)([ _-]?eyes?)?|[lr]e?|o[dsu])( \(\d+\))?")
# An examination labels a repeat "left (2)".
_ATTEMPT = re.compile(r" \(\d+\)$")


@dataclass(frozen=True)
class Response:
    """`eye` is None where it is not known. `corrections_ms` are the operator's latencies, by peak.

    Only the engine has the `trials`. There the average's waveforms may be JSON already, or left out.
    """

    eye: str | None
    stimulus: str
    average: Average
    corrections_ms: Mapping[str, float] = field(default_factory=dict)
    trials: Trials | None = None

    @property
    def condition(self) -> str:
        return self.average.condition

    @property
    def channel(self) -> AverageChannel:
        return self.average.deciding()

    @property
    def times_ms(self) -> Floats:
        count = len(self.channel.conventional.waveform)
        return self.average.t0_ms + self.average.dt_ms * np.arange(count, dtype=float)

    @property
    def is_corrected(self) -> bool:
        return self.average.main_peak in self.corrections_ms

    @property
    def is_size_corrected(self) -> bool:
        return self.is_corrected or self._name_before() in self.corrections_ms

    @property
    def lateral_name(self) -> str:
        return "-".join(self.average.lateral or ())

    @property
    def has_bad_electrode(self) -> bool:
        """Whether too few trials were sound on both lateral channels."""
        if self.trials is None:
            return not self.lateral_waves().any(axis=1).all()
        return self.trials.lateral.k < max(self.average.k / 2, min(self.average.k, FEWEST_TRIALS))

    def finding(self, measure: str, unit: str) -> Finding:
        """One about the main peak, as yet without a value."""
        return Finding(
            measure=measure,
            eye=self.eye,
            stimulus=self.stimulus,
            channel=self.channel.name,
            unit=unit,
            doubts=self.doubts(),
            peak=self.average.main_peak,
            condition=self.condition,
            corrected=self.is_corrected,
            changed_s=self.average.parts.since_s if self.average.parts else None,
        )

    def peak_names(self) -> list[str]:
        """The peaks that may be corrected."""
        return self.channel.conventional.peak_names(self.average.main_peak)

    def in_order(self) -> list[str]:
        """The peaks whose order in time is known: P100 between its troughs, or the others as given."""
        return self.peak_names()[:3] if self.average.main_peak == P100 else self.peak_names()

    def automatic(self, name: str) -> Peak | None:
        """The service's peak, if a detection backs it."""
        return self.channel.conventional.peak(name) if self.channel.detected else None

    def peak(self, name: str | None = None) -> Peak | None:
        """The peak to file, by default the main one. A corrected one has no interval."""
        name = name or self.average.main_peak
        if name in self.corrections_ms:
            latency_ms = self.corrections_ms[name]
            return Peak(latency_ms, round(float(np.interp(latency_ms, *self._wave())), 4))
        peak, main, order = self.automatic(name), self.average.main_peak, self.in_order()
        if peak and self.is_corrected and name in order:
            # The main peak may have been moved past a neighbour, which is then no longer its own.
            is_before = peak.latency_ms < self.corrections_ms[main]
            return peak if is_before == (order.index(name) < order.index(main)) else None
        return peak

    def rise(self) -> tuple[Peak, Peak] | None:
        """The peak before the main one, and that. Failing a named one, it is the furthest point before."""
        if (main := self.peak()) is None:
            return None
        name = self._name_before()
        before = self.peak(name) if name else None
        if before and before.latency_ms < main.latency_ms:
            return before, main
        times_ms = np.maximum(main.latency_ms - np.linspace(0, BEFORE_MS, 66), 0)
        wave = np.interp(times_ms, *self._wave())
        furthest = int(np.abs(wave - main.amplitude_uv).argmax())
        return Peak(float(times_ms[furthest]), float(wave[furthest])), main

    def lateral_waves(self) -> Floats:
        """The left and the right channel's averages, from the onset on."""
        waves = {each.name: each.conventional.waveform for each in self.average.channels}
        first = round(-self.average.t0_ms / self.average.dt_ms)
        return np.array([waves[name][first:] for name in self.average.lateral or ()])

    def n75_p100_uv(self) -> float | None:
        n75, p100 = self.peak("N75"), self.peak(P100)
        if n75 is None or p100 is None or self.average.main_peak != P100:
            return None
        return round(p100.amplitude_uv - n75.amplitude_uv, 4)

    def doubts(self) -> list[str]:
        """What speaks against the main peak. A correction settles which peak it is, and nothing else."""
        if not self.channel.detected:
            return ["not_detected"]
        codes = [code for code in self.channel.doubts if code == "overlap" or not self.is_corrected]
        return [*codes, CHANGED] if self.average.parts else codes

    def _wave(self) -> tuple[Floats, Floats]:
        """The times and the values of the deciding channel's average."""
        if self.trials is None:
            return self.times_ms, np.array(self.channel.conventional.waveform)
        wave = self.trials.deciding.mean()[0]
        return self.average.dt_ms * np.arange(len(wave), dtype=float), wave

    def _name_before(self) -> str | None:
        order = self.in_order()
        place = order.index(self.average.main_peak) if self.average.main_peak in order else 0
        return order[place - 1] if place else None


def eyes_and_stimuli(
    labels: Mapping[str, str | None], events: Iterable[str]
) -> dict[str, tuple[str | None, str]]:
    """For each condition, given its label. A label is an eye.

    So is the EYE of a condition EYE/STIMULUS that `--event` names, or that is a usual name for an eye.
    A marker such as Stimulus/S 1 is no eye's.
    """
    named = {entry.partition("=")[0].strip() for entry in events if "=" in entry}
    found: dict[str, tuple[str | None, str]] = {}
    for condition, label in labels.items():
        eye, slash, stimulus = condition.partition("/")
        if label is not None:
            eye, stimulus = label, condition.removeprefix(f"{label}/")
        elif not (eye and slash and (condition in named or _EYES.fullmatch(eye))):
            found[condition] = None, condition
            continue
        repeated = _ATTEMPT.sub("", eye), stimulus
        found[condition] = (eye, stimulus) if repeated in found.values() else repeated
    return found


def responses_of(
    averages: Iterable[Average],
    events: Iterable[str],
    discarded: Collection[str] = (),
    corrections_ms: Mapping[str, Mapping[str, float]] | None = None,
    trials: Mapping[str, Trials] | None = None,
) -> list[Response]:
    """The transient averages that are filed, in order. A repeat takes the place of the first attempt."""
    transient = {each.condition: each for each in averages if each.frequency_hz is None}
    filed = {name: each.label for name, each in transient.items() if name not in discarded}
    responses = [
        Response(
            eye, stimulus, transient[name], (corrections_ms or {}).get(name, {}), (trials or {}).get(name)
        )
        for name, (eye, stimulus) in eyes_and_stimuli(filed, events).items()
    ]
    begun = list(eyes_and_stimuli({name: each.label for name, each in transient.items()}, events).values())
    return sorted(responses, key=lambda each: begun.index((each.eye, each.stimulus)))
