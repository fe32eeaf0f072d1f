"""The engine on a recording or a session folder, as fast as it goes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from streamer.analysis.rounding import listed
from streamer.analysis.waves import Waves, as_json, left_out
from streamer.errors import UserError, listing
from streamer.inputs import Action, Chunk, Connected, Input
from streamer.messages import Message
from streamer.session.bids_input import read_with_bids
from streamer.session.exam_record import ExamRecord
from streamer.session.folder import check_unused
from streamer.session.playback import Playback
from streamer.session.recorded_engine import RecordedEngine
from streamer.session.schema import EXAM, MANIFEST, Origin, Warned
from streamer.session.sweep_window import fit_window
from streamer.session.upgrade import settings_to_file
from streamer.session.visit import read_exam
from streamer.settings import overlay, setting_names
from streamer.sources.files.formats.mne_formats import FOLDER_SUFFIXES
from streamer.sources.files.recording import Recording

_FLUSH_BYTES = 4 << 20


@dataclass
class _Source:
    """Inputs, each with the fraction of the whole that has been read. `warnings` may grow meanwhile."""

    given: dict[str, Any]
    live: bool
    inputs: Iterator[tuple[Input | Warned, float]]
    warnings: list[str]
    origin: Origin
    exam: ExamRecord | None = None


def analyze(
    path: Path | Recording,
    given: dict[str, Any],
    send: Callable[[Message, bytes], None],
    advance: Callable[[float], None] = lambda _: None,
    *,
    resets: bool = True,
    as_waves: Waves = listed,
) -> RecordedEngine:
    """Gives the finished engine. It writes a session folder if `given` names one, and none after an error.

    Waveforms are not `left_out` of messages that go into a folder.
    """
    if out := given.get("out"):
        check_unused(out)
    if isinstance(path, Recording):
        name, source = path.eeg.stream.name, _recording(path, path.with_implied(given), Origin())
    elif is_session(path):
        name, source = path.resolve().name, _session(path, given)
    else:
        name, source = path.resolve().name, _recording(*read_with_bids(path, given))
    as_waves = as_json if out and as_waves is left_out else as_waves
    exam = source.exam

    def pass_on(message: Message, payload: bytes) -> None:
        if exam and out:
            exam.note(message, payload)
        send(message, payload)

    engine = RecordedEngine(source.given, pass_on, live=source.live, as_waves=as_waves, origin=source.origin)
    with _disk_errors(out):
        recorder = engine.record(out, name) if out else None
    try:
        for item, fraction in source.inputs:
            if resets or not (isinstance(item, Action) and item.action == "reset"):
                engine.take(item)
            if exam and isinstance(item, Connected):
                # Only now is the delay known, since an amplifier's profile may have one.
                exam.set_delay(engine.core.streams.settings.delay_ms)
                engine.file(exam.exam)
            advance(fraction)
            if recorder and recorder.backlog_bytes > _FLUSH_BYTES:
                with _disk_errors(out):
                    recorder.flush()
        for text in source.warnings:
            engine.warn(f"input:{text}", text)
        engine.finish()
        if mistake := engine.core.stimuli.lack():
            raise UserError(mistake)
        if recorder:
            if exam and (document := exam.document(engine.core.streams.settings)):
                recorder.add_document(EXAM, document)
            with _disk_errors(out):
                recorder.close()
    except BaseException:
        if recorder:
            recorder.discard()
        raise
    return engine


def is_session(path: Path) -> bool:
    """Whether a path is to be read as a session folder. Some recordings are folders too."""
    if path.is_dir():
        return (path / MANIFEST).exists() or path.suffix.lower() not in FOLDER_SUFFIXES
    return path.name == MANIFEST


def _recording(recording: Recording, given: dict[str, Any], origin: Origin) -> _Source:
    def inputs() -> Iterator[tuple[Input, float]]:
        done, total = 0, max(len(recording.eeg.stamps), 1)
        for item in recording.inputs():
            if isinstance(item, Chunk) and item.role == "eeg":
                done += len(item.stamps)
            yield item, done / total

    warnings = list(recording.warnings)
    if bad := [channel.label for channel in recording.eeg.stream.channels if channel.kind == "bad"]:
        warnings.append(f"Marked as bad, and so not among --channel all: {listing(bad)}.")
    if recording.trigger_is_read:
        given = given | {"trigger": None, "markers": None}
    given = given | fit_window(recording, given, warnings)
    return _Source(given, False, inputs(), warnings, replace(origin, recorded=recording.recorded))


def _session(path: Path, given: dict[str, Any]) -> _Source:
    if given.get("events_file") is not None:
        raise UserError(
            "A session folder has its own markers. With --events-file, analyze its recording.xdf."
        )
    playback = Playback(path if path.is_dir() else path.parent)
    of_service = setting_names("Service")
    saved = {name: value for name, value in playback.saved_settings().items() if name not in of_service}
    manifest, exam = playback.manifest, read_exam(playback.folder)
    if exam:
        saved |= settings_to_file(exam.peak, manifest.settings)
    recorded = manifest.origin.recorded or (manifest.started if manifest.source == "lsl" else None)
    simulated = manifest.origin.simulated or bool(exam and exam.simulated)
    return _Source(
        overlay(saved, given),
        manifest.live,
        ((item, playback.fraction) for item in playback.inputs()),
        playback.warnings,
        replace(manifest.origin, recorded=recorded, simulated=simulated),
        ExamRecord(exam, manifest.settings.delay_ms) if exam else None,
    )


@contextmanager
def _disk_errors(out: str | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(f"Cannot write the session folder {out!r}: {error.strerror}.") from None
