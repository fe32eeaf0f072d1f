"""What MNE does not tell of EGI's files: the unit of a simple binary one, and the filters of an MFF."""

import struct
from pathlib import Path
from typing import Any

from streamer.sources.files.declared_filters import Band, bands_in
from streamer.sources.files.formats.mne_objects import Known
from streamer.text import first_bytes

# After the version, the date, the rate, the channels and the board's gain: the bits, and their range in µV.
_CONVERSION = struct.Struct(">26x2h")


def known(raw: Any, path: Path) -> Known:
    """The gains of an MFF are applied by MNE."""
    if path.is_dir():
        return Known(bands=_bands(path))
    if not all(_CONVERSION.unpack(first_bytes(path, "recording", _CONVERSION.size))):
        return Known()
    # MNE multiplies the counts by range / 2 ** bits, which gives µV, and calls that volts.
    return Known([("uV" if kind == "eeg" else "", 1.0) for kind in raw.get_channel_types()])


def _bands(folder: Path) -> list[Band]:
    from mffpy.xml_files import XML

    try:
        filters = XML.from_file(str(folder / "info1.xml")).filters
    except (AttributeError, TypeError, ValueError):  # a filter that is not fully described
        return []
    return [band for each in filters for band in bands_in(f"{each['type']} {each['cutoffFrequency'][0]}")]
