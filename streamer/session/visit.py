"""Who was tested, when and with what: session.json, and the exam.json that an examination adds."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal

import msgspec

from streamer.amplifiers.found import NOTHING
from streamer.client.checkerboard import FAST_HZ
from streamer.errors import UserError
from streamer.messages import encode
from streamer.results.limits import Limits, Norms, Setup, limits_for, setup_of
from streamer.session import schema
from streamer.session.documents import check_format
from streamer.session.norms import read_norms
from streamer.settings import Sex, build_settings

FORMAT = 3

StepState = Literal["waiting", "running", "done", "unfinished", "skipped"]
Kind = Literal["reversal", "onset", "flash"]
Side = Literal["left", "right"]
# What may be amiss in a simulated subject. The eye that is late or small is the protocol's last.
Trait = Literal[
    "late-eye", "small-eye", "crossed", "lost-left-field", "lost-right-field",
    "swapped-leads", "inverted", "closed-eyes", "wandering-gaze",
]  # fmt: skip
DEFAULT_TRAITS: tuple[Trait, ...] = ("late-eye",)


class Display(msgspec.Struct, kw_only=True):
    """The screen. Unless `synchronised`, frames were paced by the clock, at `refresh_hz`."""

    size_px: tuple[int, int]
    full_screen: bool
    width_cm: float
    distance_cm: float
    refresh_hz: float
    synchronised: bool
    gamma: float
    luminance_cd_m2: float | None = None
    # Of its white and black, as measured. A pattern's own is so many times its nominal one.
    contrast: float | None = None
    monitor: str | None = None
    calibrated: date | None = None


class Pattern(msgspec.Struct, kw_only=True):
    """A stimulus as it was shown, in whole pixels and frames. `name` is its condition.

    A flash has no checks, so its columns and rows are pixels. Of an outside stimulator's, no figure is known.
    With `variants`, those are shown in its place: a sweep's steps in turn, or the contrast that is advised.
    """

    name: str
    kind: Kind
    wanted_deg: float = 0.0
    check_deg: float = 0.0
    field_deg: tuple[float, float] = (0.0, 0.0)
    contrast: float = 1.0
    rate_hz: float = 0.0
    check_px: int = 1
    columns: int = 0
    rows: int = 0
    period_frames: int = 0
    on_frames: int | None = None
    # In steady state: the stimuli that follow one marker.
    block_cycles: int | None = None
    # The side of the fixation dot that the board is on, as the subject sees it.
    half_field: Side | None = None
    variants: list["Pattern"] = []
    # Of one of a series of contrasts: the dark and the light checks' pixel values.
    greys: tuple[int, int] | None = None

    @property
    def boards(self) -> list["Pattern"]:
        return self.variants or [self]

    @property
    def marker(self) -> str:
        return json.dumps({"condition": self.name, "level": self.contrast}) if self.greys else self.name

    @property
    def is_sweep(self) -> bool:
        return bool(self.variants and self.block_cycles)

    @property
    def is_fast(self) -> bool:
        return self.rate_hz > FAST_HZ

    @property
    def block_s(self) -> float:
        """0 unless it is a steady state."""
        return self.block_cycles / self.rate_hz if self.block_cycles else 0.0


class Run(msgspec.Struct):
    """The step's average on the deciding channel when a run ended, so with the earlier runs in it."""

    trials: int
    waveform: list[float]


class Correction(msgspec.Struct):
    """Where the operator put a peak, beside where the service had."""

    latency_ms: float
    automatic_ms: float | None
    time: datetime


class Interruption(msgspec.Struct):
    """The examination was cut short `during` this eye and pattern, or else before them."""

    eye: str
    pattern: str
    during: bool
    resumed: datetime


class Step(msgspec.Struct, kw_only=True):
    """One eye with one pattern. A repeat is a further step, with a label of its own."""

    eye: str
    pattern: str
    label: str
    state: StepState = "waiting"
    # It is unfinished because the whole examination ended, and not by the operator's choice.
    interrupted: bool = False
    # The trials of a run just before it that detected nothing, and is left out.
    spent: int = 0
    series: int = 0
    runs: list[Run] = []
    stimuli: int = 0
    dropped_frames: int = 0
    # How often a fault of the display took the pattern away, and the stimuli shown without the focus.
    faults: int = 0
    unfocused: int = 0
    corrections: dict[str, Correction] = {}

    @property
    def condition(self) -> str:
        return f"{self.label}/{self.pattern}"

    @property
    def corrections_ms(self) -> dict[str, float]:
        return {peak: correction.latency_ms for peak, correction in self.corrections.items()}


class Exam(msgspec.Struct, kw_only=True):
    """What exam.json holds. `peak` is the one to file, and `trials` a run's fixed count, if it has one.

    With `shared_runs`, a step stops on all its trials together. `shape`, `seed` and `traits` are a simulated
    subject's. Without a `display`, an outside stimulator gave the flashes. Each interval is longer than its
    pattern's period by up to `jitter_frames`. `sweeps` are the most that an eye is to see, and `screened` is
    when the operator confirmed the screening for photosensitivity.
    """

    format: int = FORMAT
    protocol: str
    peak: str
    runs: int
    trials: int | None
    shared_runs: bool = False
    simulated: bool
    shape: str = "plain"
    seed: int = 0
    traits: tuple[Trait, ...] = DEFAULT_TRAITS
    display: Display | None
    patterns: dict[str, Pattern]
    jitter_frames: int = 0
    sweeps: int | None = None
    screened: datetime | None = None
    operator: str = ""
    comment: str = ""
    steps: list[Step]
    interruptions: list[Interruption] = []

    @property
    def is_flash(self) -> bool:
        return any(pattern.kind == "flash" for pattern in self.patterns.values())

    @property
    def is_fast(self) -> bool:
        return any(pattern.is_fast for pattern in self.patterns.values())

    @property
    def steps_left(self) -> int:
        lasts = [step for step in self.steps if step is self.attempts(step)[-1]]
        return sum(step.state in ("waiting", "running") or step.interrupted for step in lasts)

    def conditions(self, step: Step) -> list[str]:
        """The service's names for its trials. Only a sweep has several."""
        return list(dict.fromkeys(f"{step.label}/{each.name}" for each in self.patterns[step.pattern].boards))

    def add_attempt(self, last: Step) -> Step:
        step = Step(eye=last.eye, pattern=last.pattern, label=f"{last.eye} ({len(self.attempts(last)) + 1})")
        self.steps.insert(self.steps.index(last) + 1, step)
        return step

    def attempts(self, step: Step) -> list[Step]:
        """The steps of that eye and pattern, in order."""
        return [each for each in self.steps if (each.eye, each.pattern) == (step.eye, step.pattern)]

    def filed(self) -> list[Step]:
        """Of each step's attempts, the last that was finished or, if none was, the last that got furthest.

        A sweep that is running comes before all, since it ends on its own result.
        """
        firsts = [step for step in self.steps if step is self.attempts(step)[0]]
        return [
            max(
                reversed(self.attempts(step)),
                key=lambda each: (
                    each.state == "running" and bool(self.sweeps),
                    each.state == "done",
                    bool(each.runs),
                    each.stimuli > 0,
                ),
            )
            for step in firsts
        ]

    def discarded(self) -> frozenset[str]:
        """The conditions of the other attempts. A steady state's limit rests on finished blocks alone."""
        kept = [
            step
            for step in self.filed()
            if step.state == "done" or self.sweeps or not self.patterns[step.pattern].block_cycles
        ]
        # An outside stimulator's flashes between the runs have no label, and belong to no step.
        between = set() if self.display else set(self.patterns)
        every, filed = (
            {name for step in some for name in self.conditions(step)} for some in (self.steps, kept)
        )
        return frozenset(between | (every - filed))

    def corrections_ms(self) -> dict[str, dict[str, float]]:
        """By condition, and then by peak."""
        return {step.condition: step.corrections_ms for step in self.steps if step.corrections}


class Progress(msgspec.Struct, kw_only=True):
    """The `exam` topic. `start` names what the start action would do now, if anything.

    What `is_deliberate` must not be set off by a key that is pressed from habit.
    """

    exam: Exam
    subject: str | None
    prompt: str = ""
    start: str | None = None
    is_deliberate: bool = False
    # The present step's condition, and its accepted trials at which the present run ends at the latest.
    current: str | None = None
    most_trials: int = 0


@dataclass(frozen=True)
class Visit:
    """`exam` is None for a session of `run` or `analyze`, whose stimulus is not known."""

    subject: str | None
    age: float | None
    started: datetime
    simulated: bool
    exam: Exam | None
    setup: Setup
    norms: Norms | None
    limits: Limits
    sex: Sex | None = None


class _Version(msgspec.Struct):
    format: int


def read_visit(folder: schema.Folder, given: Mapping[str, Any] | None = None) -> Visit:
    """The subject, the date, the stimulus and the limits of any session folder.

    `given` may name another subject, age, norms file or rig than the session had.
    """
    manifest, given, exam = schema.read_manifest(folder), dict(given or {}), read_exam(folder)
    origin, own_norms = manifest.origin, Path(folder) / schema.NORMS
    path = given.get("norms") or (own_norms if own_norms.exists() else None)
    norms = read_norms(path) if path else None
    # A norms file says how its people were recorded by the options alone, without a device profile's.
    chosen, found = build_settings(manifest.given | given), manifest.found or NOTHING
    limits = limits_for(chosen, norms, found, delay_included=origin.delay_included)
    return Visit(
        subject=chosen.subject,
        age=chosen.age,
        sex=chosen.sex,
        started=origin.recorded or manifest.started,
        simulated=origin.simulated or bool(exam and exam.simulated),
        exam=exam,
        setup=setup_of(chosen, found, delay_included=origin.delay_included),
        norms=norms,
        limits=limits if norms else limits.with_options(manifest.settings),
    )


def encode_exam(exam: Exam) -> bytes:
    return msgspec.json.format(encode(msgspec.structs.replace(exam, format=FORMAT)), indent=0) + b"\n"


def read_exam(folder: schema.Folder) -> Exam | None:
    """None if the session was no examination."""
    path = schema.latest(Path(folder) / schema.EXAM)
    try:
        raw = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        check_format(msgspec.json.decode(raw, type=_Version).format, FORMAT)
        exam = msgspec.json.decode(raw, type=Exam)
        if unknown := {step.pattern for step in exam.steps} - exam.patterns.keys():
            raise UserError(f"it does not describe the pattern {unknown.pop()!r}")
    except FileNotFoundError:
        return None
    except OSError as error:
        raise schema.unreadable(path, error) from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, UserError) as error:
        raise UserError(f"Cannot read {str(path)!r}: {str(error).rstrip('.')}.") from None
    return exam
