"""Reads the settings whose entries have a form of their own, such as NAME=HZ or NAME:SIGN:LO:HI."""

import math
from collections.abc import Iterable

import msgspec

from streamer.errors import UserError, listing, option
from streamer.settings.fields import BY_LEVEL, P100, Fields, Span


class NamedPeak(msgspec.Struct, frozen=True):
    """A peak to measure. `sign` is +1 for a maximum and -1 for a minimum; 0 is the window's mean."""

    name: str
    sign: int
    window_ms: Span


def frequencies_hz(settings: Fields) -> dict[str | None, float]:
    """Steady-state frequency by condition name; the key None stands for all other conditions."""
    return _by_condition(settings.frequency, "frequency", "HZ or NAME=HZ")


def spatial_frequencies_cpd(settings: Fields) -> dict[str, float]:
    """The pattern's cycles a degree, by condition name."""
    entries = [each for each in settings.spatial_frequency if each != BY_LEVEL]
    found = _by_condition(entries, "spatial_frequency", "NAME=CPD")
    require(None not in found, "spatial_frequency", "takes NAME=CPD, with a condition's name")
    return {name: cpd for name, cpd in found.items() if name}


def marker_levels(settings: Fields) -> dict[str, float]:
    """The levels of --level, by pattern."""
    found = _by_condition(settings.level, "level", "PATTERN=X", allows_zero=True)
    require(None not in found, "level", "takes PATTERN=X, with a marker's pattern")
    return {pattern: level for pattern, level in found.items() if pattern}


def _by_condition(
    entries: Iterable[str | float], field: str, form: str, *, allows_zero: bool = False
) -> dict[str | None, float]:
    found: dict[str | None, float] = {}
    for entry in entries:
        name, _, number = str(entry).rpartition("=")
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        is_valid = 0 < value < math.inf or (allows_zero and value == 0)
        require(is_valid, field, f"takes {form}, {'from' if allows_zero else 'above'} 0, not {entry!r}")
        require((name or None) not in found, field, f"is given twice for {name or 'all conditions'}")
        found[name or None] = value
    return found


def condition_limits_ms(settings: Fields) -> dict[str, Span]:
    found: dict[str, Span] = {}
    for entry in settings.condition_limits:
        name, _, span = entry.rpartition("=")
        try:
            low, high = map(float, span.split(":"))
        except ValueError:
            low = high = math.nan
        require(
            bool(name) and 0 <= low < high < math.inf, "condition_limits", f"takes NAME=LO:HI, not {entry!r}"
        )
        found[name] = low, high
    return found


def named_peaks(settings: Fields) -> tuple[NamedPeak, ...]:
    """The further peaks that `peak` asks for."""
    return tuple(each for each in _peaks_and_means(settings) if each.sign)


def named_means(settings: Fields) -> tuple[NamedPeak, ...]:
    return tuple(each for each in _peaks_and_means(settings) if not each.sign)


def _peaks_and_means(settings: Fields) -> tuple[NamedPeak, ...]:
    signs = {"+": 1, "pos": 1, "positive": 1, "-": -1, "neg": -1, "negative": -1, "mean": 0}
    peaks: dict[str, NamedPeak] = {}
    for entry in settings.peak:
        try:
            name, sign, low, high = entry.rsplit(":", 3)
            peak = NamedPeak(name, signs[sign.lower()], (float(low), float(high)))
        except (ValueError, KeyError):
            raise UserError(f"--peak takes NAME:SIGN:LO:HI, such as P200:+:170:250, not {entry!r}.") from None
        require(bool(name) and name not in peaks, "peak", f"{entry!r} needs a name of its own")
        require_window(settings, "peak", peak.window_ms)
        peaks[name] = peak
    return tuple(peaks.values())


def searches(settings: Fields) -> tuple[NamedPeak, ...]:
    """P100, and then the further peaks."""
    return NamedPeak(P100, 1, settings.peak_window), *named_peaks(settings)


def main_peak(settings: Fields) -> NamedPeak:
    """The peak that is filed. Its name may be in any letter case."""
    peaks = searches(settings)
    for spelt in (str, str.casefold):
        for peak in peaks:
            if spelt(peak.name) == spelt(settings.main_peak.strip()):
                return peak
    names = listing(peak.name for peak in peaks)
    raise UserError(f"--main-peak must be one of {names}, not {settings.main_peak!r}. --peak adds others.")


def require(holds: bool, field: str, text: str) -> None:
    if not holds:
        raise UserError(f"{option(field)} {text}.")


def require_window(settings: Fields, field: str, window_ms: Span) -> None:
    low, high = window_ms
    text = f"needs 0 <= LO < HI <= --post-ms ({settings.post_ms:g}), not {low:g} {high:g}"
    require(0 <= low < high <= settings.post_ms, field, text)
    require(high - low >= 2, field, f"is in milliseconds, and {low:g} to {high:g} is too narrow for a peak")
