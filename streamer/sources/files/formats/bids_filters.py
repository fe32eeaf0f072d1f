"""The filters in a BIDS sidecar. The standard leaves their names and their parameters free."""

import re
from typing import Any

from streamer.sources.files.declared_filters import Band, bands_in, cut_off_hz

_NO_BAND = re.compile(r"notch|stop|mains|line.?(?:noise|freq)", re.I)
_NO_CUT_OFF = re.compile(r"order|roll|slope|length|transition|ripple|attenuation|sampl|type|db/", re.I)
_CUT_OFF = re.compile(r"cut|freq|hz|corner|pass|band|range|constant|^(?:low|high)(?:er)?$", re.I)
_HIGH_PASS = re.compile(
    r"high.?pass|\bhpf?\b|(?:low(?:er)?|\bl).?(?:cut|freq)|^low(?:er)?$|time.?constant", re.I
)
_LOW_PASS = re.compile(
    r"low.?pass|\blpf?\b|(?:high(?:er)?|upper|\bh).?(?:cut|freq)|^high(?:er)?$|alias|decimat", re.I
)


def sidecar_bands(value: Any, names: tuple[str, ...] = ()) -> list[Band]:
    """Of `SoftwareFilters` or `HardwareFilters`. The innermost name above a number tells its kind."""
    if isinstance(value, dict):
        # Some name a filter's kind in one of its parameters.
        kinds = [
            each for key, each in value.items() if key.lower().endswith("type") and isinstance(each, str)
        ]
        return [band for key, each in value.items() for band in sidecar_bands(each, (*names, *kinds, key))]
    if names and (any(map(_NO_BAND.search, names)) or _NO_CUT_OFF.search(names[-1])):
        return []
    is_cut_off = bool(names and _CUT_OFF.search(names[-1]))
    if isinstance(value, list):
        if is_cut_off and len(value) == 2 and all(isinstance(each, int | float) for each in value):
            return [Band(min(value), max(value))]
        return [band for each in value for band in sidecar_bands(each, names)]
    if said := bands_in(str(value)):
        return said
    for name in reversed(names):
        is_high, is_low = _HIGH_PASS.search(name), _LOW_PASS.search(name)
        if (is_high or is_low) and (is_cut_off or name == names[-1]):
            hz = cut_off_hz(str(value), "s" if "constant" in names[-1].lower() else "hz")
            return [Band(hz, 0.0) if is_high else Band(0.0, hz)]
    return []
