"""The engine with its recording, as both the live service and `analyze` drive it."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from streamer.analysis.engine.core import Core
from streamer.analysis.waves import Waves, as_json
from streamer.errors import listing
from streamer.inputs import Action, Input, Lost, Role
from streamer.messages import Message, Snapshot, Status, decode, encode
from streamer.results.draws import FEWEST_TRIALS
from streamer.results.limits import limits_for
from streamer.session.folder import DEFAULT_PARENT
from streamer.session.norms import read_norms
from streamer.session.playback import NoData, Playback
from streamer.session.recorder import Recorder
from streamer.session.schema import NORMS, Origin, Warned, read_messages
from streamer.session.visit import Exam
from streamer.settings import Settings, build_settings

# The status of each second is stored without its findings if it has more. Every other status is stored whole.
_MOST_FINDINGS_EACH_SECOND = 32
# Messages that are sent again come in bursts of so many, which ZeroMQ's thread gets the time to pass on.
_BURST, _BETWEEN_BURSTS_S = 20, 0.001

Send = Callable[[Message, bytes], None]


class RecordedEngine:
    """Any thread may call it. `send` gets each message and its JSON, in order, with the lock held.

    `as_waves` gives the waveforms in those messages their form. Unless that is `as_json`, or the engine
    records, the JSON is left empty.
    """

    def __init__(
        self,
        given: Mapping[str, Any],
        send: Send,
        *,
        live: bool,
        as_waves: Waves = as_json,
        origin: Origin | None = None,
    ) -> None:
        self.lock = threading.RLock()
        self.recorder: Recorder | None = None
        self._given, self.send, self._live = dict(given), send, live
        self._encodes = as_waves is as_json
        self._is_reporting = False
        self._described: dict[str, Any] = {}
        self._norms = read_norms(given["norms"]) if given.get("norms") else None
        self._origin = origin or Origin()
        included = self._origin.delay_included
        self._limits_for = partial(limits_for, build_settings(given), self._norms, delay_included=included)
        limits = self._limits_for()
        self.core = Core(self._origin.implied | self._given, self._emit, live, as_waves)
        self.core.log.series = self._origin.first_series
        self.core.status.file(limits=limits)
        self.core.streams.on_settled = self._follow_settings

    def record(
        self, out: str | None, source: str, after: Playback | None = None, parent: Path = DEFAULT_PARENT
    ) -> Recorder:
        """Begin a session folder, before any input. It may raise OSError."""
        recorder = Recorder(
            out,
            session_id=self.core.log.session,
            source=source,
            live=self._live,
            given=self._given,
            origin=self._origin,
            after=after,
            parent=parent,
        )
        streams = self.core.streams
        recorder.describe(streams.settings, streams.profile, streams.found)
        if self._norms:
            recorder.add_document(NORMS, msgspec.toml.encode(self._norms))
        self.recorder = recorder
        return recorder

    def resume(self, earlier: Playback) -> Recorder:
        """In place of `record`: take in a session's input again, in silence, and go on in its folder."""
        send, self.send = self.send, lambda *_: None
        with suppress(NoData):
            for item in earlier.inputs():
                self.take(item)
        log, stored = self.core.log, [message.seq for message in read_messages(earlier.folder)]
        log.seq, self.send = max([log.seq, *stored]) + 1, send
        log.series += earlier.manifest.origin.first_series
        recorder = self.record(None, "lsl", earlier)
        with self.core.status.held():
            for role in self.core.streams.had:
                self.feed(Lost(role))
            self.feed(Action("resume"))
            self.feed(Action("attend", attending=True))
            # The stored messages may end before the recording does.
            for average in list(log.averages.values()):
                log.send(average)
        return recorder

    def take_over(
        self, old: "RecordedEngine", messages: Iterable[Message], send: Send, changes: dict[str, Any]
    ) -> None:
        """Go on with the session of an engine whose input this one has had, and send its `messages` anew."""
        old.core.status.send()
        log, streams, first_series = self.core.log, self.core.streams, old.core.log.series + 1
        self.recorder, self.send = old.recorder, send
        log.session, log.seq, log.series = old.core.log.session, old.core.log.seq, log.series + first_series
        if self.recorder:
            self.recorder.change(self._given, first_series, changes)
            self.recorder.describe(streams.settings, streams.profile, streams.found)
        for message in messages:
            message.session, message.seq, message.series = log.session, log.seq, message.series + first_series
            log.seq += 1
            self._emit(message)
            if log.seq % _BURST == 0:
                time.sleep(_BETWEEN_BURSTS_S)

    def take(self, item: Input | Warned) -> None:
        """One item of a session's past."""
        if isinstance(item, Warned):
            self.warn(item.key, item.text)
        else:
            self.feed(item)

    def feed(self, item: Input) -> None:
        """Analyse and record one input."""
        with self.lock:
            try:
                self.core.feed(item)
            finally:
                # Afterwards, to keep it out of a trial's delay; but also if the engine failed on it.
                if self.recorder and not isinstance(item, Action):
                    self.recorder.add_input(item)
            if self.recorder and isinstance(item, Action):
                self.recorder.add_input(item)

    def warn(self, key: str, text: str | None, *, of_input: bool = True) -> None:
        """Show a warning, or withdraw it. One about the input is shown again by a later analysis."""
        with self.lock:
            if self.core.status.warn(key, text) and self.recorder and of_input:
                self.recorder.add_warning(key, text)

    def describe(self, **fields: object) -> None:
        """Set fields of the status that the engine cannot know."""
        if not fields.items() <= self._described.items():
            with self.lock:
                self._described |= fields
                self.core.status.describe(**fields)

    def file(self, exam: Exam) -> None:
        """From now on the findings are of the attempts that it files, with its corrections."""
        with self.lock:
            self.core.status.file(discarded=exam.discarded(), corrections_ms=exam.corrections_ms())

    def needs(self) -> tuple[Sequence[Role], Settings]:
        """The roles to connect, and the settings that name their streams."""
        with self.lock:
            return self.core.streams.roles, self.core.streams.settings

    def report(self) -> None:
        """Publish the status."""
        with self.lock:
            self._is_reporting = True
            try:
                self.core.report()
            finally:
                self._is_reporting = False

    def snapshot(self) -> Snapshot:
        """The state now, with its waveforms as lists."""
        with self.lock:
            now = self.core.status.snapshot()
        return _with_lists(now)

    def outcome(self) -> Snapshot:
        """The same, but after a reset that no stimulus has followed, the results are those from before it."""
        now, closed = self.snapshot(), self.core.status.closed
        if now.status.conditions or closed is None:
            return now
        status = replace(
            closed.status,
            state=now.status.state,
            warnings=now.status.warnings,
            warning_codes=now.status.warning_codes,
        )
        return _with_lists(replace(closed, status=status))

    def finish(self) -> None:
        """End of input."""
        with self.lock:
            self._check_limits()
            self.core.finish()

    def _follow_settings(self) -> None:
        """What the source says bears on the limits, and on all that is later made of the folder."""
        streams = self.core.streams
        limits = self._limits_for(found=streams.found).with_options(streams.settings)
        self.core.status.file(limits=limits)
        if self.recorder:
            self.recorder.describe(streams.settings, streams.profile, streams.found)

    def _check_limits(self) -> None:
        """Limits under a misspelt name would leave a condition to be judged by others, or by none.

        So would a difference wave be missing.
        """
        status = self.core.status.status()
        if (pair := self.core.streams.settings.difference_wave) and status.difference_wave is None:
            text = f"--difference-wave needs {FEWEST_TRIALS} accepted trials each of {listing(pair)}."
            self.warn(
                "difference_wave", f"{text} The conditions are: {listing(status.conditions)}.", of_input=False
            )
        limits, names = self.core.status.filing.limits, set(self.core.stimuli.rules.seen.values())
        if names:
            names |= {*status.conditions, *(each.stimulus for each in status.findings)}
            for flag, text in limits.unused(set(filter(None, names))).items():
                self.warn(f"unused_limits:{flag}", f"{flag} {text}", of_input=False)

    def _emit(self, message: Message) -> None:
        payload = encode(message) if self._encodes or self.recorder else b""
        try:
            self.send(message, payload)
        finally:
            if self.recorder:
                if (
                    self._is_reporting
                    and isinstance(message, Status)
                    and message.findings[_MOST_FINDINGS_EACH_SECOND:]
                ):
                    payload = encode(replace(message, findings=[]))
                self.recorder.add_message(payload)


def _with_lists(snapshot: Snapshot) -> Snapshot:
    return replace(snapshot, averages=[decode(encode(each)) for each in snapshot.averages])
