"""The time of day of a session's time stamps."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from streamer.errors import UserError
from streamer.inputs import Chunk, ClockOffset, Connected
from streamer.session import schema
from streamer.session.playback import Playback


class WallClock:
    """Good to a few seconds. It goes by the first sample after each connection of the amplifier."""

    def __init__(self, folder: schema.Folder) -> None:
        try:
            self._anchors = list(_anchors(Playback(folder)))
        except UserError:  # a report needs no recording
            self._anchors = []
        if self._anchors != sorted(self._anchors):
            # The stamps began again, so one may stand for two times.
            self._anchors = []

    def time_of(self, stamp_s: float | None) -> datetime | None:
        for first_s, time in reversed(self._anchors):
            if stamp_s is not None and stamp_s >= first_s:
                return time + timedelta(seconds=stamp_s - first_s)
        return None


def _anchors(playback: Playback) -> Iterator[tuple[float, datetime]]:
    """The journal of a later analysis has that analysis's times. A file may say when it began."""
    manifest = playback.manifest
    if manifest.source == "lsl":
        journal = schema.read_journal(playback.folder)
        times = [each.time for each in journal if isinstance(each, schema.Opened) and each.role == "eeg"]
    else:
        times = [manifest.origin.recorded] if manifest.origin.recorded and not manifest.live else []
    opened, offset_s = None, 0.0
    for item in playback.inputs() if times else ():
        if isinstance(item, Connected) and item.role == "eeg":
            opened, offset_s = times.pop(0), 0.0
        elif isinstance(item, ClockOffset) and item.role == "eeg":
            offset_s = item.offset_s
        elif isinstance(item, Chunk) and item.role == "eeg" and opened:
            yield float(item.stamps[0]) + offset_s, opened
            opened = None
            if not times:
                return
