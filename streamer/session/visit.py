"""Who was tested, when and with what: session.json, and the exam.json that an examination adds."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import msgspec

from streamer.errors import UserError
from streamer.session import schema
from streamer.session.documents import check_format
from streamer.session.norms import Limits, limits_for, read_norms
from streamer.settings import build_settings

FORMAT = 1

StepState = Literal["waiting", "running", "done", "unfinished", "skipped"]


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


class Pattern(msgspec.Struct, kw_only=True):
    """A stimulus as it was shown, in whole pixels and frames. `name` is its marker."""

    name: str
    kind: Literal["reversal", "onset"]
    wanted_deg: float
    check_deg: float
    field_deg: tuple[float, float]
    contrast: float
    rate_hz: float
    check_px: int
    columns: int
    rows: int
    period_frames: int
    on_frames: int | None = None
    # In steady state: the stimuli that follow one marker.
    block_cycles: int | None = None


class Run(msgspec.Struct):
    """The step's average on the deciding channel when a run ended, so with the earlier runs in it."""

    trials: int
    waveform: list[float]


class Correction(msgspec.Struct):
    """Where the operator put a peak, beside where the service had."""

    latency_ms: float
    automatic_ms: float | None
    time: datetime


class Step(msgspec.Struct, kw_only=True):
    """One eye with one pattern. A repeat is a further step, with a label of its own."""

    eye: str
    pattern: str
    label: str
    state: StepState = "waiting"
    series: int = 0
    runs: list[Run] = []
    stimuli: int = 0
    dropped_frames: int = 0
    corrections: dict[str, Correction] = {}

    @property
    def condition(self) -> str:
        return f"{self.label}/{self.pattern}"


class Exam(msgspec.Struct, kw_only=True):
    """What exam.json holds. `peak` is the one to file, and `trials` a run's fixed count, if it has one."""

    format: int = FORMAT
    protocol: str
    peak: str
    runs: int
    trials: int | None
    simulated: bool
    display: Display
    patterns: dict[str, Pattern]
    steps: list[Step]

    @property
    def steps_left(self) -> int:
        return sum(step.state in ("waiting", "running") for step in self.steps)


class Progress(msgspec.Struct, kw_only=True):
    """The `exam` topic. `start` names what the start action would do now, if anything."""

    exam: Exam
    subject: str | None
    limits: Limits
    prompt: str = ""
    start: str | None = None
    # The present step's condition, and its accepted trials at which the present run ends at the latest.
    current: str | None = None
    most_trials: int = 0


@dataclass(frozen=True)
class Visit:
    """`exam` is None for a session of `run` or `analyze`, whose stimulus is not known."""

    subject: str | None
    age: float | None
    started: datetime
    exam: Exam | None
    limits: Limits


class _Version(msgspec.Struct):
    format: int


def read_visit(folder: schema.Folder, given: Mapping[str, Any] | None = None) -> Visit:
    """The subject, the date, the stimulus and the limits of any session folder.

    `given` may name another subject, age, norms file or rig than the session had.
    """
    manifest, norms = schema.read_manifest(folder), Path(folder) / schema.NORMS
    given = dict(given or {})
    settings = msgspec.structs.replace(manifest.settings, **given)
    if path := given.get("norms") or (norms.exists() and norms):
        limits = limits_for(build_settings(manifest.given | given), read_norms(path))
        limits.afterwards = bool(given.keys() - {"subject"})
    else:
        limits = limits_for(settings, None)
    return Visit(settings.subject, settings.age, manifest.started, _exam(Path(folder) / schema.EXAM), limits)


def _exam(path: Path) -> Exam | None:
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
