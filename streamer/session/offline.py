"""The engine on a recording or a session folder, as fast as it goes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamer.errors import UserError
from streamer.inputs import Action, Chunk, Input
from streamer.messages import Message
from streamer.session.folder import check_unused
from streamer.session.playback import Playback
from streamer.session.recorded_engine import RecordedEngine
from streamer.session.schema import MANIFEST, Warned
from streamer.settings import Settings, overlay, setting_names
from streamer.sources.files.read import read_recording

_FLUSH_BYTES = 4 << 20


@dataclass
class _Source:
    """Inputs, each with the fraction of the whole that has been read. `warnings` may grow meanwhile."""

    given: dict[str, Any]
    live: bool
    inputs: Iterator[tuple[Input | Warned, float]]
    warnings: list[str]


def analyze(
    path: Path,
    given: dict[str, Any],
    send: Callable[[Message, bytes], None],
    advance: Callable[[float], None],
    *,
    resets: bool = True,
) -> RecordedEngine:
    """Gives the finished engine. It writes a session folder if `given` names one, and none after an error."""
    if out := given.get("out"):
        check_unused(out)
    source = _session(path, given) if path.is_dir() or path.name == MANIFEST else _recording(path, given)
    engine = RecordedEngine(source.given, send, live=source.live)
    with _disk_errors(out):
        recorder = engine.record(out, path.resolve().name) if out else None
    try:
        for item, fraction in source.inputs:
            if isinstance(item, Warned):
                engine.warn(item.key, item.text)
            elif resets or not (isinstance(item, Action) and item.action == "reset"):
                engine.feed(item)
            advance(fraction)
            if recorder and recorder.backlog_bytes > _FLUSH_BYTES:
                with _disk_errors(out):
                    recorder.flush()
        for text in source.warnings:
            engine.warn(text, text)
        engine.finish()
        if mistake := engine.core.stimuli.lack():
            raise UserError(mistake)
        if recorder:
            with _disk_errors(out):
                recorder.close()
    except BaseException:
        if recorder:
            recorder.discard()
        raise
    return engine


def _recording(path: Path, given: dict[str, Any]) -> _Source:
    recording = read_recording(path, Settings(**given))

    def inputs() -> Iterator[tuple[Input, float]]:
        done, total = 0, max(len(recording.eeg.stamps), 1)
        for item in recording.inputs():
            if isinstance(item, Chunk) and item.role == "eeg":
                done += len(item.stamps)
            yield item, done / total

    return _Source(given, False, inputs(), recording.warnings)


def _session(path: Path, given: dict[str, Any]) -> _Source:
    if given.get("events_file") is not None:
        raise UserError(
            "A session folder has its own markers. With --events-file, analyze its recording.xdf."
        )
    playback = Playback(path if path.is_dir() else path.parent)
    of_service = setting_names("Service")
    saved = {name: value for name, value in playback.saved_settings().items() if name not in of_service}
    inputs = ((item, playback.fraction) for item in playback.inputs())
    return _Source(overlay(saved, given), playback.manifest.live, inputs, playback.warnings)


@contextmanager
def _disk_errors(out: str | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(f"Cannot write the session folder {out!r}: {error.strerror}.") from None
