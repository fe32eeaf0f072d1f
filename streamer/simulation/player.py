"""A recording, sent through LSL outlets at the pace of its own stamps."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from streamer.errors import UserError
from streamer.inputs import Action, Chunk, ClockOffset, Connected, Floats, Role, Stream
from streamer.session.playback import Playback
from streamer.simulation.outlets import Outlet, Pace
from streamer.sources.files.recording import Recording, Track

# A step back of more than this is a clock that was set, not jitter.
_CLOCK_RESET_S = 1.0


def session_chunks(playback: Playback, warnings: dict[str, None]) -> Iterator[tuple[Stream, Chunk]]:
    """A session's samples on the service's clock, each with its stream as that first connected."""
    streams: dict[Role, Stream] = {}
    offsets_s: dict[Role, float] = {}
    fits: dict[Role, bool] = {}
    for item in playback.inputs():
        if isinstance(item, Connected):
            first, offsets_s[item.role] = streams.setdefault(item.role, item.stream), 0.0
            fits[item.role] = _layout(first) == _layout(item.stream)
            if not fits[item.role]:
                warnings[f"{item.stream.name!r} came back with another layout; that part is left out."] = None
        elif isinstance(item, ClockOffset):
            offsets_s[item.role] = item.offset_s
        elif isinstance(item, Chunk) and fits[item.role]:
            yield streams[item.role], Chunk(item.role, item.values, item.stamps + offsets_s[item.role])
        elif isinstance(item, Action):
            warnings["The session's labels, pauses and resets are not sent. `analyze` repeats them."] = None


def session_recording(folder: Path) -> Recording:
    """A session's streams, each joined across its reconnections."""
    playback, warnings = Playback(folder), dict[str, None]()
    streams: dict[Role, Stream] = {}
    parts: dict[Role, list[Chunk]] = {}
    for stream, chunk in session_chunks(playback, warnings):
        streams[chunk.role] = stream
        parts.setdefault(chunk.role, []).append(chunk)
    if "eeg" not in parts:
        raise UserError(f"The session in {str(folder)!r} holds no EEG.")
    tracks = {
        role: Track(
            streams[role],
            np.concatenate([chunk.values for chunk in chunks]),
            np.concatenate([chunk.stamps for chunk in chunks]),
        )
        for role, chunks in parts.items()
    }
    return Recording(
        tracks["eeg"], tracks.get("markers"), tracks.get("photodiode"), [*warnings, *playback.warnings]
    )


def _layout(stream: Stream) -> tuple[object, ...]:
    return stream.rate_hz, stream.channels, stream.format


def _schedule(tracks: Mapping[Role, Track]) -> tuple[float, dict[Role, Floats]]:
    """The stamp of time zero, and when each sample is sent: by its stamp, but in its order."""
    stamps = {role: _steadied(track.stamps, regular=role != "markers") for role, track in tracks.items()}
    origin_s = float(stamps["eeg"][0])
    # Unless the EEG steps back too, a marker that does so was merely sent late.
    was_reset = bool(np.any(np.diff(stamps["eeg"]) < -_CLOCK_RESET_S))
    due_s = {}
    for role, times_s in stamps.items():
        steps_s = np.diff(times_s, prepend=times_s[:1])
        resets_s = np.where(was_reset & (steps_s < -_CLOCK_RESET_S), steps_s, 0.0)
        due_s[role] = np.maximum.accumulate(times_s - origin_s - np.cumsum(resets_s))
    return origin_s, due_s


def _steadied(stamps: Floats, *, regular: bool) -> Floats:
    """Stamps to pace by. One that is missing or wild must not hold up all that follow."""
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) == 0:
        return np.zeros(len(stamps))
    filled = np.interp(np.arange(len(stamps)), known, stamps[known])
    if not regular:
        return filled
    usual = median_filter(filled, 5, mode="mirror")
    return np.where(np.abs(filled - usual) > _CLOCK_RESET_S, usual, filled)


def play(
    tracks: Mapping[Role, Track], outlets: Mapping[Role, Outlet], pace: Pace, chunk: int, seconds: float
) -> dict[Role, int]:
    """Send the first `seconds`. All stamps move by the same amount. Gives how many samples were sent."""
    origin_s, due_s = _schedule(tracks)
    sent = dict.fromkeys(tracks, 0)

    def send(role: Role, end: int) -> None:
        if end > sent[role]:
            part = slice(sent[role], end)
            outlets[role].push(
                tracks[role].values[part], tracks[role].stamps[part] - origin_s + pace.origin_s
            )
            sent[role] = end

    def send_others(until_s: float) -> None:
        for role in tracks:
            if role != "eeg":
                send(role, int(np.searchsorted(due_s[role], until_s, side="right")))

    total = int(np.searchsorted(due_s["eeg"], seconds))
    while sent["eeg"] < total:
        end = min(sent["eeg"] + chunk, total)
        if not pace.reach(due_s["eeg"][end - 1]):
            return sent
        send_others(due_s["eeg"][end - 1])
        send("eeg", end)
    send_others(seconds)
    return sent
