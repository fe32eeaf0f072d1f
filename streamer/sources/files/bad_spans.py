"""What a file says is bad: spans, joins and skipped counts. Leaving it out makes a gap."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from streamer.amplifiers import flags
from streamer.amplifiers.labels import label_key
from streamer.amplifiers.profiles import apply_profile, find_profile
from streamer.errors import UserError, counted, listing
from streamer.inputs import Floats, Stream
from streamer.settings import Settings
from streamer.sources.files.recording import Indices, Recording, Track, take
from streamer.sources.files.stamps.repeats import counted_positions

# ERPLAB marks a cut with -99. An export to BrainVision puts a type before the word, or makes it the type.
JOIN = re.compile(
    r"(?:new segment|dc correction|boundary)(?:/.*)?"
    r"|(?:[^/]*/)?(?:(?:bad |edge )?boundary|(?:s *)?-99(?:\.0)?)",
    re.I,
)
# MNE drops whatever begins with "bad".
BAD = re.compile(r"(?:comment/|stimulus/(?=bad[ _]))?bad.*", re.I | re.S)
COUNTER = re.compile(r"(?:sample|row|packet|package)?(?:index|number|counter)|samples?|n|unnamed:0")
# Samples this close to a join are left out, which makes it a gap while later times stay the file's own.
_MARGIN_S = 0.025
# A channel that skips more often than this holds something else too, such as Emotiv's battery.
_LEAST_UNBROKEN_S = 2.0


@dataclass(frozen=True)
class Note:
    """An annotation, on the clock of the samples."""

    onset_s: float
    duration_s: float
    text: str

    @property
    def makes_gap(self) -> bool:
        return bool(JOIN.fullmatch(self.text) or BAD.fullmatch(self.text))


def intact_rows(stamps: Floats, notes: Sequence[Note], warnings: list[str]) -> Indices:
    """The samples that are neither at a join of two segments nor marked bad."""
    joins = {note.onset_s for note in notes if JOIN.fullmatch(note.text)}
    joins = {onset_s for onset_s in joins if stamps[min(1, len(stamps) - 1)] < onset_s < stamps[-1]}
    bad = [note for note in notes if BAD.fullmatch(note.text)]
    bad = [note for note in bad if note.duration_s > 0 or not JOIN.fullmatch(note.text)]
    spans = [(onset_s - _MARGIN_S, onset_s + _MARGIN_S) for onset_s in joins]
    half_s = float(np.diff(stamps).min(initial=1.0)) / 2
    spans += [
        (each.onset_s - half_s, each.onset_s + max(each.duration_s, _MARGIN_S) - half_s) for each in bad
    ]
    intact = np.ones(len(stamps), bool)
    for span in spans:
        intact[slice(*np.searchsorted(stamps, span))] = False
    if joins:
        warnings.append(
            f"The recording is interrupted {counted(len(joins), 'time')}. Trials across that are refused."
        )
    if bad:
        names = listing(dict.fromkeys(note.text for note in bad))
        warnings.append(
            f"The file marks {counted(len(bad), 'span')} as bad: {names}. Trials there are refused."
        )
    if not intact.any():
        raise UserError("The file marks all of its samples as bad.")
    return np.flatnonzero(intact)


def without_bad_spans(recording: Recording, notes: Sequence[Note]) -> Recording:
    """Less the samples that these notes mark as bad, or that lie at a join."""
    if not any(note.makes_gap for note in notes):
        return recording
    eeg = recording.eeg
    kept = intact_rows(eeg.stamps, notes, recording.warnings)
    rows = recording.rows[kept] if len(recording.rows) else recording.rows
    return replace(recording, eeg=Track(eeg.stream, take(eeg.values, kept), eeg.stamps[kept]), rows=rows)


def skipped_counts(recording: Recording, settings: Settings) -> list[Note]:
    """A join wherever a channel that counts the samples skips."""
    eeg, notes = recording.eeg, []
    for index, channel in enumerate(_described(eeg.stream, settings).channels):
        if COUNTER.fullmatch(label_key(channel.label)):
            places = counted_positions(np.rint(eeg.values[:, index]).astype(np.float64), eeg.stream.rate_hz)
            skips = (
                [] if places is None else eeg.stamps[1:][np.diff(places) != np.diff(recording.rows)].tolist()
            )
            if len(skips) < recording.duration_s / _LEAST_UNBROKEN_S:
                notes += [Note(time_s, 0.0, "boundary") for time_s in skips]
    return notes


def with_trusted_flags(recording: Recording, settings: Settings) -> Recording:
    """The engine refuses what a flag marks. Only a file knows that one which begins bad is in use."""
    eeg, channels = recording.eeg, list(recording.eeg.stream.channels)
    for flag in flags.flags_of(_described(eeg.stream, settings)):
        values = np.asarray(eeg.values[:, flag.column], np.float64)
        if (good := flag.good(values)).any() and flag.marks(values):
            recording.warnings.append(f"In {counted(int((~good).sum()), 'sample')}, {flag.meaning}.")
            if not good[0]:
                channels[flag.column] = structs.replace(channels[flag.column], kind=flags.KIND)
    return replace(recording, eeg=replace(eeg, stream=structs.replace(eeg.stream, channels=tuple(channels))))


def _described(stream: Stream, settings: Settings) -> Stream:
    return apply_profile(find_profile(settings.device, stream), stream)
