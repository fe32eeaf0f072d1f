"""Take the jitter out of a whole recording's time stamps, and keep its gaps."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamer.amplifiers.labels import find_channel
from streamer.amplifiers.profiles import apply_profile, find_profile
from streamer.errors import UserError, counted
from streamer.inputs import Floats, Stream
from streamer.settings import Settings
from streamer.sources.files.recording import Indices, Track, take
from streamer.sources.files.stamps.breaks import find_breaks, floor_range
from streamer.sources.files.stamps.packet_order import packet_order
from streamer.sources.files.stamps.period import (
    CRYSTAL_TOLERANCE,
    RATE_TOLERANCE,
    least_step,
    nominal_rate,
    queued,
    rough_period,
    sampling_period,
    stamped_places,
    ticks_evenly,
)
from streamer.sources.files.stamps.repeats import counted_positions, repeated

# A shorter stretch is too short to show its own rate, and takes the recording's.
_OWN_RATE_S = 20.0
# A crystal's rate follows the temperature, so a longer stretch is fitted in pieces of about this length.
_PIECE_S = 300.0
# Where a counter vouches for the samples, a smaller step of the stamps is only the transport's doing.
_COUNTED_STEP_S = 0.02
_WARNED_WANDER_S = 0.01
# Even in bunches of two, half the samples wait for the next.
_BUNCHED = 0.48


@dataclass(frozen=True)
class Dejittered:
    """The rows that were kept, in time order, with their times."""

    rows: Indices
    stamps: Floats
    rate_hz: float
    warnings: list[str]


@dataclass(frozen=True)
class Sequenced:
    """Which rows to keep, each one's place in the sequence of samples, and its stamp from `origin_s` on.

    `moved` is the order of those rows, if it is not the file's.
    """

    kept: NDArray[np.bool_]
    moved: Indices | None
    places: Indices
    times: Floats
    origin_s: float
    has_counter: bool
    warnings: list[str]


def counter_index(stream: Stream, settings: Settings) -> int | None:
    """The channel that the user or the profile names, or else one that the stream calls a counter."""
    profile = find_profile(settings.device, stream)
    channels = apply_profile(profile, stream).channels
    if wanted := settings.counter or (profile.settings if profile else {}).get("counter"):
        return find_channel([channel.label for channel in channels], wanted)
    return next((index for index, channel in enumerate(channels) if channel.kind == "counter"), None)


def dejitter_track(track: Track, settings: Settings, *, self_timed: bool) -> tuple[Track, Dejittered]:
    """A track as it came from a file, with its counter taken into account."""
    profile, index = find_profile(settings.device, track.stream), counter_index(track.stream, settings)
    defaults = profile.settings if profile else {}
    counter = None if index is None else np.asarray(track.values[:, index], np.float64)
    declared_hz = settings.rate or defaults.get("rate") or track.stream.rate_hz
    even = evened(in_sequence(track.stamps, track.values, counter), declared_hz, self_timed=self_timed)
    stream: Stream = replace(track.stream, rate_hz=even.rate_hz)
    return Track(stream, take(track.values, even.rows), even.stamps), even


def evened(samples: Sequenced, declared_hz: float, *, self_timed: bool = False) -> Dejittered:
    """Fit a line through each unbroken stretch of the stamps. `declared_hz` is 0 if there is none.

    `self_timed` says that the onsets are in the samples themselves. No other clock matters then, and
    where time runs backward the later samples can be moved after the earlier ones.
    """
    places, times, has_counter = samples.places, samples.times, samples.has_counter
    warnings = list(samples.warnings)
    period_s = sampling_period(times, places, declared_hz)
    if period_s <= 0:
        raise UserError("The time stamps of the recording do not advance.")
    least_s = max(least_step(times, period_s), _COUNTED_STEP_S * has_counter)
    edges = [0, *find_breaks(times - places * period_s, period_s, least_s), len(times)]
    parts = [slice(start, stop) for start, stop in pairwise(edges)]
    fitted, period_s = _fit(times, places, parts, period_s)
    if any(np.any(np.diff(fitted[part]) <= 0) for part in parts) or period_s <= 0:
        raise UserError("The time stamps of the recording run backward, or follow no steady rate.")
    wander_s = floor_range((times - fitted)[~queued(times, period_s)], period_s * len(times))
    steady = has_counter or wander_s < _WARNED_WANDER_S or ticks_evenly(times, period_s)
    rate_hz = _rate(declared_hz, period_s, steady, warnings)
    if wander_s > _WARNED_WANDER_S and not self_timed:
        warnings.append(
            f"The time stamps wander by {1e3 * wander_s:.0f} ms about a steady rate, so latencies from "
            "markers are uncertain. A light sensor (--photodiode) or a trigger (--trigger) is not affected."
        )
    elif not (steady or declared_hz or rate_hz.is_integer()):
        warnings.append(
            f"The time stamps are unsteady and give an unusual rate, {rate_hz:g} Hz. If samples were lost, "
            "latencies are wrong: give the true rate with --rate."
        )
    order = _in_time_order(fitted, parts, period_s, self_timed, warnings)
    fitted = fitted[order]
    if not len(order):
        raise UserError(
            "The time stamps start again and cover the same times twice, so no marker can be placed."
        )
    steps = np.diff(fitted)
    if len(gaps := steps[steps > 1.4 * period_s]):
        warnings.append(
            f"The recording has {counted(len(gaps), 'gap')}, "
            f"{gaps.sum() - len(gaps) * period_s:.3f} s in all. Trials across a gap are refused."
        )
    fitted += samples.origin_s
    rows = np.flatnonzero(samples.kept) if samples.moved is None else samples.moved
    return Dejittered(rows[order], fitted, rate_hz, warnings)


def _rate(declared_hz: float, period_s: float, steady: bool, warnings: list[str]) -> float:
    """The rate to declare to the engine. Unsteady stamps at too low a rate mean losses all through."""
    share = 1 / (period_s * declared_hz) if declared_hz else 1.0
    if share < 1 - CRYSTAL_TOLERANCE and not steady:
        problem = f"Only {share:.1%} of the samples are there for {declared_hz:g} Hz"
        if share < 1 - RATE_TOLERANCE:
            raise UserError(
                f"{problem}, and the time stamps are too rough to show which are missing. Name a sample "
                f"counter with --counter or, if the rate is truly {1 / period_s:.1f} Hz, give --rate."
            )
        warnings.append(f"{problem}. If some were lost, the time stamps are too rough to show which.")
    elif abs(share - 1) > CRYSTAL_TOLERANCE:
        warnings.append(
            f"The declared rate is {declared_hz:g} Hz, but the time stamps show {1 / period_s:.1f} Hz."
        )
    return declared_hz if declared_hz and abs(share - 1) < CRYSTAL_TOLERANCE else nominal_rate(period_s)


def in_sequence(stamps: Floats, values: NDArray[Any], counter: Floats | None) -> Sequenced:
    """Leave out samples that have no stamp or came twice, and sort and number the rest.

    It is apart from `evened` so that a caller can free the stamps and the values between the two.
    """
    stamped, warnings = np.isfinite(stamps), []
    if not stamped.all():
        warnings.append(f"Left out {counted(int((~stamped).sum()), 'sample')} without a time stamp.")
    rows = np.flatnonzero(stamped & ~repeated(stamps, values))
    if (order := packet_order(stamps[rows])) is not None:
        rows = rows[order]
        late = int(np.sum(np.diff(rows) < 0))
        warnings.append(f"Packets came out of order {counted(late, 'time')}, and are sorted by their stamps.")
    places = None
    if counter is not None and (rough_s := rough_period(stamps[rows])) > 0:
        places = counted_positions(counter[rows], 1 / rough_s)
        if places is None:
            warnings.append("The counter channel does not count samples, so gaps are found from the stamps.")
        else:
            rows, places = _new_places(rows, places, values)
    if twice := int(stamped.sum()) - len(rows):
        warnings.append(f"Left out {counted(twice, 'sample')} that came twice.")
    if len(rows) < 2:
        raise UserError(f"The recording has only {counted(len(rows), 'sample')} with a time stamp.")
    has_counter, origin_s = places is not None, stamps[rows[0]]
    if places is None:
        places = stamped_places(stamps[rows])
    kept = np.zeros(len(stamps), bool)
    kept[rows] = True
    return Sequenced(
        kept,
        None if order is None else rows,
        places,
        stamps[rows] - origin_s,
        origin_s,
        has_counter,
        warnings,
    )


def _new_places(rows: Indices, places: Indices, values: NDArray[Any]) -> tuple[Indices, Indices]:
    """Drop what the counter has counted before, unless the values are new: then it was reset."""
    steps = np.diff(places, prepend=-1)
    for at in np.flatnonzero(steps < 1):
        earlier = rows[max(at + steps[at] - 1, 0) : at]
        if not np.any(np.all(values[earlier] == values[rows[at]], axis=1)):
            steps[at] = 1
    places = np.cumsum(steps)
    new = np.append(True, places[1:] > np.maximum.accumulate(places)[:-1])
    return rows[new], places[new]


def _fit(times: Floats, places: Indices, parts: list[slice], period_s: float) -> tuple[Floats, float]:
    """The dejittered times, and the period of the longest stretch."""
    lateness = times - places * period_s
    # An amplifier that sends bunches stamps them on arrival: only the last sample of each is fresh.
    # Without bunches, two close stamps are jitter like any other, and only a queue is a stall.
    waited = queued(times, period_s)
    usable = ~waited if waited.mean() > _BUNCHED else ~(waited & np.roll(waited, 1) & np.roll(waited, -1))
    usable[[part.stop - 1 for part in parts]] = True
    fitted = np.empty(len(times))
    slope = 0.0
    by_length = sorted(parts, key=lambda part: part.start - part.stop)
    for part in by_length:
        x, y = places[part][usable[part]].astype(np.float64), lateness[part][usable[part]]
        span_s = (x[-1] - x[0]) * period_s
        if span_s >= _OWN_RATE_S or (part is by_length[0] and len(x) > 1):
            knots, levels = _curve(x, y, max(round(span_s / _PIECE_S), 1))
            own_slope = (levels[-1] - levels[0]) / (knots[-1] - knots[0])
            slope = own_slope if part is by_length[0] else slope
            del x, y
            # The line goes on over samples at either end that were not usable.
            first, last = places[part.start] - 1, places[part.stop - 1] + 1
            ends = levels[[0, -1]] + own_slope * (np.array([first, last]) - knots[[0, -1]])
            fitted[part] = np.interp(places[part], [first, *knots, last], [ends[0], *levels, ends[1]])
        else:
            rest = y - slope * x
            fitted[part] = rest[_inliers(rest)].mean() + slope * places[part]
    fitted += places * period_s
    return fitted, period_s + slope


def _curve(x: Floats, y: Floats, pieces: int) -> tuple[Floats, Floats]:
    """Knots and levels of a line, or of lines that meet, through the points."""
    bounds = np.linspace(0, len(x) - 1, min(pieces, len(x) - 1) + 1).astype(int)
    knots, levels, lines = x[bounds], np.zeros(len(bounds)), np.zeros(len(bounds))
    for index, (first, last) in enumerate(pairwise(bounds)):
        levels[index : index + 2] += _line(x[first : last + 1], y[first : last + 1])
        lines[index : index + 2] += 1
    return knots, levels / lines


def _line(x: Floats, y: Floats) -> Floats:
    """The two ends of a least-squares line that late spikes do not pull."""
    kept = np.ones(len(x), bool)
    for _ in range(3):
        centre, level = x[kept].mean(), y[kept].mean()
        offsets = x[kept] - centre
        slope = np.sum(offsets * (y[kept] - level)) / max(np.sum(offsets**2), 1e-12)
        kept = _inliers(y - slope * (x - centre))
    return level + slope * (x[[0, -1]] - centre)


def _inliers(residuals: Floats) -> NDArray[np.bool_]:
    distances = np.abs(residuals - np.median(residuals))
    # Three standard deviations, were the jitter normal.
    return distances <= 4.5 * np.median(distances) + 1e-9


def _in_time_order(
    fitted: Floats, parts: list[slice], period_s: float, self_timed: bool, warnings: list[str]
) -> Indices:
    """The samples to keep, sorted, such that every break shows as a gap. May move stretches in `fitted`."""
    starts, ends = fitted[[part.start for part in parts]], fitted[[part.stop - 1 for part in parts]]
    steps = starts[1:] - ends[:-1]
    if len(back := steps[steps < 0.5 * period_s]):
        warnings.append(
            f"The time stamps jump back {counted(len(back), 'time')}, "
            f"by up to {period_s - back.min():.3f} s. Trials across a jump are refused."
            + ("" if self_timed else " Later latencies are right only if the stamps after the jump are.")
        )
    if self_timed:
        shifts = np.cumsum(np.where(steps < 1.5 * period_s, 10 * period_s - steps, 0.0))
        fitted += np.repeat(np.append(0.0, shifts), [part.stop - part.start for part in parts])
        return np.arange(len(fitted))
    # A marker at a time that two stretches cover could belong to either.
    reach_s = 1.5 * period_s
    begun = np.searchsorted(np.sort(starts) - reach_s, fitted)
    kept = np.flatnonzero(begun - np.searchsorted(np.sort(ends) + reach_s, fitted) == 1)
    return kept[np.argsort(fitted[kept], kind="stable")]
