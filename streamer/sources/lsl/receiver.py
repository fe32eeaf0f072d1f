"""Finds a stream for each role, and finds it again. None of this is on the data path."""

import math
import threading
import time
from collections.abc import Callable
from types import ModuleType

from streamer.inputs import Role
from streamer.settings import Settings, option
from streamer.sources.lsl.clock_offsets import WallClock
from streamer.sources.lsl.connection import Connection, QueuedAction, ReceiverContext, Sink
from streamer.sources.lsl.discovery import Discovery, Offer
from streamer.sources.stream_choice import ROLE_NOUNS, ROLE_SETTINGS, candidates, describe

# How often to scan and to look at the answers: while a stream is missing, and while none is.
_SEARCHING_S = (0.2, 0.025)
_WATCHING_S = (1.0, 0.25)
_SLOW_OPEN_S = 3.0
# A namesake that appears this long before the stream's last word is another device, not its restart.
_OVERLAP_S = 0.5
# How long an action waits for its turn, and how long if a backlog is being worked off.
_TURN_S, _BACKLOG_TURN_S = 1.0, 30.0
_TURN_STEP_S = 0.05
_JOIN_S = 0.5
_MOST_LISTED = 8


class Receiver:
    """Discovery begins in the constructor, so that it runs while the engine warms up."""

    def __init__(self, lsl: ModuleType, fail: Callable[[BaseException], None]) -> None:
        self._lsl, self._fail = lsl, fail
        self._discovery = Discovery(lsl)
        self._connections: dict[Role, Connection] = {}
        self._threads: list[threading.Thread] = []
        # For each role, the latest connection that reached the engine, and outlets known to be other devices.
        self._chosen: dict[Role, Connection] = {}
        self._strangers: dict[Role, set[str]] = {role: set() for role in ROLE_SETTINGS}
        self._closed_s: dict[str, float] = {}
        self._stop = threading.Event()
        self._supervisor: threading.Thread | None = None

    def start(self, engine: Sink) -> None:
        """Connect what the engine needs, and keep it connected until `close`."""
        self._engine = engine
        self._context = ReceiverContext(
            self._lsl, engine, WallClock(self._lsl.local_clock), self._fail, self._connections
        )
        self._supervisor = threading.Thread(target=self._supervise, name="vep-streamer streams", daemon=True)
        self._supervisor.start()

    def in_turn(self, action: Callable[[], None]) -> None:
        """Carry out an action after the stimuli that were sent before now, and before any later one."""
        turn = QueuedAction(self._lsl.local_clock(), action)
        roles, _ = self._engine.needs()
        onsets: Role = "markers" if "markers" in roles else "photodiode" if "photodiode" in roles else "eeg"
        connection = self._connections.get(onsets)
        if connection is not None:
            connection.turn, waited_s = turn, 0.0
            # Waits are counted, since the clock goes on while this process is held up.
            while connection.state in ("opening", "flowing") and not turn.done.wait(_TURN_STEP_S):
                waited_s += _TURN_STEP_S
                if waited_s >= (_BACKLOG_TURN_S if connection.awaits_backlog else _TURN_S):
                    break
        with self._engine.lock:
            if connection is not None and not turn.done.is_set():
                connection.release()
            turn.take()
            if connection is not None:
                connection.turn = None
        if turn.refusal:
            raise turn.refusal

    def close(self) -> None:
        """Deliver what has arrived, and disconnect."""
        self._stop.set()
        if self._supervisor:
            self._supervisor.join(_JOIN_S)
        connections = list(self._connections.values())
        for connection in connections:
            connection.finish()
        deadline_s = time.monotonic() + _JOIN_S
        for thread in self._threads:
            thread.join(max(deadline_s - time.monotonic(), 0))
        for connection in connections:
            connection.close(lost=False)
        self._discovery.close()

    def _supervise(self) -> None:
        try:
            (scan_s, rest_s), wall_due_s = _SEARCHING_S, 0.0
            while not self._stop.is_set():
                missing = self._review(self._discovery.poll(scan_s))
                if time.monotonic() > wall_due_s and any(
                    connection.in_unix_time for connection in self._connections.values()
                ):
                    self._context.wall.refresh()
                    wall_due_s = time.monotonic() + 1
                for connection in self._connections.values():
                    connection.refresh_clock()
                scan_s, rest_s = _SEARCHING_S if missing else _WATCHING_S
                self._stop.wait(rest_s)
        except BaseException as error:
            self._fail(error)

    def _review(self, offers: list[Offer]) -> bool:
        """Open and close connections, say what is missing, and give whether anything is."""
        roles, settings = self._engine.needs()
        offers = self._living(offers)
        missing = {}
        for role in ROLE_SETTINGS:
            if role not in roles:
                if role in self._connections:
                    self._connections.pop(role).close(lost=False)
            elif text := self._review_role(role, offers, settings):
                missing[role] = text
        opening = [role for role, each in self._connections.items() if not _is_slow(each)]
        code = "searching" if not self._discovery.settled or missing.keys() <= set(opening) else "missing"
        self._engine.describe(
            detail=" ".join(missing.values()) or None, detail_code=code if missing else None
        )
        return bool(missing)

    def _living(self, offers: list[Offer]) -> list[Offer]:
        """Without the outlets that were seen to close and have not answered since."""
        alive_s = self._discovery.alive_s
        self._closed_s |= {
            connection.offer.uid: connection.closed_s
            for connection in self._connections.values()
            if connection.state == "closed"
        }
        self._closed_s = {
            uid: at_s for uid, at_s in self._closed_s.items() if alive_s.get(uid, math.inf) < at_s
        }
        return [offer for offer in offers if offer.uid not in self._closed_s]

    def _review_role(self, role: Role, offers: list[Offer], settings: Settings) -> str | None:
        connection = self._connections.get(role)
        if connection is not None:
            if connection.announced:
                self._chosen[role] = connection
            if role == "markers":
                connection.heard_s = max(
                    connection.heard_s, self._discovery.alive_s.get(connection.offer.uid, -math.inf)
                )
        name = getattr(settings, ROLE_SETTINGS[role])
        found = self._candidates(role, offers, settings)
        if connection is None or connection.state == "closed":
            return self._choose(role, name, found, offers)
        others = [offer for offer in found if offer.uid != connection.offer.uid]
        if connection.state == "flowing":
            self._watch_namesakes(connection, others)
            return None
        if connection.state == "opening":
            chosen = self._chosen.get(role)
            # The outlet that froze may still answer, and is no rival to the one that replaces it.
            if any(chosen is None or offer.uid != chosen.offer.uid for offer in self._eligible(role, others)):
                connection.close(lost=False)
                del self._connections[role]
                return self._choose(role, name, found, offers)
            return _connecting(connection)
        if self._eligible(role, others):
            return self._choose(role, name, others, offers)
        return (
            f"The {ROLE_NOUNS[role]} stream {connection.stream.name!r} has stopped sending. Waiting for it."
        )

    def _candidates(self, role: Role, offers: list[Offer], settings: Settings) -> list[Offer]:
        name, chosen = getattr(settings, ROLE_SETTINGS[role]), self._chosen.get(role)
        if role == "markers":
            taken = {connection.offer.uid for other, connection in self._connections.items() if other != role}
            offers = [offer for offer in offers if offer.uid not in taken]
        else:
            offers = [offer for offer in offers if offer.stream.format != "string"]
        if role == "eeg" and name is None and settings.photodiode_stream is not None:
            sensors = _matching(offers, "photodiode", settings.photodiode_stream)
            offers = [offer for offer in offers if offer not in sensors]
        if name is None and chosen is not None:
            offers = [offer for offer in offers if offer.stream.name == chosen.stream.name]
        found = _matching(offers, role, name)
        if chosen is None:
            return found
        # A connector's EEG and markers may share a name; neither stands in for the other.
        was_typed = bool(candidates([chosen.stream], role, None))
        return _matching(found, role, None) if was_typed else found

    def _eligible(self, role: Role, found: list[Offer]) -> list[Offer]:
        return [offer for offer in found if offer.uid not in self._strangers[role]]

    def _choose(self, role: Role, name: str | None, found: list[Offer], offers: list[Offer]) -> str:
        words, chosen, eligible = ROLE_NOUNS[role], self._chosen.get(role), self._eligible(role, found)
        if not self._discovery.settled:
            return f"Looking for the {words} stream."
        if len(eligible) == 1:
            return _connecting(self._connect(role, eligible[0]))
        flag = option(ROLE_SETTINGS[role])
        if eligible:
            return (
                f"{len(eligible)} streams could be the {words} stream, so none is chosen: "
                f"{_listed(eligible)}. Close the others, or give {flag} NAME, NAME@HOST or a source id."
            )
        if chosen is not None:
            text = f"The {words} stream {chosen.stream.name!r} is gone. Waiting for it to return."
            return f"{text} {_listed(found)} ran beside it, so it is another device." if found else text
        wanted = f"the {words} stream" if name is None else f"the {words} stream {name!r}"
        used = {
            connection.offer.uid for connection in self._connections.values() if connection.state != "closed"
        }
        unused = [offer for offer in offers if offer.uid not in used]
        text = f"Waiting for {wanted}."
        if unused:
            text += f" On offer for {flag}: {_listed(unused)}."
        if role == "markers" and name is None and "eeg" in self._chosen:
            text += " If the onsets are in a channel of the EEG, give --trigger or --photodiode."
        return text

    def _connect(self, role: Role, offer: Offer) -> Connection:
        if role in self._connections:
            self._connections[role].close(lost=True)
        connection = self._connections[role] = Connection(self._context, role, offer)
        self._threads = [*(thread for thread in self._threads if thread.is_alive()), connection.thread]
        connection.thread.start()
        return connection

    def _watch_namesakes(self, connection: Connection, others: list[Offer]) -> None:
        """Stay with the stream in use. The amplifier next door must not take over when this one fails."""
        beside = [offer for offer in others if connection.heard_s > offer.first_seen_s + _OVERLAP_S]
        for offer in beside:
            same_host = offer.stream.hostname == connection.stream.hostname
            same_source = (
                connection.role == "markers" or offer.stream.source_id == connection.stream.source_id
            )
            if not (same_host and same_source):
                self._strangers[connection.role].add(offer.uid)
        text = f"Another stream has the name of the one in use, and is ignored: {_listed(beside)}."
        self._engine.warn(f"namesake:{connection.role}", text if beside else None)


def _matching(offers: list[Offer], role: Role, name: str | None) -> list[Offer]:
    found = {id(stream) for stream in candidates([offer.stream for offer in offers], role, name)}
    return [offer for offer in offers if id(offer.stream) in found]


def _listed(offers: list[Offer]) -> str:
    lines = sorted(describe(offer.stream) for offer in offers)
    more = [f"and {len(lines) - _MOST_LISTED} more"] if len(lines) > _MOST_LISTED else []
    return "; ".join(lines[:_MOST_LISTED] + more)


def _is_slow(connection: Connection) -> bool:
    return time.monotonic() - connection.began_s >= _SLOW_OPEN_S


def _connecting(connection: Connection) -> str:
    text = f"Connecting to the {ROLE_NOUNS[connection.role]} stream {connection.stream.name!r}."
    if not _is_slow(connection):
        return text
    stage = "clock probes, over UDP" if connection.subscribed else "a connection, over TCP"
    return f"{text} It does not answer {stage}. Is a firewall blocking ports 16571 to 16604?"
