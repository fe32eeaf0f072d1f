"""From MNE's Raw and Epochs to a recording, wherever they came from."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer import capacity
from streamer.amplifiers.labels import find_channel, is_trigger, label_key
from streamer.errors import UserError, counted, listing
from streamer.inputs import Channel, Floats, Stream
from streamer.settings import Settings
from streamer.sources.files.bad_spans import BAD, Note, intact_rows
from streamer.sources.files.declared_filters import Band, with_filters
from streamer.sources.files.formats.events import wants_markers
from streamer.sources.files.recording import (
    MAX_BYTES_IN_MEMORY,
    Indices,
    Recording,
    Track,
    allocate,
    blocks,
    label_track,
)
from streamer.sources.files.sweeps import UNLABELLED, lay_out, unflagged
from streamer.sources.files.trigger_codes import code_events

_HOUSEKEEPING = re.compile(
    r"(?:syncstatus|time 0)/.*|recording (?:starts|ends)"
    r"|comment/(?:acticap|controlbox|no usb|buffer overflow).*",
    re.IGNORECASE,
)
# The channels that sum up all trigger lines, where a system has one for each line too, and Emotiv's.
_SUM_CHANNELS = ("sti101", "sti014", "status", "markervalueint")


@dataclass(frozen=True)
class Known:
    """What a file tells beyond what MNE passes on. None leaves it to MNE's object."""

    # For each channel: the unit of the file's numbers, and what MNE multiplied them by.
    units: list[tuple[str, float]] | None = None
    timing: tuple[Floats, list[Note]] | None = None
    bands: list[Band] | None = None
    unreferenced: bool = False
    trigger_mask: int | None = None
    segment_samples: int | None = None
    sweep_labels: list[str] | None = None
    flagged_sweeps: NDArray[np.bool_] | None = None
    disabled_s: list[float] = field(default_factory=list)
    # By its label, the levels and the rate of each trigger channel that has another rate than the EEG.
    triggers: dict[str, tuple[Floats, float]] = field(default_factory=dict)


def holds_codes(channel: Channel) -> bool:
    return is_trigger(channel) or label_key(channel.label) in _SUM_CHANNELS


def convert(instance: Any, name: str, settings: Settings, known: Known) -> Recording:
    """The recording in a Raw or in Epochs, which stay as they are."""
    import mne

    own_hz = float(instance.info["sfreq"])
    is_raw = isinstance(instance, mne.io.BaseRaw)
    # A Raw's `times` would compile a kernel.
    if not ((instance.n_times if is_raw else len(instance.times)) and 0 < own_hz < np.inf):
        raise UserError(f"{name!r} has no samples, or no valid sample rate.")
    in_volts = (each["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for each in instance.info["chs"])
    units = known.units or [("V" if volts else "", 1.0) for volts in in_volts]
    typed = zip(instance.ch_names, instance.get_channel_types(), strict=True)
    kinds = ("bad" if label in instance.info["bads"] else kind for label, kind in typed)
    channels = tuple(map(Channel, instance.ch_names, (unit for unit, _ in units), kinds))
    rate_hz = settings.rate or own_hz
    stream = Stream(
        name=name, type="EEG", rate_hz=rate_hz, channels=channels, unreferenced=known.unreferenced
    )
    stream = with_filters(stream, _bands(instance.info) if known.bands is None else known.bands, settings)
    factors = np.array([factor for _, factor in units])
    recorded, warnings = instance.info["meas_date"], list[str]()
    project = _projection(instance.info, warnings)

    def numbers(volts: Floats) -> Floats:
        """From channels by samples, as MNE gives them, to samples by channels in the file's units."""
        return np.swapaxes(project(volts), -1, -2) / factors

    if is_raw:
        return replace(_from_raw(instance, stream, numbers, settings, known, warnings), recorded=recorded)
    # Reading drops the epochs that fail the object's own limits, and their events with them.
    epochs = instance if instance.preload else instance.copy()
    sweeps = numbers(epochs.get_data(np.arange(len(channels))))
    names = {code: label for label, code in epochs.event_id.items()}
    labels = known.sweep_labels or [names.get(code, str(code)) for code in epochs.events[:, 2].tolist()]
    if known.flagged_sweeps is not None:
        kept = unflagged(known.flagged_sweeps, warnings)
        sweeps, labels = sweeps[kept], [labels[at] for at in kept]
    recording = lay_out(stream, sweeps, -epochs.times[0] * own_hz, list(map(_label, labels)), warnings)
    return replace(recording, recorded=recorded)


def _bands(info: Any) -> list[Band]:
    """Where nothing is declared, MNE fills in half of the rate."""
    low_pass_hz = info["lowpass"] or 0.0
    return [Band(info["highpass"] or 0.0, low_pass_hz if low_pass_hz < 0.499 * info["sfreq"] else 0.0)]


def _projection(info: Any, warnings: list[str]) -> Callable[[Floats], Floats]:
    """What MNE would do to the samples when it cuts epochs."""
    import mne

    waiting = [each["desc"] for each in info["projs"] if not each["active"]]
    if not waiting:
        return lambda volts: volts
    identity = np.eye(len(info["ch_names"]))
    matrix = mne.io.RawArray(identity.copy(), info).apply_proj().get_data()
    # The other channels are left alone, so that a fault in one of them stays there.
    mixed = np.flatnonzero((matrix != identity).any(axis=0))
    if len(mixed):
        warnings.append(f"The file's projectors are applied, as MNE would: {listing(waiting)}.")

    def project(volts: Floats) -> Floats:
        volts = volts.copy()
        volts[..., mixed, :] = matrix[np.ix_(mixed, mixed)] @ volts[..., mixed, :]
        return volts

    return project


def _from_raw(
    raw: Any,
    stream: Stream,
    numbers: Callable[[Floats], Floats],
    settings: Settings,
    known: Known,
    warnings: list[str],
) -> Recording:
    """Markers are the annotations or, without any, the trigger codes."""
    own_hz = raw.info["sfreq"]
    stamps, notes = known.timing or (np.arange(raw.n_times) / own_hz, _notes(raw))
    events = [note for note in notes if not (note.makes_gap or _HOUSEKEEPING.fullmatch(note.text))]
    if segments := _segments(notes, events, own_hz, raw.n_times, known.segment_samples):
        return _from_segments(_samples(raw, np.arange(raw.n_times), numbers), stream, segments, notes, own_hz)
    if disabled := {round(time_s * own_hz, 1) for time_s in known.disabled_s}:
        enabled = [note for note in events if round(note.onset_s * own_hz, 1) not in disabled]
        warnings.append(f"Left out {counted(len(events) - len(enabled), 'event')} that the file has flagged.")
        events = enabled
    if breaks := int(np.sum(np.diff(stamps) > 1.5 / own_hz)):
        warnings.append(
            f"The recording is interrupted {counted(breaks, 'time')}. Trials across that are refused."
        )
    rows = intact_rows(stamps, notes, warnings)
    stretch = own_hz / stream.rate_hz
    eeg, labels = Track(stream, _samples(raw, rows, numbers), stamps[rows] * stretch), raw.ch_names

    said: dict[str, list[str]] = {label: [] for label in labels}

    def codes_of(index: int) -> Track | None:
        reading = settings, said[labels[index]], known.trigger_mask
        if labels[index] not in known.triggers:
            at, texts = code_events(eeg.values[:, index], stream.rate_hz, *reading)
            return label_track(labels[index], texts, eeg.stamps[at])
        levels, rate_hz = known.triggers[labels[index]]
        at, texts = code_events(levels, rate_hz, *reading)
        whole, part = np.divmod(at * own_hz / rate_hz, 1)
        return label_track(
            labels[index], texts, (stamps[whole.astype(int)] + part / own_hz) * stretch, 1000 / rate_hz
        )

    named = find_channel(labels, settings.trigger) if settings.trigger and known.triggers else None
    markers = None
    if named is not None and labels[named] in known.triggers:
        if (markers := codes_of(named)) is None:
            raise UserError(f"The channel {labels[named]!r} holds no events.")
    elif wants_markers(settings):
        onsets_s = np.array([note.onset_s for note in events]) * stretch
        coded = (codes_of(index) for index, channel in enumerate(stream.channels) if holds_codes(channel))
        found = {track.stream.name: track for track in coded if track}
        markers = _chosen(
            label_track(stream.name, (_label(note.text) for note in events), onsets_s), found, warnings
        )
    if markers and markers.stream.step_ms > 1000 * capacity.MAX_MARKER_STEP_S and not settings.photodiode:
        raise UserError(
            f"The channel {markers.stream.name!r} has a sample only every {markers.stream.step_ms:g} ms, "
            "which is too coarse for a latency. Take the onsets from --events-file or --photodiode."
        )
    warnings += said.get(markers.stream.name, []) if markers else []
    is_read = bool(markers and settings.trigger)
    return Recording(eeg, markers, None, warnings, rows, raw.first_samp, trigger_is_read=is_read)


def _label(text: str) -> str:
    """EEGLAB keeps numeric event types as floating-point numbers."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", text)


def _notes(raw: Any) -> list[Note]:
    own = raw.annotations
    return list(
        map(Note, (own.onset - raw.first_time).tolist(), own.duration.tolist(), map(str, own.description))
    )


@dataclass(frozen=True)
class _Segments:
    """BrainVision's sweeps, laid end to end: the row of each one's stimulus, and the samples around it."""

    zeros: Indices
    before: int
    after: int
    labels: list[str]


def _segments(
    notes: list[Note], events: list[Note], rate_hz: float, count: int, size: int | None
) -> _Segments | None:
    def rows(kind: str) -> list[int]:
        return [round(note.onset_s * rate_hz) for note in notes if note.text.lower().startswith(kind)]

    starts = np.arange(0, count, size) if size else np.unique([0, *rows("new segment/")])
    stops = np.append(starts[1:], count)
    # Longer segments are stretches of a recording, with many stimuli in each.
    if np.median(stops - starts) > capacity.MAX_WINDOW_MS / 1000 * rate_hz:
        return None
    # Of two markers at one sample, the stimulus names the sweep.
    ranked = sorted(events, key=lambda note: note.text.startswith("Stimulus"))
    labels = {round(note.onset_s * rate_hz): note.text for note in ranked}
    marked = np.array(rows("time 0/") or (list(labels) if size else []), np.intp)
    within = np.searchsorted(starts, marked, side="right") - 1
    offsets, counts = np.unique(marked - starts[within], return_counts=True)
    # Without a marker for time 0, it is the one place at which every segment has a marker.
    if not rows("time 0/") and np.sum(counts == len(starts)) != 1:
        return None
    before = int(offsets[np.argmax(counts)])
    zeros = starts + before
    if rows("time 0/"):
        zeros[within] = marked
    after = int(np.median(stops - zeros))
    zeros = zeros[(zeros - before >= starts) & (zeros + after <= stops)]
    return _Segments(zeros, before, after, [labels.get(zero, UNLABELLED) for zero in zeros.tolist()])


def _from_segments(
    values: NDArray[Any], stream: Stream, segments: _Segments, notes: list[Note], rate_hz: float
) -> Recording:
    bad = np.zeros(len(values), bool)
    for note in notes:
        if BAD.fullmatch(note.text):
            bad[round(note.onset_s * rate_hz) :][: round(note.duration_s * rate_hz)] = True
    rows = segments.zeros[:, None] + np.arange(-segments.before, segments.after)
    warnings: list[str] = []
    good = unflagged(bad[rows].any(axis=1), warnings)
    if (short := len(values) - rows.size) > 0:
        warnings.append(f"Left out {counted(short, 'sample')} that make no whole sweep.")
    return lay_out(
        stream, values[rows[good]], segments.before, [segments.labels[at] for at in good], warnings
    )


def _samples(raw: Any, rows: Indices, numbers: Callable[[Floats], Floats]) -> NDArray[Any]:
    shape = (len(rows), len(raw.ch_names))
    # Single precision holds every value of a 24-bit converter.
    values = allocate(shape, np.float64 if 8 * shape[0] * shape[1] <= MAX_BYTES_IN_MEMORY else np.float32)
    for block in blocks(raw.n_times, shape[1]):
        first, last = np.searchsorted(rows, [block.start, block.stop])
        read = numbers(raw.get_data(np.arange(shape[1]), block.start, block.stop))
        values[first:last] = read if last - first == len(read) else read[rows[first:last] - block.start]
    return values


def _chosen(notes: Track | None, found: dict[str, Track], warnings: list[str]) -> Track | None:
    """The annotations if there are any, else the events of the file's trigger channel."""
    names = [name for key in _SUM_CHANNELS for name in found if label_key(name) == key][:1] or list(found)
    if notes is not None:
        if names and len(found[names[0]].stamps) > len(notes.stamps):
            warnings.append(
                f"The markers are the file's annotations. --trigger {names[0]!r} takes its codes instead."
            )
        return notes
    if len(names) > 1:
        raise UserError(
            f"The file has several trigger channels: {listing(names)}. Choose one with --trigger."
        )
    return found[names[0]] if names else None
