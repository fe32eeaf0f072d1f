"""BrainVision files that MNE cannot open as they are, as renamed ones and text, and their filters."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path, PureWindowsPath

import numpy as np

from streamer import capacity
from streamer.errors import UserError, counted
from streamer.inputs import Floats
from streamer.sources.files.declared_filters import Band, cut_off_hz
from streamer.sources.files.recording import sibling
from streamer.sources.files.tables.cells import Decimal, as_number, plain_numbers
from streamer.text import open_text, read_lines, read_short_text

_BLOCK_VALUES = 100_000
_FILTER_TABLE = re.compile(
    r"^#(.*)Low Cutoff \[(\w+)\]\s+High Cutoff \[(\w+)\].*\n((?:\d.*\n?)+)", re.I | re.M
)
_CUT_OFFS = r"[ \t]+([\d.,e+-]+|DC|Off|NaN)" * 2
_RECORDER_ROW = re.compile(rf"^(\d+){_CUT_OFFS}", re.I | re.M)
# Between them come a name, the physical channel, and a resolution that may have a unit.
_AMPLIFIER_ROW = re.compile(
    rf"^(\d+)[ \t]+(?:\S.*?[ \t]|\S.{{11}})\d+[ \t]{{2,}}[\d.,e+-]+(?: (?!DC|Off|NaN)[^\s\d]\S*)?{_CUT_OFFS}",
    re.I | re.M,
)


@contextmanager
def readable(path: Path, needs_markers: bool, warnings: list[str]) -> Iterator[tuple[Path, int | None]]:
    """A copy of the header that points to binary data, and the samples in a segment if those are sweeps."""
    text = read_short_text(path, "header").partition("[Comment]")[0]
    entries = {key.lower(): value.strip() for key, value in re.findall(r"(?m)^(\w+)[ \t]*=(.*)$", text)}
    if not entries.get("datafile"):
        raise UserError(f"{str(path)!r} is not a BrainVision header: it names no DataFile.")
    if entries.get("averaged", "").upper() == "YES" or "FREQUENCY" in entries.get("datatype", "").upper():
        raise UserError(
            f"{str(path)!r} holds an average or a spectrum. Export the recording, or its segments."
        )
    data = _part(path, entries["datafile"], warnings, needed=True)
    markers = _part(path, entries.get("markerfile", ""), warnings, needed=needs_markers)
    assert data
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        markers = markers and _copied_markers(markers, Path(folder))
        changed = {"Codepage": "UTF-8", "DataFile": str(data), "MarkerFile": str(markers or "")}
        if entries.get("dataformat", "").upper() == "ASCII":
            binary = Path(folder, "samples.eeg")
            count = _to_binary(data, binary, entries, warnings)
            changed |= {"DataFile": str(binary), "DataFormat": "BINARY", "DataPoints": str(count)}
            text = re.sub(r"(?ims)^\[Binary Infos\].*?(?=^\[|\Z)", "", text)
            text += "\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        text = re.sub(rf"(?im)^(?:{'|'.join(changed)})[ \t]*=.*$", "", text)
        lines = "".join(f"\n{key}={value}" for key, value in changed.items())
        header = Path(folder, f"header{path.suffix.lower()}")
        header.write_text(re.sub(r"(?im)^\[Common Infos\]", lambda found: found[0] + lines, text), "utf-8")
        is_cut = entries.get("segmentationtype", "").upper() == "MARKERBASED"
        yield header, int(entries.get("segmentdatapoints") or 0) if is_cut else None


def read_bands(path: Path) -> list[Band]:
    """The amplifier's filters and the recorder's. MNE takes only one table, and its widest filter."""
    comment = "\n".join(read_short_text(path, "header").partition("[Comment]")[2].splitlines())
    bands = []
    for before, low_unit, high_unit, rows in _FILTER_TABLE.findall(comment):
        row = _AMPLIFIER_ROW if "name" in before.lower() else _RECORDER_ROW
        for number, low, high in row.findall(rows):
            bands.append(Band(cut_off_hz(low, low_unit), cut_off_hz(high, high_unit), int(number) - 1))
    return bands


def _copied_markers(path: Path, folder: Path) -> Path:
    """MNE reads it in the code page that it names and in the system's. UTF-7 is ASCII, so both work."""
    copy = folder / "markers.vmrk"
    with open_text(path, "marker file") as file:
        text = re.sub(r"(?im)^Codepage=.*$", "", file.read())
    copy.write_text(f"{text}\nCodepage=UTF-7\n", "utf-7", newline="\n")
    return copy


def _part(header: Path, named: str, warnings: list[str], *, needed: bool) -> Path | None:
    """The file that the header names or, failing that, the one that has been renamed along with it."""
    if not named:
        return None
    name = PureWindowsPath(named.replace("$b", header.stem))
    own = sibling(header, header.stem + name.suffix)
    found = header.parent / named if (header.parent / named).is_file() else sibling(header, name.name)
    if found and own and not found.samefile(own):
        warnings.append(f"{header.name!r} names {named!r}, so that is read and not {own.name!r}.")
    elif own and not found:
        warnings.append(
            f"{header.name!r} names {named!r}, which does not exist. {own.name!r} is read instead."
        )
    part = found or own
    if needed and not part:
        raise UserError(
            f"{str(header)!r} refers to {named!r}, which does not exist. "
            f"Put it beside the header, under that name or as {header.stem + name.suffix!r}."
        )
    return part.absolute() if part else None


def _to_binary(data: Path, binary: Path, entries: dict[str, str], warnings: list[str]) -> int:
    """Write the numbers in the order that they have. Gives the number of samples."""
    channels, by_channel = int(entries["numberofchannels"]), entries.get("dataorientation") == "VECTORIZED"
    decimal: Decimal = "," if entries.get("decimalsymbol") == "," else "."
    separators = str.maketrans(";,", "  ") if decimal == "." else str.maketrans(";", " ")
    longest = capacity.MAX_CHANNEL_LINE_LENGTH if by_channel else capacity.MAX_LINE_LENGTH
    lines = enumerate(read_lines(data, "data file", longest), 1)
    skipped, width, rows = int(entries.get("skipcolumns") or 0), 0 if by_channel else channels, 0
    pending: list[str] = []
    with binary.open("wb") as file:
        for number, line in islice(lines, int(entries.get("skiplines") or 0), None):
            cells = line.translate(separators).strip("\n\0\x1a").split()[skipped:]
            # A channel's name may hold a space.
            while skipped and cells and as_number(cells[0], decimal) is None and cells[0][0].isalpha():
                del cells[0]
            if not cells:
                continue
            width, rows = width or len(cells), rows + 1
            if len(cells) != width:
                raise UserError(
                    f"Line {number} of {str(data)!r} has {counted(len(cells), 'value')}, not {width:,}. "
                    f"The header gives {decimal!r} as the decimal sign."
                )
            pending += cells
            if len(pending) >= _BLOCK_VALUES:
                _numbers(pending, decimal, data).astype("<f4").tofile(file)
                pending = []
        _numbers(pending, decimal, data).astype("<f4").tofile(file)
    count, stated = width if by_channel else rows, int(entries.get("datapoints") or 0)
    # A line or a column too many would move every marker by a sample.
    if not count or (by_channel and rows != channels) or count > stated > 0:
        raise UserError(
            f"{str(data)!r} has {counted(rows, 'line')} of {counted(width, 'value')}, which does not fit "
            "its header. Check NumberOfChannels, DataPoints, SkipLines, SkipColumns and DecimalSymbol there."
        )
    if count < stated:
        warnings.append(f"The file is cut short: it has {count:,} of {stated:,} samples.")
    return count


def _numbers(cells: list[str], decimal: Decimal, data: Path) -> Floats:
    if (numbers := plain_numbers(cells, decimal)) is not None:
        return numbers
    # These files have no thousands separator, so 1.250 beside decimal commas is not 1250.
    values = [None if decimal == "," and "." in cell else as_number(cell, decimal) for cell in cells]
    if None in values:
        raise UserError(
            f"{str(data)!r} has {cells[values.index(None)][:40]!r}, "
            f"which is not a number with the header's decimal sign, {decimal!r}."
        )
    return np.array(values, np.float64)
