"""Streams of one file that were stamped with the wall clock instead of LSL's."""

from dataclasses import replace

import numpy as np

from streamer.errors import UserError
from streamer.inputs import Floats, Role
from streamer.sources.files.recording import Track

# From 2001 to 2096. LSL's clock counts from the computer's start.
_UNIX_S = (1e9, 4e9)
_MAX_SCATTER_S = 0.005


def is_unix(stamps: Floats) -> bool:
    """Whether these are seconds since 1970."""
    finite = stamps[np.isfinite(stamps)]
    return len(finite) > 0 and bool(_UNIX_S[0] < np.median(finite) < _UNIX_S[1])


def on_one_clock(tracks: dict[Role, Track], warnings: list[str]) -> dict[Role, Track]:
    """The tracks with Unix-time stamps converted, or a UserError if the file does not say how."""
    unix = {role: track for role, track in tracks.items() if is_unix(track.stamps)}
    others = [track for role, track in tracks.items() if role not in unix]
    if not unix:
        return tracks
    names = " and ".join(repr(track.stream.name) for track in unix.values())
    if not others:
        if len({track.stream.hostname for track in unix.values()}) > 1:
            warnings.append(
                f"{names} are stamped in Unix time on different computers. Latencies are wrong by as much "
                "as those computers' clocks differ."
            )
        return tracks
    for track in others:
        if (bridge := _bridge(track)) is not None:
            warnings.append(
                f"{names} is stamped in Unix time. It is converted by the Unix time that "
                f"{track.stream.name!r} carries in a channel, which holds if both come from one computer."
            )
            moved = {
                role: replace(each, stamps=each.stamps + bridge(each.stamps)) for role, each in unix.items()
            }
            return tracks | moved
    raise UserError(
        f"{names} is stamped in Unix time and {others[0].stream.name!r} in LSL time. "
        "Nothing in the file relates the two to the millisecond, so no latency can be measured. Stamp with "
        "pylsl.local_clock(), or record with the run command, which converts Unix time as it comes. "
        "--trigger needs no second clock."
    )


def _bridge(track: Track) -> np.polynomial.Polynomial | None:
    """LSL time minus Unix time as a function of Unix time, from a channel that holds the wall clock."""
    if track.values.dtype != np.float64:
        return None
    some = slice(None, None, len(track.stamps) // 2000 + 1)
    for column in np.asarray(track.values[some]).T:
        offsets = track.stamps[some] - column
        if is_unix(column) and np.all(np.isfinite(offsets)) and np.ptp(column) > 1:
            line = np.polynomial.Polynomial.fit(column, offsets, 1)
            steady = abs(line.deriv()(column[0])) < 1e-3
            if steady and np.median(np.abs(offsets - line(column))) < _MAX_SCATTER_S:
                return line
    return None
