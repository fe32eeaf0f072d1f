"""The results of one series (from the start, or a reset, to the next), built up from its messages."""

import math
from collections import Counter
from collections.abc import Collection, Container, Iterable
from dataclasses import dataclass, field

import numpy as np

from streamer.inputs import Floats
from streamer.messages import (
    Average,
    AverageChannel,
    Change,
    Counts,
    Decision,
    Finding,
    LevelCurve,
    Message,
    Status,
    SteadyResponse,
    Trial,
)
from streamer.results.history import RecentMeans, RhoTrack, Thinned, Trends, TrialImage
from streamer.results.measurement import Measurement, measurement_of
from streamer.settings import P100

MOST_ONCE_SHOWN = 12
_MOST_BLOCK_WAVES = 40


def shown(names: Collection[str], proved: Container[str]) -> list[str]:
    """Which of these conditions the results are about.

    A marker that has come once is none, unless a few such are all there is, as at a session's first stimulus.
    """
    return [name for name in names if name in proved] or (
        list(names) if len(names) <= MOST_ONCE_SHOWN else []
    )


@dataclass
class Condition:
    """One condition. In steady state, its `average` and `decision` are of its latest block."""

    name: str
    number: int
    counts: Counts = field(default_factory=Counts)
    response: SteadyResponse | None = None
    # As the latest status has them.
    latency: Finding | None = None
    amplitude: Finding | None = None
    asymmetry: Finding | None = None
    half_level: Finding | None = None
    threshold_level: Finding | None = None
    # An examination's attempt that is not filed.
    discarded: bool = False
    block: int | None = None
    trial: Trial | None = None
    average: Average | None = None
    decision: Decision | None = None
    image: TrialImage | None = None
    # By channel: in how many of the trials in `image` it had a problem, or counted as zero.
    faulty_trials: Counter[str] = field(default_factory=Counter)
    # Seconds into the series; and by channel: latency, its interval, and 1 if a detection backs it.
    latencies: Thinned[tuple[float, Floats]] = field(default_factory=Thinned)
    # Each trial's level and size.
    sizes: Thinned[tuple[float, float]] = field(default_factory=Thinned)
    # By block, the latest ones: the sum of its harmonics, as channels by samples.
    block_waves: dict[int | None, Floats] = field(default_factory=dict)
    rho: RhoTrack = field(default_factory=RhoTrack)
    trends: Trends = field(default_factory=Trends)
    waves: RecentMeans = field(default_factory=RecentMeans)
    changes: list[Change] = field(default_factory=list)
    earlier_blocks: int = 0
    earlier_detections: int = 0

    def channel(self, name: str | None = None) -> AverageChannel | None:
        """A channel of the average; without a name, the deciding one."""
        if self.average is None:
            return None
        wanted = self.average.decide_channel if name is None else name
        return next((channel for channel in self.average.channels if channel.name == wanted), None)

    def measurement(self) -> Measurement | None:
        """Of a transient average."""
        if self.average is None or self.steady:
            return None
        is_bad = self.asymmetry is not None and "bad_electrode" in self.asymmetry.doubts
        return measurement_of(self.average, has_bad_electrode=is_bad)

    @property
    def stimuli(self) -> int:
        """A subscriber that joined late may know them only from the average or the decision."""
        told = (each.k for each in (self.average, self.decision) if each)
        return max([self.counts.accepted + self.counts.rejected, *told])

    @property
    def title(self) -> str:
        return f"{self.name} (discarded)" if self.discarded else self.name

    @property
    def label(self) -> str | None:
        message = self.average or self.trial
        return message.label if message else None

    @property
    def main_peak(self) -> str:
        return self.average.main_peak if self.average else P100

    @property
    def level_curve(self) -> LevelCurve | None:
        return self.average.level_curve if self.average else None

    @property
    def steady(self) -> bool:
        return self.average is not None and self.average.frequency_hz is not None


class Series:
    """Takes messages in order, or a snapshot's among them: what is older than it has is ignored.

    `conditions` are those that are `shown`, numbered in the order of their first trials.
    """

    def __init__(self, number: int = 0) -> None:
        self.number = number
        self.conditions: dict[str, Condition] = {}
        self._all: dict[str, Condition] = {}
        self.status: Status | None = None
        self.channels: list[str] = []
        self.decide_channel: str | None = None
        self.steady = False
        self._first_onset_s: float | None = None
        # A stored status may lack its findings.
        self._with_findings: Status | None = None

    def current_findings(self) -> list[Finding]:
        """Those of the transient conditions that have had no trial since the service sent them."""
        if (status := self._with_findings) is None:
            return []
        averages = (each.average for each in self.conditions.values())
        current = {each.condition for each in averages if each and each.seq < status.seq}
        return [
            each
            for each in status.findings
            if each.condition in current and each.other_condition in (None, *current)
        ]

    def add(self, message: Message) -> None:
        if isinstance(message, Status):
            self._add_status(message)
            self._choose()
            return
        condition = self._condition(message.condition)
        if isinstance(message, Trial):
            self._add_trial(condition, message)
        elif isinstance(message, Average):
            self._add_average(condition, message)
        elif self._enter_block(condition, message.block):
            condition.decision = message
        is_new = condition.stimuli > 1 and condition.name not in self.conditions
        if is_new or len(self._all) <= MOST_ONCE_SHOWN + 1:
            self._choose()

    def _condition(self, name: str) -> Condition:
        if name not in self._all:
            self._all[name] = Condition(name, len(self._all))
        return self._all[name]

    def _choose(self) -> None:
        """The status lists what the service shows. A second trial need not wait for the next one."""
        listed = self.status.conditions if self.status else {}
        repeated = {name for name, each in self._all.items() if each.stimuli > 1}
        self.conditions = {name: self._all[name] for name in shown(self._all, repeated | listed.keys())}
        for number, condition in enumerate(self.conditions.values()):
            condition.number = number

    def _add_status(self, status: Status) -> None:
        if self.status is not None and status.seq < self.status.seq:
            return
        self.status = status
        self._with_findings = status if status.findings else self._with_findings
        own = {(each.measure, each.condition): each for each in status.findings}
        for name, counts in status.conditions.items():
            condition = self._condition(name)
            for measure in ("latency", "amplitude", "asymmetry", "half_level", "threshold_level"):
                setattr(condition, measure, own.get((measure, name)))
            condition.changes = [each for each in status.changes if each.condition == name]
            if condition.trial is None or condition.trial.seq <= status.seq:
                condition.counts = Counts(counts.accepted, counts.rejected, dict(counts.reasons))
        for response in status.steady_responses:
            self._condition(response.condition).response = response

    @staticmethod
    def _enter_block(condition: Condition, block: int | None) -> bool:
        """Start afresh at a new block. False means that this block is past."""
        if block is None or block == condition.block:
            return True
        if condition.block is not None:
            if block < condition.block:
                return False
            if (channel := condition.channel()) is not None:
                condition.earlier_blocks += 1
                condition.earlier_detections += channel.detected
            condition.average = condition.decision = None
            condition.rho = RhoTrack()
        condition.block = block
        return True

    def _add_average(self, condition: Condition, average: Average) -> None:
        if condition.average is not None and average.seq <= condition.average.seq:
            return
        if not self._enter_block(condition, average.block):
            return
        condition.average = average
        if average.level_curve and condition.decision and not condition.decision.half_level:
            condition.decision = None  # it was about one level alone
        if average.frequency_hz is not None:
            condition.block_waves[average.block] = np.array(
                [each.subspace.waveform for each in average.channels]
            )
            if len(condition.block_waves) > _MOST_BLOCK_WAVES:
                del condition.block_waves[next(iter(condition.block_waves))]
        if average.trend:
            condition.trends.add(average.trend)
        self.channels = [channel.name for channel in average.channels]
        self.decide_channel = average.decide_channel
        self.steady = average.frequency_hz is not None
        rho = [(channel.conventional.rho, channel.subspace.rho) for channel in average.channels]
        condition.rho.add(average.k, np.array(rho, dtype=np.float64))

    def _add_trial(self, condition: Condition, trial: Trial) -> None:
        # A status carries the counts once a second. Those since then are counted here.
        if self.status is None or trial.seq > self.status.seq:
            counts = condition.counts
            counts.accepted += trial.accepted
            if not trial.accepted:
                reason = trial.reason or "unknown"
                counts.rejected += 1
                counts.reasons[reason] = counts.reasons.get(reason, 0) + 1
        if condition.trial is not None and condition.trial.block != trial.block:
            condition.image = None
        condition.trial = trial
        if self._first_onset_s is None:
            self._first_onset_s = trial.onset
        if not trial.channels:
            return
        self.channels = [channel.name for channel in trial.channels]
        if not trial.accepted:
            return
        if trial.level is not None and trial.relative_amplitude is not None:
            condition.sizes.add((trial.level, trial.relative_amplitude))
        raw_uv = np.array([channel.raw for channel in trial.channels], dtype=np.float64)
        if condition.image is None or condition.image.shape != raw_uv.shape:
            condition.image, condition.waves = TrialImage(*raw_uv.shape), RecentMeans()
            condition.faulty_trials.clear()
        condition.image.add(raw_uv)
        faulty = {each.name for each in self.status.quality if each.problems} if self.status else set()
        condition.faulty_trials.update(faulty | {each.name for each in trial.channels if not any(each.raw)})
        condition.waves.add(condition.counts.accepted, raw_uv)
        if trial.onset is not None and self._first_onset_s is not None:
            condition.latencies.add(
                (trial.onset - self._first_onset_s, _latencies(trial, condition.main_peak))
            )


def find(
    findings: Iterable[Finding], measure: str, condition: str | None, other: str | None = None
) -> Finding | None:
    wanted = measure, condition, other
    return next(
        (each for each in findings if (each.measure, each.condition, each.other_condition) == wanted), None
    )


def _latencies(trial: Trial, name: str) -> Floats:
    table = np.full((len(trial.channels), 4), math.nan)
    for row, channel in zip(table, trial.channels, strict=True):
        if peak := channel.peak(name):
            low, high = peak.interval_ms or (math.nan, math.nan)
            row[:] = peak.latency_ms, low, high, channel.detected
    return table
