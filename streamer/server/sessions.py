"""One subject after another, and new settings for the present one.

Both are a change of engine. From a moment on the inputs are kept, while the next engine is made ready off
the data path. It then takes those inputs in, and takes over.
"""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from streamer.errors import UserError, option, unknown
from streamer.inputs import Action, Chunk, Input, Role
from streamer.messages import Message, Status, encode
from streamer.server.disk import Disk
from streamer.server.recent import Item, Recent, kept, warning
from streamer.server.second_analysis import SecondAnalysis
from streamer.session.folder import DEFAULT_PARENT
from streamer.session.playback import NoData, Playback
from streamer.session.recorded_engine import RecordedEngine, Send
from streamer.session.schema import Origin
from streamer.settings import Settings, changeable_names, overlay, typed_values

# Beyond the window before an onset, a new engine gets this much, so that its first trial is whole.
_SPARE_S = 0.7
# How long a subject's last trials may wait for their samples beyond their window, and the disk for its turn.
_LATE_S, _DISK_S = 0.5, 5.0
_OF_SUBJECT = ("subject", "age", "sex")

# Carries out an action at its place among the stimuli, with the lock held.
InTurn = Callable[[Callable[[], None]], None]


class Sessions:
    """The receiver delivers to it, and `engine` is the present subject's or stands by.

    Whoever holds `lock` has the engine to itself. Only one thread may call `begin`, `end` and `change`, and
    no action may be fed during the first two.
    """

    def __init__(
        self, given: Mapping[str, Any], send: Send, origin: Origin, disk: Disk, *, standby: bool
    ) -> None:
        self.lock = threading.RLock()
        self.is_stopping = self.is_catching_up = False
        self._given, self._send, self._origin, self._disk = dict(given), send, origin, disk
        self.engine = self._new_engine(given, send, standby=standby)
        self.engine.core.status.standby = standby
        self._parent = DEFAULT_PARENT
        self._recent = Recent()
        self._described: dict[str, Any] = {}
        self._notices: dict[str, str | None] = {}
        # The inputs for the next engine, and whether the present one is only finishing its last trials.
        self._backlog: list[Item] | None = None
        self._is_ending = False

    def open(self, resume: Playback | None) -> None:
        """The first session. While standing by, --out is where the subjects' folders go."""
        settings, standby = self.engine.core.streams.settings, self.engine.core.status.standby
        if settings.out:
            self._parent = (
                Path(settings.out).expanduser() if standby else Path(settings.out).expanduser().parent
            )
        if not (standby or settings.no_record):
            with _folder_errors(resume.folder if resume else settings.out or self._parent):
                self._disk.add(
                    self.engine.resume(resume) if resume else self.engine.record(settings.out, "lsl")
                )

    def start(self, **described: str | None) -> None:
        """Send the first status."""
        self._described |= described
        self._adopt(self.engine)

    def feed(self, item: Input) -> None:
        with self.lock:
            if not (self._is_ending and isinstance(item, Chunk) and item.role == "markers"):
                self.engine.feed(item)
            self._recent.add(item)
            if self._backlog is not None:
                self._backlog.append(kept(item))

    def warn(self, key: str, text: str | None) -> None:
        """About the input, so that a later analysis shows it again."""
        with self.lock:
            self.engine.warn(key, text)
            self._recent.warnings[key] = text
            if self._backlog is not None:
                self._backlog.append(warning(key, text))

    def notify(self, key: str, text: str | None) -> None:
        """A warning about the service itself."""
        with self.lock:
            self._notices[key] = text
            # The `stopped` status is the last message.
            if not self.is_stopping:
                self.engine.warn(key, text, of_input=False)
                self.engine.describe(folder=self.folder and str(self.folder))

    def describe(self, **fields: str | None) -> None:
        if not fields.items() <= self._described.items():
            with self.lock:
                self._described |= fields
                self.engine.describe(**fields)

    def needs(self) -> tuple[Sequence[Role], Settings]:
        return self.engine.needs()

    @property
    def folder(self) -> Path | None:
        """The present one, once it has been made."""
        recorder = self.engine.recorder
        return recorder.path if recorder and recorder.is_made else None

    def begin(self, person: Mapping[str, Any], in_turn: InTurn) -> None:
        """Close the present session, and open one for this subject."""
        given = self._without_subject() | typed_values(person)
        engine = self._new_engine(given, self._send, standby=False)
        if not given.get("no_record"):
            with _folder_errors(self._parent):
                self._disk.add(engine.record(None, "lsl", parent=self._parent))
        self._hand_over(engine, given, in_turn, Action("begin"))

    def end(self, in_turn: InTurn) -> None:
        """Close the present session, and stand by."""
        if not self.engine.core.status.standby:
            given = self._without_subject()
            self._hand_over(self._new_engine(given, self._send, standby=True), given, in_turn)

    def change(self, changes: Mapping[str, Any]) -> None:
        """Analyse the session so far with other settings, and go on with those. None is a default."""
        old, given = self.engine, _changed(self._given, changes)
        second = SecondAnalysis()
        engine = self._new_engine(given, second.keep, standby=old.core.status.standby)
        try:
            for item in self._so_far():
                if self.is_stopping:
                    raise UserError("The service stopped before the settings had changed.")
                engine.take(item)
            with self.lock:
                for item in self._backlog or ():
                    engine.take(item)
                self.is_catching_up = True
                engine.take_over(old, second.messages(), self._send, dict(changes))
                self._given, self._backlog, engine.core.streams.outlasts_unfit = given, None, True
                with engine.core.status.held():
                    self._adopt(engine)
        finally:
            with self.lock:
                self._backlog, self.is_catching_up = None, False

    def _so_far(self) -> Iterator[Item]:
        """The inputs up to now. Those from now on go into the backlog."""
        with self.lock:
            core, recorder = self.engine.core, self.engine.recorder
            self._backlog, mark = [], recorder.mark() if recorder else None
            items = [Action("end"), *self._recent.items(), *self._actions_in_force()]
            items += [] if core.status.standby else [Action("begin")]
            has_trials = bool(core.log.conditions.counts)
        if recorder is None:
            if has_trials:
                raise UserError("With --no-record the trials so far cannot be analysed again. Reset first.")
            yield from items
        elif self._disk.wait(_DISK_S) and not recorder.abandoned:
            with suppress(NoData):
                yield from Playback(recorder.path).inputs(until=mark)
        else:
            raise UserError("The trials so far cannot be analysed again, since they are not all on the disk.")

    def _hand_over(
        self, engine: RecordedEngine, given: dict[str, Any], in_turn: InTurn, *first: Action
    ) -> None:
        """The present session keeps the stimuli from before now, and gets their samples."""
        old = self.engine

        def cut() -> None:
            # What is set while standing by is meant for the next subject.
            in_force = self._actions_in_force() if old.core.status.standby else []
            # Markers that were lost were the last subject's.
            self._recent.warnings.pop("unread_markers", None)
            self._backlog = [Action("end"), *self._recent.items(), *in_force, *first]
            old.feed(Action("end"))
            self._is_ending = True

        in_turn(cut)
        deadline_s = time.monotonic() + _LATE_S + old.core.streams.settings.post_ms / 1000
        while len(old.core.streams.pending) and time.monotonic() < deadline_s:
            time.sleep(0.01)
        with self.lock:
            old.send = self._send_last
            old.finish()
            if old.recorder:
                self._disk.end(old.recorder)
            backlog, self._backlog, self._is_ending, self._given = self._backlog, None, False, given
            engine.core.streams.outlasts_unfit = True
            with engine.core.status.held():
                self._adopt(engine)
                for item in backlog or ():
                    engine.take(item)

    def _send_last(self, message: Message, payload: bytes) -> None:
        """A folder ends with `stopped`, but subscribers would take that for the service's end."""
        if isinstance(message, Status) and message.state == "stopped":
            message = replace(message, state="waiting")
            payload = encode(message)
        self._send(message, payload)

    def _adopt(self, engine: RecordedEngine) -> None:
        self.engine, given = engine, self._given
        self._recent.span_s = engine.core.streams.settings.pre_ms / 1000 + _SPARE_S
        changeable = {name: given[name] for name in changeable_names() if name in given}
        changeable |= {"method": str(given["method"])} if "method" in given else {}
        folder = self.folder and str(self.folder)
        engine.describe(**self._described, folder=folder, subject=given.get("subject"), settings=changeable)
        for key, text in self._notices.items():
            engine.warn(key, text, of_input=False)

    def _new_engine(self, given: Mapping[str, Any], send: Send, *, standby: bool) -> RecordedEngine:
        # A lab's limits may need a subject's age, and standing by has nothing to hold against them.
        if standby and given.get("norms"):
            given = {**given, "norms": None, "goal": "precision"}
        return RecordedEngine(given, send, live=True, origin=self._origin)

    def _without_subject(self) -> dict[str, Any]:
        return {name: value for name, value in self._given.items() if name not in (*_OF_SUBJECT, "out")}

    def _actions_in_force(self) -> list[Action]:
        status = self.engine.core.status
        actions = [Action("label", status.label), Action("attend", attending=status.attending)]
        return [*actions, Action("pause")] if status.paused else actions


def _changed(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    cleared = {name.strip().lower().replace("-", "_") for name, value in changes.items() if value is None}
    typed = typed_values({name: value for name, value in changes.items() if value is not None})
    for name in (*cleared, *typed):
        if name not in Settings.__struct_fields__:
            raise unknown("setting", name, changeable_names())
        if name not in changeable_names():
            raise UserError(f"{option(name)} cannot change while the service runs.")
    return {name: value for name, value in overlay(given, typed).items() if name not in cleared}


@contextmanager
def _folder_errors(where: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(
            f"Cannot make the session folder {str(where)!r}: {error.strerror}. "
            "Name another with --out, or give --no-record."
        ) from None
