"""The published messages. Amplitudes are µV, positive up; latencies are ms after the onset."""

from typing import Any, Literal

import msgspec

VERSION = 1
TOPICS = ("trial", "average", "decision", "status")
# The channel that `--combine` adds.
COMBINED = "combined"

Interval = tuple[float, float]
State = Literal["waiting", "running", "paused", "lost", "stopped"]
Verdict = Literal["converged", "no_response", "inconclusive", "limit"]
PhaseFrom = Literal["marker", "clock"]
Polarity = Literal["confirmed", "reversed"]
# Where an interval lies against the lab's own limits. `borderline` means that it straddles one.
Standing = Literal["within", "outside", "borderline"]


class Peak(msgspec.Struct):
    """A local extremum. The amplitude is from baseline; the interval is a 95% one.

    In an average, a peak without an interval has a depth, but its time was not measured.
    """

    latency_ms: float
    amplitude_uv: float
    interval_ms: Interval | None = None


class Mean(msgspec.Struct):
    """The mean amplitude over a window, with its 95% interval across the trials."""

    amplitude_uv: float
    interval_uv: Interval | None = None


class Harmonic(msgspec.Struct):
    """One term `amplitude_uv * cos(2π * frequency_hz * t + phase_deg)`, with t from the block's onset."""

    frequency_hz: float
    amplitude_uv: float
    phase_deg: float
    snr: float | None


class TrialChannel(msgspec.Struct):
    """One channel of one trial. `detected` says whether earlier trials had shown a response."""

    name: str
    raw: list[float]
    estimate: list[float]
    p100: Peak | None = None
    method: str = "none"
    detected: bool = False
    peaks: dict[str, Peak | None] = {}
    means_uv: dict[str, float] = {}

    def peak(self, name: str) -> Peak | None:
        """P100 or a further peak, by its name."""
        return self.p100 if name == "P100" else self.peaks.get(name)


class Curve(msgspec.Struct):
    """One kind of average. A transient one has peaks; a steady-state one has harmonics."""

    waveform: list[float]
    rho: float | None = None
    rho_steady: float | None = None
    n75: Peak | None = None
    p100: Peak | None = None
    n135: Peak | None = None
    n75_p100_uv: float | None = None
    peaks: dict[str, Peak | None] = {}
    harmonics: list[Harmonic] | None = None

    def peak(self, name: str) -> Peak | None:
        """N75, P100, N135 or a further peak, by its name."""
        return (self.peaks | {"N75": self.n75, "P100": self.p100, "N135": self.n135}).get(name)

    def peak_names(self, main_peak: str) -> list[str]:
        """The peaks of this kind of response. P100 and its troughs are not among them beside another."""
        return list(
            dict.fromkeys(["N75", "P100", "N135", *self.peaks] if main_peak == "P100" else self.peaks)
        )


class AverageChannel(msgspec.Struct):
    """One channel of a running average. Unless `detected` is true, its peaks may be noise.

    `doubts` are codes of what speaks against the main peak, an open set. `second_peak` is its rival.
    `later_peak` is the next clear wave of the main peak's sign, such as P200.
    """

    name: str
    conventional: Curve
    subspace: Curve
    detected: bool
    p_value: float
    residual_noise_uv: float | None = None
    replicates: tuple[list[float], list[float]] | None = None
    replicate_correlation: float | None = None
    snr_db: float | None = None
    trials_needed: int | None = None
    second_peak: Peak | None = None
    standing: Standing | None = None
    weights: dict[str, float] | None = None
    scale_channel: str | None = None
    doubts: list[str] = []
    later_peak: Peak | None = None
    means: dict[str, Mean] = {}


class Finding(msgspec.Struct, kw_only=True):
    """One result, with its 95% interval. What is not known is null. `doubts` are codes, an open set.

    Between the eyes, `eye` is the one that was recorded second. `reading` is a side, or `crossed` or
    `uncrossed`, where the interval is sure of it. With the doubt `changed`, `changed_s` is when the response
    first changed, and `parts` are the lowest and highest value of the parts, if they differ in it.
    """

    measure: str
    eye: str | None = None
    other_eye: str | None = None
    stimulus: str | None = None
    channel: str
    value: float | None = None
    low: float | None = None
    high: float | None = None
    unit: str
    standing: Standing | None = None
    doubts: list[str] = []
    limits: Interval | None = None
    peak: str | None = None
    condition: str | None = None
    other_condition: str | None = None
    corrected: bool = False
    reading: str | None = None
    changed_s: float | None = None
    parts: Interval | None = None

    @property
    def interval(self) -> Interval | None:
        return None if self.low is None or self.high is None else (self.low, self.high)


class DifferenceWave(msgspec.Struct):
    """The average of `condition` less that of `other` on the deciding channel, from the onset on.

    `low` and `high` bound a 95% interval at each sample. A peak is null unless it stands clear of the noise.
    """

    condition: str
    other: str
    channel: str
    dt_ms: float
    waveform: list[float]
    low: list[float]
    high: list[float]
    peaks: dict[str, Peak | None]
    means: dict[str, Mean]


class Change(msgspec.Struct):
    """A response has changed, come back or appeared. Trials count the condition's accepted ones, from 1.

    `since_s` counts from its first. A change `lasts` until the response is back or a new baseline is taken.
    Meanwhile `detail`, `amplitude` and `shift_ms` follow the latest trials, relative to the baseline.
    """

    condition: str
    kind: str
    since_trial: int
    found_at_trial: int
    detail: str
    since_s: float = 0.0
    lasts: bool = False
    amplitude: float | None = None
    shift_ms: float | None = None


class Trend(msgspec.Struct):
    """The `trials` up to trial `k`, with 95% intervals. The amplitude is relative to the baseline.

    `baseline` is that one's size, where the first baseline's is 1.
    """

    k: int
    trials: int
    amplitude: float
    amplitude_interval: Interval
    latency_ms: float | None = None
    interval_ms: Interval | None = None
    baseline: float = 1.0


class Parts(msgspec.Struct):
    """Of an average whose response changed: when it first did, and the extremes of the parts between changes.

    `amplitude` is relative to the whole average. `latency_ms` is null unless it changed.
    """

    since_trial: int
    since_s: float
    amplitude: Interval | None
    latency_ms: Interval | None


class LevelEstimate(msgspec.Struct, frozen=True):
    """A level with its 95% interval. Without a value, a lone end is a bound."""

    value: float | None
    low: float | None
    high: float | None


class LevelPoint(msgspec.Struct):
    """The mean size of the trials at a level or near it, with a 95% interval."""

    level: float
    trials: int
    size: float
    interval: Interval


class LevelCurve(msgspec.Struct):
    """Size against level, where 1 is the response at the highest. `fit` holds (level, size)."""

    half: LevelEstimate
    threshold: LevelEstimate
    detail: str
    points: list[LevelPoint] = []
    fit: list[tuple[float, float]] = []


class SummedHarmonic(msgspec.Struct):
    """A harmonic over all blocks of a condition. The amplitude still holds the noise."""

    frequency_hz: float
    amplitude_uv: float
    noise_uv: float


class SteadyResponse(msgspec.Struct):
    """All finished blocks of one steady-state condition, on the deciding channel, whatever their phases.

    The amplitude is the root of the harmonics' summed power less the noise's; its interval is a 95% one.
    With `phase_from`, the blocks are a sweep's steps whose phases agree by that, and were averaged first.
    """

    condition: str
    label: str | None
    frequency_hz: float
    channel: str
    blocks: int
    detected_blocks: int
    k: int
    detected: bool
    p_value: float
    amplitude_uv: float
    interval_uv: Interval
    noise_uv: float
    cpd: float | None = None
    eye: str | None = None
    discarded: bool = False
    harmonics: list[SummedHarmonic] = []
    phase_from: PhaseFrom | None = None


class SpatialLimit(msgspec.Struct):
    """Where one label's response falls to zero, in cycles a degree, with a 95% interval.

    If there is no limit to give, `detail` says why, and `at_least_cpd` is the finest pattern that had a
    response. `fit` holds the corners of the fitted curve as (cpd, µV), to be joined on a logarithmic axis.
    """

    label: str | None
    cpd: float | None
    interval_cpd: Interval | None
    detail: str
    at_least_cpd: float | None = None
    fit: list[tuple[float, float]] = []


class Counts(msgspec.Struct):
    """Trials of one condition; `reasons` splits the rejected ones."""

    accepted: int = 0
    rejected: int = 0
    reasons: dict[str, int] = {}


class Quality(msgspec.Struct):
    """The last second of one EEG electrode. `problems` are codes, an open set."""

    name: str
    noise_uv: float | None
    mains_uv: float | None
    flat: bool
    railed: bool
    problems: list[str] = []


class Lag(msgspec.Struct):
    """From marker to light, over the latest trials. `drift_ms` is the latest lags minus the first."""

    count: int
    median_ms: float
    jitter_ms: float
    drift_ms: float


class Envelope(msgspec.Struct, kw_only=True, tag_field="type"):
    """What every message has. `series` goes up by one whenever the averages start afresh."""

    version: int = VERSION
    session: str = ""
    seq: int = 0
    series: int = 0

    @property
    def type(self) -> str:
        """The topic."""
        return str(self.__struct_config__.tag)


class Trial(Envelope, kw_only=True, tag="trial"):
    """One stimulus, accepted or not. `marker` is its marker as it was sent, or its trigger code."""

    condition: str
    label: str | None = None
    marker: str | None = None
    level: float | None = None
    index: int
    block: int | None = None
    onset: float | None
    onset_source: Literal["marker", "trigger", "photodiode"]
    marker_lag_ms: float | None
    accepted: bool
    reason: str | None
    detail: str | None = None
    method: str
    t0_ms: float
    dt_ms: float
    channels: list[TrialChannel]
    relative_amplitude: float | None = None
    relative_interval: Interval | None = None
    shift_ms: float | None = None
    shift_interval_ms: Interval | None = None


class Average(Envelope, kw_only=True, tag="average"):
    """The running averages of a condition, or of a steady-state block, after `k` accepted trials."""

    condition: str
    label: str | None = None
    k: int
    block: int | None = None
    frequency_hz: float | None = None
    t0_ms: float
    dt_ms: float
    decide_channel: str
    main_peak: str = "P100"
    max_trials: int | None = None
    lateral: tuple[str, str] | None = None
    lateral_named: bool = False
    channels: list[AverageChannel]
    trend: Trend | None = None
    parts: Parts | None = None
    level_curve: LevelCurve | None = None
    next_level: float | None = None

    def deciding(self) -> AverageChannel:
        return next(channel for channel in self.channels if channel.name == self.decide_channel)


class Decision(Envelope, kw_only=True, tag="decision"):
    """The stopping rule's answer. `peak` is the main peak. Both peaks are null without a response.

    A condition with a curve against level is decided on its `half_level`, and has no peak here.
    """

    condition: str
    label: str | None = None
    k: int
    block: int | None = None
    verdict: Verdict
    p100: Peak | None
    channel: str
    detected: bool
    p_value: float
    second_peak: Peak | None = None
    standing: Standing | None = None
    detail: str | None = None
    main_peak: str = "P100"
    peak: Peak | None = None
    doubts: list[str] = []
    half_level: LevelEstimate | None = None


class Status(Envelope, kw_only=True, tag="status"):
    """The service's state. `detail` says what it is waiting for, or what was lost."""

    state: State
    detail: str | None = None
    detail_code: str | None = None
    paused: bool = False
    attending: bool = True
    standby: bool = False
    subject: str | None = None
    settings: dict[str, Any] = {}
    warnings: list[str] = []
    warning_codes: list[str] = []
    label: str | None = None
    accepted: int = 0
    rejected: int = 0
    conditions: dict[str, Counts] = {}
    findings: list[Finding] = []
    changes: list[Change] = []
    difference_wave: DifferenceWave | None = None
    steady_responses: list[SteadyResponse] = []
    spatial_limits: list[SpatialLimit] = []
    eeg: str | None = None
    markers: str | None = None
    device: str | None = None
    reference: str | None = None
    rate_hz: float | None = None
    measured_rate_hz: float | None = None
    quality: list[Quality] = []
    polarity: Polarity | None = None
    lag: Lag | None = None
    declared_lags_ms: dict[str, float] = {}
    control: str | None = None
    folder: str | None = None


class Snapshot(msgspec.Struct):
    """The current state, for a late joiner: the reply to the `snapshot` action."""

    status: Status
    averages: list[Average]
    decisions: list[Decision]


Message = Trial | Average | Decision | Status

_encoder = msgspec.json.Encoder()
_decoder: msgspec.json.Decoder[Message] = msgspec.json.Decoder(Message)


def encode(message: object) -> bytes:
    """Strict UTF-8 JSON on one line, whatever text is in it."""
    try:
        return _encoder.encode(message)
    except UnicodeEncodeError:
        return _encoder.encode(_valid_text(msgspec.to_builtins(message, builtin_types=(msgspec.Raw,))))


def _valid_text(value: Any) -> Any:
    """A file name in another encoding reaches Python with lone surrogates, which JSON cannot hold."""
    if isinstance(value, str):
        return value.encode("utf-8", "replace").decode("utf-8")
    if isinstance(value, dict):
        return {key: _valid_text(each) for key, each in value.items()}
    return [_valid_text(each) for each in value] if isinstance(value, list | tuple) else value


def decode(payload: bytes | str) -> Message:
    """The message in a JSON payload. Fields from a later release are ignored."""
    return _decoder.decode(payload)


def json_schema() -> dict[str, Any]:
    """The JSON Schema of all four messages."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **msgspec.json.schema(Message)}
