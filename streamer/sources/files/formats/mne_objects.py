"""From MNE's Raw and Epochs to a recording, wherever they came from."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer import capacity
from streamer.amplifiers.labels import is_trigger, label_key
from streamer.errors import UserError, counted, listing
from streamer.inputs import Channel, Floats, Stream
from streamer.settings import Settings
from streamer.sources.files.formats.edf import Note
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
from streamer.sources.files.sweeps import UNLABELLED, lay_out
from streamer.sources.files.trigger_codes import code_events

_JOIN = re.compile(r"new segment/.*|dc correction/.*|(?:comment/)?(?:bad |edge )?boundary|-99", re.IGNORECASE)
_BAD = re.compile(r"(?:comment/)?bad(?:[ _/].*)?", re.IGNORECASE)
_HOUSEKEEPING = re.compile(
    r"(?:syncstatus|time 0)/.*|recording (?:starts|ends)"
    r"|comment/(?:acticap|controlbox|no usb|buffer overflow).*",
    re.IGNORECASE,
)
# Samples this close to a join are left out, which makes it a gap while later times stay the file's own.
_JOIN_MARGIN_S = 0.025
# The channels that sum up all trigger lines, where a system has one for each line too, and Emotiv's.
_SUM_CHANNELS = ("sti101", "sti014", "status", "markervalueint")


@dataclass(frozen=True)
class Known:
    """What a file tells beyond what MNE passes on. None leaves it to MNE's object."""

    # For each channel: the unit of the file's numbers, and what MNE multiplied them by.
    units: list[tuple[str, float]] | None = None
    timing: tuple[Floats, list[Note]] | None = None
    trigger_mask: int | None = None
    segment_samples: int | None = None
    sweep_labels: list[str] | None = None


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
    stream = Stream(name=name, type="EEG", rate_hz=settings.rate or own_hz, channels=channels)
    factors = np.array([factor for _, factor in units])
    recorded = instance.info["meas_date"]
    if is_raw:
        return replace(_from_raw(instance, stream, factors, settings, known), recorded=recorded)
    # Reading drops the epochs that fail the object's own limits, and their events with them.
    epochs = instance if instance.preload else instance.copy()
    sweeps = epochs.get_data(np.arange(len(channels))).transpose(0, 2, 1) / factors
    names = {code: label for label, code in epochs.event_id.items()}
    labels = known.sweep_labels or [names.get(code, str(code)) for code in epochs.events[:, 2].tolist()]
    recording = lay_out(stream, sweeps, -epochs.times[0] * own_hz, list(map(_label, labels)), [])
    return replace(recording, recorded=recorded)


def _from_raw(raw: Any, stream: Stream, factors: Floats, settings: Settings, known: Known) -> Recording:
    """Markers are the annotations or, without any, the trigger codes."""
    own_hz = raw.info["sfreq"]
    stamps, notes = known.timing or (np.arange(raw.n_times) / own_hz, _notes(raw))
    events = [note for note in notes if not any(p.fullmatch(note.text) for p in (_JOIN, _BAD, _HOUSEKEEPING))]
    if segments := _segments(notes, events, own_hz, raw.n_times, known.segment_samples):
        return _from_segments(_samples(raw, np.arange(raw.n_times), factors), stream, segments, notes, own_hz)
    warnings: list[str] = []
    rows = _intact_rows(stamps, notes, warnings)
    stretch = own_hz / stream.rate_hz
    eeg = Track(stream, _samples(raw, rows, factors), stamps[rows] * stretch)
    markers = None
    if wants_markers(settings):
        onsets_s = np.array([note.onset_s for note in events]) * stretch
        markers = label_track(stream.name, (_label(note.text) for note in events), onsets_s)
        markers = _with_codes(markers, eeg, known.trigger_mask, settings, warnings)
    return Recording(eeg, markers, None, warnings, rows, raw.first_samp)


def _label(text: str) -> str:
    """EEGLAB keeps numeric event types as floating-point numbers."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", text)


def _notes(raw: Any) -> list[Note]:
    # A bad span of single channels says nothing of the others.
    return [
        Note(
            each["onset"] - raw.first_time,
            0.0 if each.get("ch_names") else each["duration"],
            each["description"],
        )
        for each in raw.annotations
    ]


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
        if _BAD.fullmatch(note.text):
            bad[round(note.onset_s * rate_hz) :][: round(note.duration_s * rate_hz)] = True
    rows = segments.zeros[:, None] + np.arange(-segments.before, segments.after)
    good = np.flatnonzero(~bad[rows].any(axis=1))
    warnings = []
    if left_out := len(rows) - len(good):
        warnings.append(f"Left out {counted(left_out, 'sweep')} that the file marks as bad.")
    if (short := len(values) - rows.size) > 0:
        warnings.append(f"Left out {counted(short, 'sample')} that make no whole sweep.")
    return lay_out(
        stream, values[rows[good]], segments.before, [segments.labels[at] for at in good], warnings
    )


def _intact_rows(stamps: Floats, notes: list[Note], warnings: list[str]) -> Indices:
    """The samples that are neither at a join of two segments nor marked bad."""
    joins = [note.onset_s for note in notes if _JOIN.fullmatch(note.text)]
    joins = [onset_s for onset_s in joins if stamps[min(1, len(stamps) - 1)] < onset_s < stamps[-1]]
    bad = [note for note in notes if _BAD.fullmatch(note.text) and note.duration_s > 0]
    spans = [(onset_s - _JOIN_MARGIN_S, onset_s + _JOIN_MARGIN_S) for onset_s in joins]
    intact = np.ones(len(stamps), bool)
    for span in spans + [(note.onset_s, note.onset_s + note.duration_s) for note in bad]:
        intact[slice(*np.searchsorted(stamps, span))] = False
    steps = np.diff(stamps)
    if breaks := len(set(joins)) + int(np.sum(steps > 1.5 * steps.min(initial=np.inf))):
        warnings.append(
            f"The recording is interrupted {counted(breaks, 'time')}. Trials across that are refused."
        )
    if bad:
        warnings.append(f"The file marks {counted(len(bad), 'span')} as bad. Trials there are refused.")
    if not intact.any():
        raise UserError("The file marks all of its samples as bad.")
    return np.flatnonzero(intact)


def _samples(raw: Any, rows: Indices, volts_per_number: Floats) -> NDArray[Any]:
    shape = (len(rows), len(volts_per_number))
    # Single precision holds every value of a 24-bit converter.
    values = allocate(shape, np.float64 if 8 * shape[0] * shape[1] <= MAX_BYTES_IN_MEMORY else np.float32)
    for block in blocks(raw.n_times, shape[1]):
        first, last = np.searchsorted(rows, [block.start, block.stop])
        numbers = (raw.get_data(np.arange(shape[1]), block.start, block.stop) / volts_per_number[:, None]).T
        values[first:last] = (
            numbers if last - first == len(numbers) else numbers[rows[first:last] - block.start]
        )
    return values


def _with_codes(
    notes: Track | None, eeg: Track, mask: int | None, settings: Settings, warnings: list[str]
) -> Track | None:
    """The annotations if there are any, else the events of the file's trigger channel."""
    found: dict[str, Track] = {}
    for index, channel in enumerate(eeg.stream.channels):
        if is_trigger(channel) or label_key(channel.label) in _SUM_CHANNELS:
            rows, labels = code_events(eeg.values[:, index], eeg.stream.rate_hz, settings, mask)
            if track := label_track(channel.label, labels, eeg.stamps[rows]):
                found[channel.label] = track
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
