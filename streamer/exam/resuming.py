"""`exam --resume`: from a folder that was cut short to what its examination needs to go on."""

import argparse
import time
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from streamer.errors import UserError
from streamer.exam import rigs
from streamer.exam.plan import default_rig_name, flash_events
from streamer.exam.protocol import OWN_SETTINGS
from streamer.exam.room import check_room
from streamer.exam.window import Opened, find_monitor
from streamer.messages import Status
from streamer.results.limits import Limits
from streamer.session import schema
from streamer.session.playback import Playback
from streamer.session.visit import Display, Exam, Interruption, read_visit
from streamer.settings import build_settings, option, setting_names

# A service writes its status to the folder every second.
_BUSY_S = 2.0
_SAME_RATE = 0.01


@dataclass
class Resumption:
    """What `Plan` is to a new examination. `earlier` is the session so far."""

    rig: rigs.Rig | None
    given: dict[str, Any]
    limits: Limits
    simulated: bool
    exam: Exam
    earlier: Playback

    @property
    def is_fast(self) -> bool:
        return self.exam.is_fast

    def on(self, opened: Opened | None) -> tuple[Exam, dict[str, Any]]:
        """The patterns are in whole pixels and frames, so the display must be the same."""
        display = self.exam.display
        if display is None or opened is None:
            return self.exam, self.given
        if opened.size_px != display.size_px or abs(opened.refresh_hz / display.refresh_hz - 1) > _SAME_RATE:
            was, now = (
                "{} by {} pixels at {:.0f} Hz".format(*each.size_px, each.refresh_hz)
                for each in (display, opened)
            )
            raise UserError(f"The examination was begun on another rig, with {was}. This display has {now}.")
        return self.exam, self.given

    def take_up(self, status: Status) -> None:
        """Note the interruption. A step that it cut, or whose trials `status` lacks, is begun afresh."""
        exam = self.exam
        for step in list(exam.steps):
            counts = status.conditions.get(exam.conditions(step)[0])
            is_lost = step.state == "done" and step.series == status.series
            is_lost = is_lost and (counts is None or counts.accepted < step.runs[-1].trials)
            if is_lost or step.state == "running":
                step.state, step.interrupted = "unfinished", True
        cut = [step for step in exam.steps if step.interrupted and step is exam.attempts(step)[-1]]
        waiting = [step for step in exam.steps if step.state == "waiting"]
        first = (cut or waiting)[0]
        exam.interruptions.append(
            Interruption(first.eye, first.pattern, bool(cut), datetime.now().astimezone())
        )
        for step in cut:
            exam.add_attempt(step)


def make_resumption(args: argparse.Namespace, given: dict[str, Any]) -> Resumption:
    folder = Path(args.resume).expanduser()
    visit, earlier = read_visit(folder), Playback(folder)
    if (exam := visit.exam) is None or earlier.manifest.source != "lsl":
        raise UserError(f"{str(folder)!r} is not an examination's own folder, so there is nothing to resume.")
    if not exam.steps_left:
        raise UserError(f"The examination in {str(folder)!r} is finished. `report` writes its report again.")
    if exam.simulated != args.simulate:
        raise UserError(
            "That examination is simulated: give --simulate."
            if exam.simulated
            else "That examination is of a real subject, so it cannot go on with --simulate."
        )
    if args.protocol not in (None, exam.protocol) or args.trials not in (None, exam.trials):
        raise UserError(
            f"--resume goes on with the folder's own protocol, {exam.protocol!r}, and its counts."
        )
    saved = {name: value for name, value in earlier.saved_settings().items() if name != "out"}
    # How the streams and the service are reached may have changed. Nothing that bears on a result may.
    free = {"eeg", "markers", *setting_names("Service")} - {"out", "no_record"}
    was = build_settings(earlier.manifest.given)
    if str(given.get("method")) == was.method:
        # The folder cannot bring back an estimator of one's own.
        free.add("method")
    ignored = set(OWN_SETTINGS)
    if exam.display is None and not exam.simulated:
        ignored -= {"trigger", "event"}
        if "event" in given:
            given = given | {"event": flash_events(given["event"])}
    for name, value in given.items():
        if name not in free | ignored and value not in (
            getattr(was, name),
            getattr(earlier.manifest.settings, name),
        ):
            _refuse(name, getattr(was, name), value)
    rig = None
    if exam.display:
        rig = _same_rig(args, exam.display, was.rig or "", was.delay_ms, is_named="rig" in given)
    _check_idle(folder)
    check_room(folder, exam.steps_left)
    if rig and rig.monitor not in (None, monitor := find_monitor(args.screen).name):
        raise UserError(
            f"The examination was begun on another rig, with the monitor {rig.monitor}, not {monitor}."
        )
    reached = {name: value for name, value in given.items() if name in free}
    if exam.simulated:
        reached = {name: value for name, value in reached.items() if name not in ("eeg", "local")}
    return Resumption(rig, saved | reached, visit.limits, exam.simulated, exam, earlier)


def _same_rig(
    args: argparse.Namespace, display: Display, name: str, delay_ms: float, *, is_named: bool
) -> rigs.Rig:
    rig = rigs.Rig(
        name=name,
        window=None if display.full_screen else display.size_px,
        monitor=display.monitor,
        width_cm=display.width_cm,
        distance_cm=display.distance_cm,
        delay_ms=delay_ms,
        gamma=display.gamma,
        luminance=display.luminance_cd_m2,
    )
    if not (
        is_named
        or args.simulate
        or name == default_rig_name(args.screen, simulated=False)
        or rigs.is_known(name)
    ):
        raise UserError(
            f"The examination was begun on another rig, {name!r}, which this computer does not know."
        )
    for key in rigs.RANGES:
        if getattr(args, key) not in (None, getattr(rig, key)):
            _refuse(key, getattr(rig, key), getattr(args, key))
    rig.window = tuple(args.window) if args.window else rig.window
    return rig


def _refuse(name: str, was: object, now: object) -> None:
    what = {"subject": "of another subject", "rig": "from another rig"}.get(name, "recorded otherwise")
    raise UserError(f"That examination is {what}: its {option(name)} is {was!r}, not {now!r}.")


def _check_idle(folder: Path) -> None:
    path = folder / schema.MESSAGES
    before = path.stat()
    time.sleep(min(max(before.st_mtime + _BUSY_S - time.time(), 0.0), _BUSY_S))
    if path.stat().st_size != before.st_size:
        raise UserError(f"An examination is still recording into {str(folder)!r}. End that one first.")
