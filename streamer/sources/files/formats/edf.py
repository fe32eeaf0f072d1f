"""What MNE does not tell of an EDF or BDF file: units, filters, status bits and the records' times."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamer.amplifiers.labels import is_eeg
from streamer.errors import UserError
from streamer.inputs import Channel, Floats
from streamer.sources.files.bad_spans import Note
from streamer.sources.files.declared_filters import Band, bands_in
from streamer.text import decode

_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_ANNOTATION_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\0")
# As in Oz-Fz. A chain of BioSemi's boxes has labels such as 1-A1, and its common mode sense is no reference.
_DERIVED = re.compile(r"[a-z]\w*\s*[-:]\s*(?:[a-z]{1,3}(?:z|\d+)|ref|avg?|car|le)\b", re.I)
_REFERENCED = re.compile(r"\b(?:re-?)?ref(?:erenced?)?\b(?![\s:=-]*(?:cms|free|none))", re.I)


@dataclass(frozen=True)
class Header:
    """Fields of the header. The lists have an entry for each signal, annotation signals included."""

    discontinuous: bool
    records: int
    sample_bytes: int
    labels: list[str]
    units: list[str]
    samples_per_record: list[int]
    transducers: list[str]
    prefiltering: list[str]

    @property
    def signals(self) -> list[int]:
        """The signals that MNE gives as channels."""
        return [index for index, label in enumerate(self.labels) if label not in _ANNOTATION_LABELS]

    @property
    def bands(self) -> list[Band]:
        """MNE takes the narrowest of every signal, and knows few of the spellings."""
        return [
            band for at, index in enumerate(self.signals) for band in bands_in(self.prefiltering[index], at)
        ]

    @property
    def is_unreferenced(self) -> bool:
        """Whether BioSemi's ActiView wrote it, and no program has derived other channels since."""
        eeg = [index for index in self.signals if is_eeg(Channel(self.labels[index]))]
        kinds = {self.transducers[index].casefold() for index in eeg}
        is_biosemi = any(kind.startswith("active electrode") for kind in kinds) or (
            kinds == {""} and "Triggers and Status" in self.transducers
        )
        has_reference = any(
            _DERIVED.search(self.labels[at])
            or _REFERENCED.search(f"{self.transducers[at]} {self.prefiltering[at]}")
            for at in eeg
        )
        return self.sample_bytes == 3 and is_biosemi and not has_reference


def read_header(path: Path) -> Header:
    """The header of a file that MNE has accepted."""
    with path.open("rb") as file:
        fixed = file.read(256)
        count = int(fixed[252:].strip(b" \0"))
        rest = file.read(256 * count)

    def column(offset: int, width: int) -> list[str]:
        starts = range(offset * count, (offset + width) * count, width)
        return [decode(rest[start : start + width]).strip(" \0") for start in starts]

    sample_bytes = 3 if path.suffix.lower() == ".bdf" else 2
    if (fixed[0] == 0xFF) != (sample_bytes == 3):
        true = "BDF" if fixed[0] == 0xFF else "EDF"
        raise UserError(f"{str(path)!r} holds {true} data. Rename it to end in .{true.lower()}.")
    samples = [int(text) for text in column(216, 8)]
    records = int(fixed[236:244].strip(b" \0"))
    labels, transducers, units, prefiltering = column(0, 16), column(16, 80), column(96, 8), column(136, 80)
    return Header(
        fixed[195:197] == b"+D", records, sample_bytes, labels, units, samples, transducers, prefiltering
    )


def read_words(path: Path, header: Header, index: int) -> NDArray[np.int32]:
    """All 24 bits of one signal of a BDF file. Of a trigger channel, MNE gives only the lower 17."""
    offsets, start = np.cumsum([0, *header.samples_per_record]) * 3, 256 * (len(header.labels) + 1)
    shape = ((path.stat().st_size - start) // int(offsets[-1]), int(offsets[-1]))
    records = np.memmap(path, np.uint8, "r", start, shape)
    low, middle, high = np.array(records[:, offsets[index] : offsets[index + 1]]).reshape(-1, 3).T
    return high.view(np.int8).astype(np.int32) << 16 | middle.astype(np.int32) << 8 | low


def read_timing(path: Path, header: Header, records: int) -> tuple[Floats, list[Note]]:
    """The start of each record of a discontinuous file, and its annotations.

    MNE lays such records end to end but leaves the annotations where they were, which parts the two.
    """
    offsets = np.cumsum([0, *header.samples_per_record]) * header.sample_bytes
    channels = [index for index, label in enumerate(header.labels) if label in _ANNOTATION_LABELS]
    starts_s: list[float] = []
    notes: list[Note] = []
    with path.open("rb") as file:
        for record in range(records):
            lists = []
            for index in channels:
                file.seek(256 * (len(header.labels) + 1) + record * int(offsets[-1]) + int(offsets[index]))
                lists += _ANNOTATION_LIST.findall(file.read(offsets[index + 1] - offsets[index]) + b"\0")
            if not lists:
                raise UserError(
                    f"{str(path)!r} is discontinuous, but its record {record + 1} has no start time."
                )
            starts_s.append(float(lists[0][0]))
            for onset, duration, texts in lists:
                times_s = float(onset) - starts_s[0], float(duration or 0)
                notes += [Note(*times_s, decode(text)) for text in texts.split(b"\x14") if text]
    return np.array(starts_s) - starts_s[0], notes
