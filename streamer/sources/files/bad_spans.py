"""What a file says is bad: spans, joins, invalid rows and skipped counts. Leaving it out makes a gap."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamer.amplifiers.labels import label_key
from streamer.amplifiers.profiles import apply_profile, find_profile
from streamer.errors import UserError, counted, listing
from streamer.inputs import Floats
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
# By the value that says that a row is not to be used.
_FLAGS = {
    0: re.compile(r"(?:is|data|sample)?valid(?:ity|ation)?(?:indicator|flag)?"),
    1: re.compile(r"(?:eeg|is)?(?:invalid|interpolated|bad|arte?i?fact|dropped)(?:sample|flag)?"),
}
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


def flagged(recording: Recording, settings: Settings, *, counts: bool) -> list[Note]:
    """From channels of ones and zeros that mark rows as invalid and, with `counts`, from a counter."""
    eeg, notes = recording.eeg, []
    for index, channel in enumerate(
        apply_profile(find_profile(settings.device, eeg.stream), eeg.stream).channels
    ):
        key = label_key(channel.label)
        for value in [value for value, name in _FLAGS.items() if name.fullmatch(key)]:
            levels = np.asarray(eeg.values[:, index])
            # A column that is never filled in says nothing.
            if np.isin(levels[np.isfinite(levels)], (0, 1)).all() and (levels == 1 - value).any():
                edges = np.flatnonzero(np.diff(levels == value, prepend=False, append=False)).reshape(-1, 2)
                spans_s = [
                    (eeg.stamps[first], eeg.stamps[end - 1] + 1 / eeg.stream.rate_hz) for first, end in edges
                ]
                notes += [Note(low, high - low, f"BAD by {channel.label}") for low, high in spans_s]
        if counts and COUNTER.fullmatch(key):
            places = counted_positions(np.rint(eeg.values[:, index]).astype(np.float64), eeg.stream.rate_hz)
            skips = (
                [] if places is None else eeg.stamps[1:][np.diff(places) != np.diff(recording.rows)].tolist()
            )
            if len(skips) < recording.duration_s / _LEAST_UNBROKEN_S:
                notes += [Note(time_s, 0.0, "boundary") for time_s in skips]
    return notes
