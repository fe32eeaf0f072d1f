"""Every setting, once: its type, its default and its help. Options and config keys come from here."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec import Meta

from streamer import capacity
from streamer.errors import UserError, listing, require_range, unknown
from streamer.errors import option as option
from streamer.loose_values import matched, typed

Method = Literal["adaptive", "kltm", "ssa2", "ssa1", "ssm", "eigenfilter", "none"]
METHODS: tuple[str, ...] = get_args(Method)
# An estimator of one's own: function(before, after, rate_hz). Packages offer them in this group.
Function = Callable[[Any, Any, float], Any]
ENTRY_POINTS = "vep_streamer.methods"
# What stored settings put before the name of such an estimator. It is a record, and nothing loads it.
OWN = "own:"
Span = tuple[float, float]
Sex = Literal["female", "male"]
P100, AVERAGE, CONDITION_KEY = "P100", "average", "condition"
# In place of NAME=CPD, it says that a steady state's levels are cycles a degree.
BY_LEVEL = "level"
# "none" turns these off again, where a file, a profile, a saved session or the source has set them.
_MAY_BE_NONE = ("reference", "counter", "trigger", "photodiode", "photodiode_stream", "decide_channel")
_OFF = "turned_off"


def _doc(group: str, metavar: str, text: str) -> Meta:
    return Meta(description=text, extra={"group": group, "metavar": metavar})


class NamedPeak(msgspec.Struct, frozen=True):
    """A peak to measure. `sign` is +1 for a maximum and -1 for a minimum; 0 is the window's mean."""

    name: str
    sign: int
    window_ms: Span


@dataclass(frozen=True)
class OwnMethod:
    """An estimator that the user has given. Without a `function`, it is the entry point of that name."""

    name: str
    function: Function | None = None

    def __str__(self) -> str:
        return OWN + self.name

    def __hash__(self) -> int:
        return hash(self.name)


class _UnknownKeyword(UserError, TypeError):
    """A user's mistake, and also what Python raises for one."""


class _NamesItsKeywords(msgspec.StructMeta):
    def __call__(cls, *args: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in cls.__struct_fields__:
                raise _UnknownKeyword(*unknown("setting", name, cls.__struct_fields__).args)
        if "method" in keywords:
            keywords["method"] = _method(keywords["method"], from_user=True)
        return super().__call__(*args, **keywords)


class Settings(msgspec.Struct, frozen=True, kw_only=True, dict=True, metaclass=_NamesItsKeywords):
    """How a session is analysed and served. Each field is also an option and a config key."""

    eeg: Annotated[
        str | None, _doc("Streams", "NAME", "EEG stream, live or in an XDF file (default: the only one)")
    ] = None
    markers: Annotated[
        str | None, _doc("Streams", "NAME", "marker stream or CSV column, or 'none' (default: the only one)")
    ] = None
    device: Annotated[
        str | None, _doc("Streams", "NAME_OR_FILE", "amplifier profile, or 'none' (default: recognised)")
    ] = None
    rate: Annotated[
        float | None, _doc("Streams", "HZ", "sample rate, where the source gives none or a wrong one")
    ] = None
    counter: Annotated[str | None, _doc("Streams", "C", "channel that counts samples")] = None
    events_file: Annotated[
        str | None, _doc("Streams", "FILE", "markers of a recording: BIDS events.tsv or MNE -eve.fif")
    ] = None
    sweeps: Annotated[
        bool, _doc("Streams", "", "a text file holds sweeps that are already cut, one a column")
    ] = False

    channel: Annotated[
        tuple[str, ...],
        _doc(
            "Derivation",
            "C",
            "label or 1-based number; O1+O2 is a mean, O1-O2 a difference; all; or posterior, which is every "
            "parietal and occipital electrode, Oz first (default: Oz, or O1+O2)",
        ),
    ] = ()
    reference: Annotated[
        str | None,
        _doc(
            "Derivation",
            "C",
            "channel, mean of channels, or 'average', to subtract (default: Fz, if the amplifier has none)",
        ),
    ] = None
    lateral: Annotated[
        tuple[str, str] | None,
        _doc("Derivation", "LEFT RIGHT", "channels to compare (default: O1 and O2, where both are analysed)"),
    ] = None
    combine: Annotated[
        bool,
        _doc(
            "Derivation", "", "take a trial's size and shift, and the detection, from all analysed channels"
        ),
    ] = False
    invert: Annotated[bool, _doc("Derivation", "", "flip the polarity")] = False
    unit: Annotated[
        Literal["V", "mV", "uV", "nV"] | None,
        _doc("Derivation", "", "unit of the recorded numbers (default: as the source says)"),
    ] = None

    event: Annotated[
        tuple[str, ...],
        _doc("Onsets", "[NAME=]PATTERN", "markers that are stimuli, as a glob (default: every label)"),
    ] = ()
    condition_key: Annotated[
        str, _doc("Onsets", "NAME", "the field of a JSON marker that names its condition")
    ] = CONDITION_KEY
    trigger: Annotated[str | None, _doc("Onsets", "C", "take markers from this trigger channel")] = None
    trigger_mask: Annotated[int | None, _doc("Onsets", "BITS", "trigger bits that count, as 255 or 0xff")] = (
        None
    )
    trigger_idle: Annotated[
        int | None,
        _doc("Onsets", "VALUE", "trigger value between events (default: where it is seen to rest)"),
    ] = None
    photodiode: Annotated[
        str | None,
        _doc("Onsets", "C", "light sensor channel that gives the onsets, or 'none' (default: found)"),
    ] = None
    photodiode_stream: Annotated[
        str | None, _doc("Onsets", "NAME", "stream of the light sensor (default: the EEG stream)")
    ] = None
    photodiode_edge: Annotated[
        Literal["both", "rising", "falling"], _doc("Onsets", "", "which changes of light are onsets")
    ] = "both"
    delay_ms: Annotated[float, _doc("Onsets", "X", "display delay, added to every onset")] = 0.0
    centre_ms: Annotated[
        float, _doc("Onsets", "X", "the part of that delay from the screen's corner to its centre")
    ] = 0.0

    pre_ms: Annotated[float, _doc("Trials", "X", "window before the onset")] = 333.0
    post_ms: Annotated[float, _doc("Trials", "X", "window after the onset")] = 333.0
    band: Annotated[Span, _doc("Trials", "LO HI", "zero-phase pass band in Hz")] = (1.0, 40.0)
    no_filter: Annotated[bool, _doc("Trials", "", "turn off the band-pass and the mains filter")] = False
    mains: Annotated[
        Literal["auto", "50", "60", "off"], _doc("Trials", "", "mains to remove; auto removes both")
    ] = "auto"
    blank_ms: Annotated[
        float, _doc("Trials", "X", "time after the onset that is bridged, since stimuli leak there; 0 is off")
    ] = 30.0
    reject_uv: Annotated[float, _doc("Trials", "X", "peak-to-peak limit after filtering; 0 is off")] = 150.0
    analysis_rate: Annotated[
        float | None, _doc("Trials", "HZ", "rate that trials are resampled to (default: about 250)")
    ] = None

    # One of METHODS, an OwnMethod or its record. msgspec has no type for that, so `_method` checks it.
    method: Annotated[
        Any, _doc("Estimation", "NAME", f"single-trial estimator: {', '.join(METHODS)}, or an installed one")
    ] = "adaptive"
    mu: Annotated[float, _doc("Estimation", "X", "the subspace methods' trade of distortion for noise")] = 2.0
    order: Annotated[
        int | None, _doc("Estimation", "N", "their covariance order (default: a quarter of the window)")
    ] = None
    peak_window: Annotated[Span, _doc("Estimation", "LO HI", "where P100 is sought, in ms")] = (80.0, 180.0)
    peak: Annotated[
        tuple[str, ...],
        _doc(
            "Estimation",
            "NAME:SIGN:LO:HI",
            "a further peak or a mean amplitude: P200:+:170:250, P3:mean:300:500",
        ),
    ] = ()
    main_peak: Annotated[
        str, _doc("Estimation", "NAME", "the --peak that is filed, judged and stopped on")
    ] = P100
    difference_wave: Annotated[
        tuple[str, str] | None, _doc("Estimation", "A B", "also give the wave of condition A less that of B")
    ] = None

    level_key: Annotated[str, _doc("Levels", "NAME", "the field of a JSON marker that has its level")] = (
        "level"
    )
    level: Annotated[
        tuple[str, ...], _doc("Levels", "PATTERN=X", "the level of plain markers or trigger codes")
    ] = ()
    levels: Annotated[
        Span | None, _doc("Levels", "LO HI", "the levels that the rig can show; it is told which comes next")
    ] = None
    level_precision: Annotated[
        float, _doc("Levels", "X", "stop when the half level is known to within so many log units")
    ] = 0.25

    frequency: Annotated[
        tuple[str | float, ...],
        _doc("Steady state", "[NAME=]HZ", "reversal or flicker rate, of all conditions or of one"),
    ] = ()
    harmonics: Annotated[int, _doc("Steady state", "R", "harmonics, counting the fundamental")] = 4
    cycles: Annotated[int | None, _doc("Steady state", "N", "cycles in a trial (default: about 0.5 s)")] = (
        None
    )
    duration: Annotated[
        float | None, _doc("Steady state", "S", "length of a block (default: until the next marker)")
    ] = None
    pool_blocks: Annotated[
        bool, _doc("Steady state", "", "average across blocks whose phase is locked to their marker")
    ] = False
    spatial_frequency: Annotated[
        tuple[str, ...],
        _doc(
            "Steady state", "NAME=CPD", "a condition's pattern, in cycles a degree; 'level' takes the levels"
        ),
    ] = ()
    logmar_factor: Annotated[
        float | None, _doc("Steady state", "CPD", "your lab's spatial-frequency limit for logMAR 0")
    ] = None

    alpha: Annotated[float, _doc("Stopping", "P", "false-alarm rate for a condition and channel")] = 0.01
    goal: Annotated[
        Literal["precision", "standing"],
        _doc("Stopping", "", "stop on --precision-ms, or on --latency-limits"),
    ] = "precision"
    smallest_uv: Annotated[
        float | None, _doc("Stopping", "X", "stop once a P100 of this size is ruled out")
    ] = None
    precision_ms: Annotated[float, _doc("Stopping", "X", "stop when P100 is known to within this")] = 4.0
    min_trials: Annotated[int, _doc("Stopping", "N", "accepted trials before any decision")] = 16
    max_trials: Annotated[int, _doc("Stopping", "N", "accepted trials at which a decision is forced")] = 200
    decide_channel: Annotated[
        str | None,
        _doc("Stopping", "C", "analysed channel that decides (default: the first, or Oz in a group)"),
    ] = None
    latency_limits: Annotated[
        Span | None, _doc("Stopping", "LO HI", "your lab's reference limits for P100, in ms")
    ] = None
    condition_limits: Annotated[
        tuple[str, ...], _doc("Stopping", "NAME=LO:HI", "one condition's own --latency-limits")
    ] = ()
    difference_limit: Annotated[
        float | None, _doc("Stopping", "MS", "your lab's limit for the difference between conditions")
    ] = None

    baseline_trials: Annotated[
        int, _doc("Monitoring", "N", "accepted trials that later ones are held against")
    ] = 64
    alarm: Annotated[
        Literal["usual", "strict"], _doc("Monitoring", "", "strict tells a change later, and seldom falsely")
    ] = "usual"

    subject: Annotated[str | None, _doc("Subject", "CODE", "who is tested")] = None
    age: Annotated[float | None, _doc("Subject", "YEARS", "the subject's age, for --norms")] = None
    sex: Annotated[Sex | None, _doc("Subject", "", "the subject's sex, for --norms")] = None
    norms: Annotated[str | None, _doc("Subject", "FILE", "your lab's reference limits")] = None
    rig: Annotated[str | None, _doc("Subject", "NAME", "this computer and screen, for --norms")] = None

    publish: Annotated[str, _doc("Service", "EP", "ZeroMQ endpoint of the messages")] = "tcp://127.0.0.1:5556"
    control: Annotated[str, _doc("Service", "EP", "ZeroMQ endpoint of the control socket")] = (
        "tcp://127.0.0.1:5557"
    )
    keys: Annotated[
        str | None, _doc("Service", "FOLDER", "CURVE keys, from the keys command, for both sockets")
    ] = None
    insecure_control: Annotated[
        bool, _doc("Service", "", "allow a control socket without keys on another interface")
    ] = False
    out: Annotated[
        str | None, _doc("Service", "FOLDER", "session folder (default for run: a new one in sessions/)")
    ] = None
    no_record: Annotated[bool, _doc("Service", "", "write no session folder")] = False
    local: Annotated[bool, _doc("Service", "", "look for LSL streams on this machine only")] = False

    def __post_init__(self) -> None:
        # The field becomes None, which alone would not tell that it was given.
        vars(self)[_OFF] = [
            name for name in _MAY_BE_NONE if getattr(self, name) and _is_off(name, getattr(self, name))
        ]
        _check(self)


def setting_names(*groups: str) -> list[str]:
    """The fields in some groups of Settings, such as "Service"."""
    fields = msgspec.structs.fields(Settings)
    return [field.name for field in fields if field.type.__metadata__[0].extra["group"] in groups]


def changeable_names() -> list[str]:
    """Those that the action `set` takes. None of them names a stream, a socket or a file."""
    groups = (
        "Derivation",
        "Onsets",
        "Trials",
        "Estimation",
        "Levels",
        "Steady state",
        "Stopping",
        "Monitoring",
    )
    fixed = "trigger", "photodiode", "photodiode_stream"
    return [name for name in (*setting_names(*groups), "age", "sex") if name not in fixed]


def given_in(settings: Settings | None) -> dict[str, Any]:
    """The fields that differ from their defaults or say 'none', so that other settings may go beneath."""
    if not isinstance(settings, Settings | None):
        raise UserError(f"settings must be a streamer.Settings, not {type(settings).__name__}.")
    defaults = Settings()
    values = msgspec.structs.asdict(settings or defaults)
    off = dict.fromkeys(getattr(settings, _OFF, ()))
    return off | {name: value for name, value in values.items() if value != getattr(defaults, name)}


def overlay(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Two layers of settings as one. The upper also wins where it contradicts another setting below."""
    merged = {**under, **over}
    for name, contrary in (("out", "no_record"), ("no_record", "out")):
        if over.get(name) and contrary not in over:
            merged.pop(contrary, None)
    if "centre_ms" not in over and over.get("delay_ms", under.get("delay_ms")) != under.get("delay_ms"):
        merged.pop("centre_ms", None)
    return merged


def frequencies_hz(settings: Settings) -> dict[str | None, float]:
    """Steady-state frequency by condition name; the key None stands for all other conditions."""
    return _by_condition(settings.frequency, "frequency", "HZ or NAME=HZ")


def spatial_frequencies_cpd(settings: Settings) -> dict[str, float]:
    """The pattern's cycles a degree, by condition name."""
    entries = [each for each in settings.spatial_frequency if each != BY_LEVEL]
    found = _by_condition(entries, "spatial_frequency", "NAME=CPD")
    _require(None not in found, "spatial_frequency", "takes NAME=CPD, with a condition's name")
    return {name: cpd for name, cpd in found.items() if name}


def marker_levels(settings: Settings) -> dict[str, float]:
    """The levels of --level, by pattern."""
    found = _by_condition(settings.level, "level", "PATTERN=X", allows_zero=True)
    _require(None not in found, "level", "takes PATTERN=X, with a marker's pattern")
    return {pattern: level for pattern, level in found.items() if pattern}


def _by_condition(
    entries: Iterable[str | float], field: str, form: str, *, allows_zero: bool = False
) -> dict[str | None, float]:
    found: dict[str | None, float] = {}
    for entry in entries:
        name, _, number = str(entry).rpartition("=")
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        is_valid = 0 < value < math.inf or (allows_zero and value == 0)
        _require(is_valid, field, f"takes {form}, {'from' if allows_zero else 'above'} 0, not {entry!r}")
        _require((name or None) not in found, field, f"is given twice for {name or 'all conditions'}")
        found[name or None] = value
    return found


def condition_limits_ms(settings: Settings) -> dict[str, Span]:
    found: dict[str, Span] = {}
    for entry in settings.condition_limits:
        name, _, span = entry.rpartition("=")
        try:
            low, high = map(float, span.split(":"))
        except ValueError:
            low = high = math.nan
        _require(
            bool(name) and 0 <= low < high < math.inf, "condition_limits", f"takes NAME=LO:HI, not {entry!r}"
        )
        found[name] = low, high
    return found


def named_peaks(settings: Settings) -> tuple[NamedPeak, ...]:
    """The further peaks that `peak` asks for."""
    return tuple(each for each in _peaks_and_means(settings) if each.sign)


def named_means(settings: Settings) -> tuple[NamedPeak, ...]:
    return tuple(each for each in _peaks_and_means(settings) if not each.sign)


def _peaks_and_means(settings: Settings) -> tuple[NamedPeak, ...]:
    signs = {"+": 1, "pos": 1, "positive": 1, "-": -1, "neg": -1, "negative": -1, "mean": 0}
    peaks: dict[str, NamedPeak] = {}
    for entry in settings.peak:
        try:
            name, sign, low, high = entry.rsplit(":", 3)
            peak = NamedPeak(name, signs[sign.lower()], (float(low), float(high)))
        except (ValueError, KeyError):
            raise UserError(f"--peak takes NAME:SIGN:LO:HI, such as P200:+:170:250, not {entry!r}.") from None
        _require(bool(name) and name not in peaks, "peak", f"{entry!r} needs a name of its own")
        _require_window(settings, "peak", peak.window_ms)
        peaks[name] = peak
    return tuple(peaks.values())


def searches(settings: Settings) -> tuple[NamedPeak, ...]:
    """P100, and then the further peaks."""
    return NamedPeak(P100, 1, settings.peak_window), *named_peaks(settings)


def main_peak(settings: Settings) -> NamedPeak:
    """The peak that is filed. Its name may be in any letter case."""
    peaks = searches(settings)
    for spelt in (str, str.casefold):
        for peak in peaks:
            if spelt(peak.name) == spelt(settings.main_peak.strip()):
                return peak
    names = listing(peak.name for peak in peaks)
    raise UserError(f"--main-peak must be one of {names}, not {settings.main_peak!r}. --peak adds others.")


def build_settings(values: Mapping[str, Any]) -> Settings:
    """Settings from loosely typed values, as options, config files and profiles give them."""
    return Settings(**typed_values(values))


def typed_values(values: Mapping[str, Any], *, from_user: bool = False) -> dict[str, Any]:
    """Check names and types one by one. Keys may be in any letter case, with hyphens or underscores.

    Only values `from_user` may name an entry point. Sessions, protocols and profiles come from other people.
    """
    checked: dict[str, Any] = {}
    for field, value in matched("setting", values, Settings):
        if field.name == "method":
            checked[field.name] = _method(value, from_user=from_user)
        else:
            checked[field.name] = None if _is_off(field.name, value) else typed(field, value)
    return checked


def _method(value: Any, *, from_user: bool) -> str | OwnMethod:
    if callable(value):
        named = getattr(value, "func", value)  # a functools.partial has no name of its own
        return OwnMethod(getattr(named, "__name__", type(named).__name__), value)
    if isinstance(value, OwnMethod) or (isinstance(value, str) and value.startswith(OWN)):
        return value
    if (name := str(value).strip()).lower() in METHODS and value is not None:
        return name.lower()
    installed = []
    if from_user:
        from importlib.metadata import entry_points

        installed = sorted(entry_points(group=ENTRY_POINTS).names)
    if name not in installed:
        raise unknown("value for --method", name, [*METHODS, *installed])
    return OwnMethod(name)


def _is_off(name: str, value: Any) -> bool:
    return name in _MAY_BE_NONE and str(value).strip().casefold() in ("", "none")


def _require(holds: bool, field: str, text: str) -> None:
    if not holds:
        raise UserError(f"{option(field)} {text}.")


def _require_window(settings: Settings, field: str, window_ms: Span) -> None:
    low, high = window_ms
    text = f"needs 0 <= LO < HI <= --post-ms ({settings.post_ms:g}), not {low:g} {high:g}"
    _require(0 <= low < high <= settings.post_ms, field, text)
    _require(high - low >= 2, field, f"is in milliseconds, and {low:g} to {high:g} is too narrow for a peak")


_RANGES: dict[str, Span] = {
    "rate": (capacity.MIN_RATE_HZ, capacity.MAX_RATE_HZ),
    "analysis_rate": (capacity.MIN_RATE_HZ, capacity.MAX_RATE_HZ),
    "trigger_mask": (1, 2**32 - 1),
    "trigger_idle": (-(2**32), 2**32),
    "delay_ms": (-1000, 1000),
    "centre_ms": (0, 50),
    "pre_ms": (0, capacity.MAX_WINDOW_MS),
    "post_ms": (100, capacity.MAX_WINDOW_MS),
    "blank_ms": (0, 60),
    "reject_uv": (0, 1e12),
    "mu": (0, 1e6),
    "order": (2, capacity.MAX_ORDER),
    "harmonics": (1, capacity.MAX_HARMONICS),
    "cycles": (1, 10_000),
    "duration": (0.05, 1e6),
    "alpha": (1e-12, 0.5),
    "precision_ms": (1e-3, 1e3),
    "level_precision": (0.01, 1),
    "baseline_trials": (8, 1000),
    "min_trials": (2, 1e9),
    "max_trials": (2, 1e9),
    "difference_limit": (0, 1e3),
    "smallest_uv": (0.01, 1e4),
    "age": (0, 130),
    "logmar_factor": (1, 100),
}


def _check(settings: Settings) -> None:
    # The constructor does not check types, and a caller may well write channel="Oz" or mains=50.
    for name, value in typed_values(msgspec.structs.asdict(settings)).items():
        msgspec.structs.force_setattr(settings, name, value)
    for name, (low, high) in _RANGES.items():
        require_range(name, getattr(settings, name), low, high)
    window_ms = settings.pre_ms + settings.post_ms
    text = f"and --post-ms add up to {window_ms:g} ms; the limit is {capacity.MAX_WINDOW_MS:g}"
    _require(window_ms <= capacity.MAX_WINDOW_MS, "pre_ms", text)
    low, high = settings.band
    _require(0 <= low < high < math.inf, "band", f"needs 0 <= LO < HI, not {low:g} {high:g}")
    _require_window(settings, "peak_window", settings.peak_window)
    if settings.latency_limits:
        low, high = settings.latency_limits
        _require(0 <= low < high < math.inf, "latency_limits", f"needs 0 <= LO < HI, not {low:g} {high:g}")
    if settings.goal == "standing" and not settings.frequency:
        _require(
            bool(settings.latency_limits or settings.condition_limits or settings.norms),
            "goal",
            "standing needs --latency-limits",
        )
        is_mixed = settings.combine and (settings.decide_channel or "").strip().casefold() == "combined"
        text = "standing cannot go with --combine and --decide-channel combined, which moves peaks"
        _require(not is_mixed, "goal", text)
    _require(all(settings.event), "event", "needs a pattern")
    _require(bool(settings.condition_key), "condition_key", "needs a field's name")
    _require(bool(settings.level_key), "level_key", "needs a field's name")
    if settings.levels:
        low, high = settings.levels
        text = f"needs 0 < LO < HI <= {capacity.MAX_LEVEL_RATIO:,g} times LO, not {low:g} {high:g}"
        _require(0 < low < high <= capacity.MAX_LEVEL_RATIO * low, "levels", text)
        _require(not settings.frequency, "levels", "is for transient responses, not with --frequency")
    is_own = isinstance(settings.method, OwnMethod)
    _require(not (is_own and settings.frequency), "method", "of your own is not for a steady state")
    needs_channel = settings.photodiode_stream is None or settings.photodiode is not None
    _require(needs_channel, "photodiode_stream", "needs --photodiode to name the channel")
    _require(not (settings.out and settings.no_record), "out", "and --no-record contradict each other")
    _require(
        bool(settings.frequency or not settings.spatial_frequency), "spatial_frequency", "needs --frequency"
    )
    if pair := settings.difference_wave:
        _require(pair[0] != pair[1], "difference_wave", "needs two different conditions")
        _require(
            not settings.frequency, "difference_wave", "is for transient responses, not with --frequency"
        )
    frequencies_hz(settings)
    marker_levels(settings)
    spatial_frequencies_cpd(settings)
    msgspec.structs.force_setattr(settings, "main_peak", main_peak(settings).name)
    condition_limits_ms(settings)
