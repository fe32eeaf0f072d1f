"""A session's EEG as a BrainVision file, on an even grid. Only a block at a time is in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from streamer.amplifiers.declared import declared_lag_s
from streamer.amplifiers.labels import is_eeg, microvolts_per_unit
from streamer.amplifiers.profiles import Profile, apply_profile
from streamer.errors import UserError
from streamer.inputs import Channel, Floats, Role, Stream
from streamer.session.bids_input import as_text
from streamer.session.playback import Playback
from streamer.settings import Settings
from streamer.simulation.player import session_chunks
from streamer.sources.files.recording import BLOCK_VALUES, Indices, Track
from streamer.sources.files.stamps.file_dejitter import counter_index, evened, in_sequence

_TYPES = {"trigger": "stim", "stim": "stim", "eog": "eog", "ecg": "ecg", "emg": "emg"}
_CLOCK_RESET_S = 10.0
# The file has no holes, so a gap is filled. One of hours, as from a clock that was set, is cut to this.
_LONGEST_GAP_S = 600.0


@dataclass(frozen=True)
class Layout:
    """The session's samples `rows` have these `stamps`, and go to these `places` in the file."""

    stream: Stream
    rows: Indices
    stamps: Floats
    places: Indices
    markers: Track | None
    warnings: list[str]

    def times_s(self, stamps_s: Sequence[float]) -> Floats:
        """In the file; NaN outside it."""
        return np.interp(stamps_s, self.stamps, self.places / self.stream.rate_hz, np.nan, np.nan)

    def gaps_s(self) -> list[tuple[float, float]]:
        """The onset and the duration of each."""
        places, rate_hz = self.places, self.stream.rate_hz
        return [
            ((places.item(at) + 1) / rate_hz, (places.item(at + 1) - places.item(at) - 1) / rate_hz)
            for at in np.flatnonzero(np.diff(places) > 1).tolist()
        ]


def kind_of(channel: Channel) -> str:
    """MNE's word."""
    return "eeg" if is_eeg(channel) or channel.kind == "bad" else _TYPES.get(channel.kind.casefold(), "misc")


def lay_out(folder: Path, settings: Settings, profile: Profile | None) -> Layout:
    """Of the EEG, only the stamps are kept, with a sum that tells a repeated sample and any counter."""
    playback, warnings = Playback(folder), dict[str, None]()
    streams: dict[Role, Stream] = {}
    # Bytes grow in place, where a list of a long session's chunks would take several times their room.
    stamps, sums, counts, markers, counter = bytearray(), bytearray(), bytearray(), [], None
    for stream, chunk in session_chunks(playback, warnings):
        if chunk.role == "eeg" and "eeg" not in streams:
            counter = counter_index(apply_profile(profile, stream), replace(settings, device="none"))
        streams.setdefault(chunk.role, stream)
        if chunk.role == "markers":
            markers.append(chunk)
        elif chunk.role == "eeg":
            stamps += (chunk.stamps - declared_lag_s(streams["eeg"])).tobytes()
            sums += np.nansum(chunk.values, axis=1, dtype=np.float64).tobytes()
            if counter is not None:
                counts += chunk.values[:, counter].astype(np.float64).tobytes()
    if "eeg" not in streams:
        raise UserError(f"The session in {str(folder)!r} holds no EEG.")
    if np.any(np.diff(np.frombuffer(stamps)) < -_CLOCK_RESET_S):
        raise UserError(
            f"The clock of {str(folder)!r} steps back, as after a restart of the computer, and BIDS has "
            "one time for a recording. `analyze` and `report` still read the folder."
        )
    stream = apply_profile(profile, streams["eeg"])
    samples = in_sequence(
        np.frombuffer(stamps), np.frombuffer(sums)[:, None], np.frombuffer(counts) if counts else None
    )
    del stamps, sums, counts  # an hour's are 29 MB each
    even = evened(samples, settings.rate or stream.rate_hz)
    steps = np.clip(np.rint(np.diff(even.stamps) * even.rate_hz), 1, _LONGEST_GAP_S * even.rate_hz)
    places = np.append(0, np.cumsum(steps, dtype=np.intp))
    track = None
    if markers:
        values = np.concatenate([each.values for each in markers])
        track = Track(streams["markers"], values, np.concatenate([each.stamps for each in markers]))
    texts = [text for text in (*warnings, *playback.warnings) if "are not sent" not in text]
    texts += ["The light sensor's own stream is left out."] if "photodiode" in streams else []
    return Layout(replace(stream, rate_hz=even.rate_hz), even.rows, even.stamps, places, track, texts)


def write_brainvision(
    header: Path,
    folder: Path,
    layout: Layout,
    unit: str | None,
    started: datetime,
    codes: Sequence[tuple[int, int]],
) -> None:
    """Every channel as it was sent, and voltages in µV. `codes` are the markers, by their samples."""
    channels, data, marks = layout.stream.channels, header.with_suffix(".eeg"), header.with_suffix(".vmrk")
    factors, lines = [], []
    for number, channel in enumerate(channels, 1):
        per_unit, kind = microvolts_per_unit(unit or channel.unit), kind_of(channel)
        is_voltage = not (kind == "stim" or (kind == "misc" and not per_unit))
        factors.append(channel.scale * (per_unit or 1.0) if is_voltage else 1.0)
        # BIDS wants the same names here as in channels.tsv.
        name = as_text(channel.label).replace(",", r"\1")
        lines.append(f"Ch{number}={name},,1,{'µV' if is_voltage else 'n/a'}")
    common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={data.name}"]
    _write_lines(
        header,
        ["Brain Vision Data Exchange Header File Version 1.0", *common, f"MarkerFile={marks.name}"],
        ["DataFormat=BINARY", "DataOrientation=MULTIPLEXED", f"NumberOfChannels={len(channels)}"],
        [
            f"SamplingInterval={1e6 / layout.stream.rate_hz}",
            "",
            "[Binary Infos]",
            "BinaryFormat=IEEE_FLOAT_32",
        ],
        ["", "[Channel Infos]", *lines],
    )
    _write_lines(
        marks,
        ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "", "[Marker Infos]"],
        [f"Mk1=New Segment,,1,1,0,{started.astimezone(UTC):%Y%m%d%H%M%S%f}"],
        [f"Mk{number}=Stimulus,S{code:>3},{at + 1},1,0" for number, (at, code) in enumerate(codes, 2)],
    )
    order, first = np.argsort(layout.rows), 0
    rows = layout.rows[order]
    with data.open("wb") as file:
        for block in _blocks(folder):
            own = order[slice(*np.searchsorted(rows, (first, first + len(block))))]
            # Samples are in the file's order unless the stamps have jumped back.
            for run in np.split(own, np.flatnonzero(np.diff(own) != 1) + 1) if len(own) else ():
                held = np.maximum(layout.places[np.minimum(run + 1, len(order) - 1)] - layout.places[run], 1)
                file.seek(4 * len(channels) * layout.places.item(run[0]))
                file.write(
                    np.repeat((block[layout.rows[run] - first] * factors).astype("<f4"), held, axis=0).data
                )
            first += len(block)


def _blocks(folder: Path) -> Iterator[Floats]:
    waiting, size = [], 0
    for _, chunk in session_chunks(Playback(folder), {}):
        if chunk.role == "eeg":
            waiting.append(chunk.values)
            size += chunk.values.size
        if size >= BLOCK_VALUES:
            yield np.concatenate(waiting)
            waiting, size = [], 0
    if waiting:
        yield np.concatenate(waiting)


def _write_lines(path: Path, *parts: list[str]) -> None:
    path.write_text("".join(f"{line}\n" for part in parts for line in part), encoding="utf-8")
