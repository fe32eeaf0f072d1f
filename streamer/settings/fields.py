"""Every setting, once: its type, its default and its help. Options and config keys come from here."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from streamer.settings.methods import METHODS

Span = tuple[float, float]
Sex = Literal["female", "male"]
P100, AVERAGE, CONDITION_KEY = "P100", "average", "condition"
# In place of NAME=CPD, it says that a steady state's levels are cycles a degree.
BY_LEVEL = "level"


def _doc(group: str, metavar: str, text: str) -> Meta:
    return Meta(description=text, extra={"group": group, "metavar": metavar})


class Fields(msgspec.Struct, frozen=True, kw_only=True):
    """Those of `Settings`, which checks them."""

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

    # One of METHODS, an OwnMethod or its record. msgspec has no type for that, so `method_from` checks it.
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


def setting_names(*groups: str) -> list[str]:
    """The fields in some groups of Settings, such as "Service"."""
    fields = msgspec.structs.fields(Fields)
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
