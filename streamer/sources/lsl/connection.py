"""One outlet's connection, and the thread that carries its samples straight into the engine."""

import math
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from streamer.errors import UserError
from streamer.inputs import Chunk, ClockOffset, Connected, Floats, Input, Lost, Role
from streamer.settings import Settings
from streamer.sources.lsl.backlog import Backlog, Held
from streamer.sources.lsl.clock_offsets import SenderClock, WallClock, unix_shift_s, unix_warning
from streamer.sources.lsl.discovery import Offer
from streamer.sources.lsl.inlet import Block, Inlet

_PULL_S = 0.05
_OPEN_S = 5.0
# Silence that counts as a freeze. A marker stream is silent by nature, so its outlet's answers count.
_FROZEN_S = 1.5
_FROZEN_BEFORE_FIRST_SAMPLE_S = 5.0
_MARKERS_FROZEN_S = 3.5
# If this process was itself held up, the silence is not the sender's.
_FEWEST_EMPTY_PULLS = 8
_HOLD_S = 10.0
# How long a marker may take from its push to this machine's queue.
_TRANSIT_S = 0.05
_SAME_BASE_S = 600.0
_BACKLOG_SAMPLES = 128
_YIELD_S = 0.2
_LAST_PULLS_S = 0.3
# After a stall: how long the other streams' backlogs get to arrive, and in what pieces the EEG then goes in.
_GATHER_S, _PIECE_S = 0.25, 0.1
# A backlog goes in no faster than a disk can store it, unless it would then hardly shrink.
_BYTES_PER_S, _LEAST_SPEED = 32e6, 4.0


class Sink(Protocol):
    """Where connections deliver. Whoever holds `lock` has the engine to itself."""

    lock: threading.RLock

    def feed(self, item: Input) -> None: ...
    def warn(self, key: str, text: str | None) -> None: ...
    def needs(self) -> tuple[Sequence[Role], Settings]: ...
    def describe(self, **fields: str | None) -> None: ...


@dataclass
class QueuedAction:
    """A control action that waits for its place among the stimuli. It was received at `time_s`."""

    time_s: float
    action: Callable[[], None]
    done: threading.Event = field(default_factory=threading.Event)
    refusal: UserError | None = None

    def take(self) -> None:
        """Carry the action out, once. The caller holds the sink's lock."""
        if not self.done.is_set():
            try:
                self.action()
            except UserError as error:
                self.refusal = error
            finally:
                self.done.set()


@dataclass
class ReceiverContext:
    """What the connections of one service share."""

    lsl: ModuleType
    sink: Sink
    wall: WallClock
    fail: Callable[[BaseException], None]
    connections: dict[Role, "Connection"] = field(default_factory=dict)


class Connection:
    """`opening` until the clock offset is known, then `flowing` or `frozen`, and `closed` for good."""

    def __init__(self, context: ReceiverContext, role: Role, offer: Offer) -> None:
        self.role, self.offer, self.stream = role, offer, offer.stream
        self.state: Literal["opening", "flowing", "frozen", "closed"] = "opening"
        self.began_s = self.heard_s = time.monotonic()
        self.closed_s = math.inf
        self.subscribed = self.announced = False
        self.turn: QueuedAction | None = None
        self._context, self._sink = context, context.sink
        self._clock = SenderClock(offer.stream.hostname == socket.gethostname())
        self._inlet: Inlet | None = None
        self._held: deque[tuple[float, Block]] = deque()
        self._carrying = self._has_sent = False
        self._backlog, self._waiting, self._newest_s = Backlog(), Held(), math.nan
        self._stop_s = math.inf
        # Stamps in this span are of the time base in use: Unix time if `_shift_s` is a number.
        self._base_s = (math.inf, -math.inf)
        self._shift_s: float | None = None
        self._offset_s: float | None = None
        self.thread = threading.Thread(target=self._run, name=f"vep-streamer {role}", daemon=True)

    @property
    def in_unix_time(self) -> bool:
        """Whether its stamps are converted with the wall clock."""
        return self._shift_s is not None

    @property
    def behind(self) -> bool:
        """Whether samples have arrived that the engine has not had."""
        inlet = self._inlet
        return self.state == "flowing" and inlet is not None and (inlet.waiting > 0 or self._carrying)

    @property
    def awaits_backlog(self) -> bool:
        """Whether the EEG is catching up after a stall."""
        eeg = self._context.connections.get("eeg")
        return eeg is not None and eeg.state == "flowing" and eeg._backlog.is_on

    def release(self, until_s: float | None = None) -> None:
        """Deliver what waits for the EEG, up to a time of this machine. The caller holds the sink's lock."""
        if self._waiting:
            values, stamps = self._waiting.take(
                None if until_s is None else until_s - (self._offset_s or 0.0)
            )
            if len(stamps) and self.state == "flowing":
                self._deliver(values, stamps)

    def refresh_clock(self) -> None:
        """Pass on a new offset, if there is one. It is called off the data path, and never waits."""
        inlet = self._inlet
        if inlet is None or self.state not in ("flowing", "frozen"):
            return
        probe = inlet.probe()
        with self._sink.lock:
            fresh = self._clock.add(probe)
            if fresh and self.role == "markers":
                self.heard_s = time.monotonic()
            if self.state == "flowing" and self._offset_s is not None:
                self._send_offset(anyway=fresh)

    def finish(self) -> None:
        """Deliver what has already arrived, then end."""
        self._stop_s = time.monotonic() + _LAST_PULLS_S

    def close(self, *, lost: bool) -> None:
        """Deliver nothing more. With `lost`, the engine is told so."""
        with self._sink.lock:
            if self.state != "closed":
                was_flowing = self.state == "flowing"
                self.closed_s, self.state = time.monotonic(), "closed"
                if lost and was_flowing:
                    self._sink.feed(Lost(self.role))

    def _run(self) -> None:
        try:
            try:
                self._read()
            finally:
                self._inlet = None
                self.close(lost=self._stop_s == math.inf)
        except BaseException as error:
            self._context.fail(error)

    def _read(self) -> None:
        try:
            inlet = self._inlet = Inlet(self._context.lsl, self.offer, sparse=self.role == "markers")
        except RuntimeError:
            return
        try:
            if self._open(inlet):
                self._pump(inlet)
        except self._context.lsl.util.LostError:
            self._salvage(inlet)
        while self._waiting and self.awaits_backlog and time.monotonic() < self._stop_s:
            time.sleep(_PULL_S)
        with self._sink.lock:
            self.release()

    def _open(self, inlet: Inlet) -> bool:
        """Subscribe at once, since earlier markers are lost, but hold everything until the clock is known."""
        while self.state == "opening" and self._stop_s == math.inf:
            if not self.subscribed:
                if stream := inlet.open(2 * _PULL_S):
                    self.stream, self.subscribed = stream, True
                elif time.monotonic() - self.began_s > _OPEN_S:
                    return False
                continue
            values, stamps = inlet.pull(_PULL_S / 2)
            now_s = time.monotonic()
            if len(stamps):
                self._held.append((now_s, (values, stamps)))
            while self._held and now_s - self._held[0][0] > _HOLD_S:
                self._note_unread(len(self._held.popleft()[1][1]), "its clock could not be measured")
            self._clock.add(inlet.probe())
            if self._clock.known and not self._awaits_eeg():
                self._announce()
                return True
        return False

    def _awaits_eeg(self) -> bool:
        """Markers must not reach the engine ahead of the samples that the EEG's connection is holding."""
        eeg = self._context.connections.get("eeg")
        if eeg is None or eeg is self or eeg.state != "opening":
            return False
        return time.monotonic() - eeg.began_s < _OPEN_S

    def _announce(self) -> None:
        with self._sink.lock:
            if self.state == "closed":
                return
            self._sink.feed(Connected(self.role, self.stream))
            self._backlog, self._newest_s = Backlog(), math.nan
            self.state, self.announced, self.heard_s = "flowing", True, time.monotonic()
            self._base_s, self._offset_s = (math.inf, -math.inf), None
            while self._held:
                self._deliver(*self._held.popleft()[1])

    def _pump(self, inlet: Inlet) -> None:
        lock, monotonic, empty_pulls, is_eeg = self._sink.lock, time.monotonic, 0, self.role == "eeg"
        while self.state != "closed":
            started_s = monotonic()
            stopping = self._stop_s < math.inf
            values, stamps = inlet.pull(0.0 if stopping else _PULL_S)
            if is_eeg:
                queued_s = (len(stamps) + inlet.waiting) / inlet.rate_hz
                if self._backlog.look(queued_s, is_filling=queued_s > inlet.queue_s / 2):
                    time.sleep(_GATHER_S)
            elif self._waiting and not self.awaits_backlog:
                with lock:
                    self.release()
            if not len(stamps):
                empty_pulls += 1
                self._idle(monotonic() - started_s, empty_pulls)
            elif is_eeg and self.awaits_backlog:
                self.heard_s, empty_pulls = monotonic(), 0
                self._catch_up(values, stamps, inlet.rate_hz)
            else:
                self._carrying, self.heard_s, empty_pulls = True, monotonic(), 0
                if is_eeg and len(stamps) >= _BACKLOG_SAMPLES:
                    self._let_markers_pass()
                with lock:
                    self._take(values, stamps)
                self._carrying = False
            if stopping and (not len(stamps) or monotonic() > self._stop_s):
                return

    def _take(self, values: NDArray[Any], stamps: Floats) -> None:
        if self.state == "frozen":
            self._announce()
        if self.state != "flowing":
            return
        if self.role != "eeg" and (self._waiting or self.awaits_backlog):
            if self._offset_s is None:
                self._rebase(float(stamps[0]))
            self._waiting.add(values, stamps)
        else:
            self._deliver(values, stamps)
            self._newest_s = stamps.item(-1)

    def _catch_up(self, values: NDArray[Any], stamps: Floats, rate_hz: float) -> None:
        """Each piece of the EEG is followed by what the other streams sent in its time."""
        due_s = time.monotonic() + min(values.nbytes / _BYTES_PER_S, len(stamps) / rate_hz / _LEAST_SPEED)
        if text := self._backlog.loss(self._newest_s, stamps):
            self._sink.warn("stall", text)
        size, time_s = math.ceil(_PIECE_S * rate_hz), -math.inf
        for first in range(0, len(stamps), size):
            with self._sink.lock:
                self._take(values[first : first + size], stamps[first : first + size])
                time_s = self._newest_s + (self._offset_s or 0.0)
                for other in list(self._context.connections.values()):
                    other.release(time_s)
        if time_s > self._context.lsl.local_clock() - _PIECE_S:
            self._backlog.end()
        time.sleep(max(due_s - time.monotonic(), 0.0))

    def _let_markers_pass(self) -> None:
        """A backlog of samples is worked off so fast that it could outrun its own markers."""
        deadline_s = time.monotonic() + _YIELD_S
        while (markers := self._context.connections.get("markers")) and markers.behind:
            if time.monotonic() > deadline_s:
                return
            time.sleep(0.001)

    def _idle(self, waited_s: float, empty_pulls: int) -> None:
        if self.role != "eeg" and (self._waiting or self.awaits_backlog):
            # What was sent during the stall may still be on its way, and nobody listened for the outlet.
            if self.state == "flowing":
                self.heard_s = time.monotonic()
            return
        if turn := self.turn:
            empty_until_s = self._context.lsl.local_clock() - waited_s + _PULL_S
            if self.role == "markers" and empty_until_s > turn.time_s + _TRANSIT_S:
                with self._sink.lock:
                    turn.take()
        if self.role == "markers":
            limit_s = _MARKERS_FROZEN_S
        else:
            limit_s = _FROZEN_S if self._has_sent else _FROZEN_BEFORE_FIRST_SAMPLE_S
        silent = time.monotonic() - self.heard_s > limit_s
        if silent and self.state == "flowing" and empty_pulls >= _FEWEST_EMPTY_PULLS:
            with self._sink.lock:
                if self.state == "flowing":
                    self.state = "frozen"
                    self._sink.feed(Lost(self.role))
        elif not silent and self.state == "frozen":
            self._announce()

    def _deliver(self, values: NDArray[Any], stamps: Floats) -> None:
        low_s, high_s = self._base_s
        if not low_s < stamps.item(0) < high_s:
            self._rebase(float(stamps[0]))
            low_s, high_s = self._base_s
        cut = 0
        if not low_s < stamps.item(-1) < high_s:
            # Some programs send test markers by one clock, and the real ones by another.
            cut = len(stamps) // 2
        elif (turn := self.turn) and not turn.done.is_set():
            cut = self._place(turn, stamps)
        if cut:
            self._deliver(values[:cut], stamps[:cut])
            self._deliver(values[cut:], stamps[cut:])
        else:
            self._sink.feed(Chunk(self.role, values, stamps))

    def _place(self, turn: QueuedAction, stamps: Floats) -> int:
        """Take the turn if these samples are all from after it; else give the first that is, or 0."""
        times_s = stamps + (self._offset_s or 0.0)
        # A stamp from the future says nothing about when it was sent.
        later = (times_s > turn.time_s) & (times_s < self._context.lsl.local_clock() + _TRANSIT_S)
        if later[0]:
            turn.take()
        return int(np.argmax(later))

    def _rebase(self, stamp_s: float) -> None:
        self._has_sent = True
        now_s = self._context.lsl.local_clock()
        if math.isfinite(stamp_s):
            self._base_s = (stamp_s - _SAME_BASE_S, stamp_s + _SAME_BASE_S)
            shift_s = unix_shift_s(stamp_s, now_s - self._clock.offset_s)
            if shift_s is not None and self._shift_s is None:
                self._context.wall.refresh()
                self._sink.warn(f"unix:{self.role}", unix_warning(self.stream.name, self._clock.shared))
            self._shift_s = shift_s
        self._send_offset(anyway=False)

    def _send_offset(self, *, anyway: bool) -> None:
        if self._shift_s is None:
            offset_s, doubt = self._clock.offset_s, self._clock.warning(self.stream.name)
        else:
            offset_s, doubt = self._context.wall.offset_s - self._shift_s, None
        self._sink.warn(f"network:{self.role}", doubt)
        if anyway or offset_s != self._offset_s:
            self._offset_s = offset_s
            self._sink.feed(ClockOffset(self.role, self._context.lsl.local_clock() - offset_s, offset_s))

    def _salvage(self, inlet: Inlet) -> None:
        """The outlet has closed, perhaps before its clock could be measured."""
        if self.state == "opening" and self._held:
            if self._clock.known or self._clock.shared:
                while self._awaits_eeg() and self._stop_s == math.inf:
                    time.sleep(_PULL_S)
                self._announce()
            else:
                self._note_unread(
                    sum(len(block[1]) for _, block in self._held), "its clock was not yet known"
                )
        self._note_unread(inlet.stranded(), "it closed as they arrived")

    def _note_unread(self, count: int, reason: str) -> None:
        # Samples that are missing show as refused trials. Markers would leave no trace.
        if count and self.role == "markers" and self.state != "closed":
            self._sink.warn("unread_markers", f"Markers of {self.stream.name!r} were lost: {reason}.")
