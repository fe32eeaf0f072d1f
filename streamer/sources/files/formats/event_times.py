"""When the events of a table were. Of two sources for a time, the exact one is taken."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from streamer import capacity
from streamer.errors import UserError
from streamer.inputs import Floats
from streamer.sources.files.recording import Recording
from streamer.sources.files.tables.table import TextTable

# The recording's own markers are the table's events if this share of those have one so near.
_MATCHED, _NEAR_S = 0.8, 0.1


def written_steps_s(cells: Sequence[str], unit_s: float) -> Floats:
    """What the last digit of each cell stands for."""
    ends = (re.search(r"(?:[.,](\d*))?(?:[eE]([-+]?\d{1,2}))?\s*$", cell) for cell in cells)
    return unit_s * 10.0 ** np.array([int(end[2] or 0) - len(end[1] or "") for end in ends if end])


def from_origin(onsets_s: Floats, origin: datetime | None, recording: Recording, name: str) -> Floats:
    """As seconds from the first sample. MNE counts from a date, which may lie long before a cropped file."""
    first_s = recording.first_sample / recording.eeg.stream.rate_hz
    if origin is None:
        if first_s:
            recording.warnings.append(
                f"{name!r} has no date, so its onsets count from the recording's first sample, as in MNE. If "
                f"they were saved from this cropped recording, they are {first_s:g} s too late."
            )
        return onsets_s
    if recording.recorded is None:
        raise UserError(
            f"The onsets of {name!r} count from {origin:%Y-%m-%d %H:%M:%S}, and the recording has no date."
        )
    origin = origin.replace(tzinfo=origin.tzinfo or UTC)
    return onsets_s + ((origin - recording.recorded).total_seconds() - first_s)


def are_samples(numbers: Floats, times_s: Floats, steps_s: Floats, recording: Recording) -> bool:
    """Whether these are the numbers of the samples whose times were rounded to `times_s`."""
    if np.isinf(numbers).any() or np.isfinite(numbers + times_s).sum() <= max(2, len(numbers) / 2):
        return False
    return _are_whole(numbers) and _round_to(recording.times_of(numbers), times_s, steps_s, recording)


def _round_to(exact_s: Floats, times_s: Floats, steps_s: Floats, recording: Recording) -> bool:
    # With a fixed number of digits in all, later onsets are rounded further.
    reach_s = np.maximum(steps_s, _are_whole(times_s)) + 1.5 / recording.eeg.stream.rate_hz
    return not np.any(np.abs(exact_s - times_s) > reach_s)


def _are_whole(numbers: Floats) -> bool:
    """Programs write a whole number as 2.0 or 2.000, too."""
    return not np.any(np.abs(numbers - np.rint(numbers)) > 1e-6)


def most_exact(
    table: TextTable, times_s: Floats, steps_s: Floats, samples: Floats | None, recording: Recording
) -> Floats:
    """`times_s` were written to `steps_s`. `samples` and the recording's own markers may know better."""
    period_s, warn, name = 1 / recording.eeg.stream.rate_hz, recording.warnings.append, repr(table.path.name)
    # Last zeros may be left off, so the most exact cell speaks for the table.
    step_s = float(steps_s.min())
    is_coarse, own_s = step_s > period_s, recording.markers.stamps if recording.markers else None
    if samples is not None and np.isfinite(samples).any():
        # MATLAB's programs number samples from 1, which shows where the recording has markers too.
        exact_s, from_one_s = recording.times_of(samples), recording.times_of(samples - 1)
        if own_s is not None and _hits(from_one_s, own_s) > _hits(exact_s, own_s):
            exact_s = from_one_s
        apart_s = float(np.nanmax(np.abs(exact_s - times_s), initial=0.0))
        if _round_to(exact_s, times_s, steps_s, recording):
            is_coarse = is_coarse or apart_s > 1.5 * period_s
            if is_coarse and apart_s > period_s:
                warn(f"The onsets of {name} are rounded by up to {1000 * apart_s:.0f} ms: its samples count.")
            times_s = np.where(np.isnan(times_s) | (is_coarse & np.isfinite(exact_s)), exact_s, times_s)
            step_s, is_coarse = 0.0, False
        else:
            warn(
                f"In {name}, onsets and samples disagree by up to {1000 * apart_s:.0f} ms. The onsets count."
            )
    if own_s is not None:
        apart = _to_nearest(times_s, own_s)
        reach_s = max(step_s, _are_whole(times_s)) if is_coarse else step_s
        # Several events may share a rounded time, and then only their order tells which is which.
        if is_coarse and len(own_s) == len(times_s) and np.all(np.abs(own_s - times_s) <= reach_s):
            apart = own_s - times_s if np.any(np.diff(times_s + apart) == 0) else apart
        near = np.abs(apart) <= max(reach_s, _NEAR_S)
        if near.sum() >= _MATCHED * min(np.isfinite(times_s).sum(), len(own_s)) > 0:
            # Rounding moves each time by another amount. A correction moves them all by the same small
            # one, and is not written in whole seconds.
            most_s = np.abs(apart[near]).max()
            is_rounded = np.ptp(apart[near]) > 2 * period_s or most_s > (period_s if step_s >= 1 else _NEAR_S)
            if is_coarse and is_rounded and most_s <= reach_s:
                warn(f"The onsets of {name} are rounded: the times of the recording's own markers count.")
                return np.where(near, times_s + apart, times_s)
            if abs(usual_s := float(np.median(apart[near]))) > 1.5 * period_s:
                side = "after" if usual_s < 0 else "before"
                lie = f"lie {1000 * abs(usual_s):.0f} ms {side} the recording's own markers"
                warn(f"The events of {name} {lie}. The table's times count.")
    if step_s > capacity.MAX_MARKER_STEP_S and _is_rounded(times_s, step_s):
        raise table.error(
            f"the onsets are rounded to {step_s:g} s, which is too coarse for a latency. Write them to a "
            "millisecond, or add a column 'sample'."
        )
    return times_s


def _hits(times_s: Floats, others_s: Floats) -> int:
    return int(np.sum(np.abs(_to_nearest(times_s, others_s)) < 1e-6))


def _to_nearest(times_s: Floats, others_s: Floats) -> Floats:
    after = np.searchsorted(others_s, times_s).clip(0, len(others_s) - 1)
    early, late = others_s[np.maximum(after - 1, 0)] - times_s, others_s[after] - times_s
    return np.where(np.abs(early) < np.abs(late), early, late)


def _is_rounded(times_s: Floats, step_s: float) -> bool:
    """2.0, 2.5 and 3.0 may be exact. Once rounded, intervals take two or more values, each a step apart."""
    intervals = np.rint(np.diff(np.sort(times_s[np.isfinite(times_s)])) / step_s)
    values, counts = np.unique(intervals, return_counts=True)
    for run in np.split(counts, np.flatnonzero(np.diff(values) > 1) + 1):
        if len(run) > 1 and run.sum() >= 0.9 * len(intervals):
            return bool(run.sum() - run.max() >= max(2, 0.05 * len(intervals)))
    return False
