"""The final averages as MNE's evoked files."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import mne
import numpy as np

from streamer.messages import Average
from streamer.version import __version__
from streamer.views.wording import visible

_VOLTS_PER_UV = 1e-6


def write_averages(averages: Iterable[Average], folder: Path) -> None:
    """Write averages-ave.fif and subspace-ave.fif.

    One file has one sample rate. Steady-state conditions may differ in theirs, and then
    the second rate's go into averages-2-ave.fif, and so on.
    """
    groups: dict[tuple[float, tuple[str, ...]], list[Average]] = {}
    for average in averages:
        names = tuple(channel.name for channel in average.channels)
        groups.setdefault((average.dt_ms, names), []).append(average)
    for number, group in enumerate(groups.values(), 1):
        for stem, kind in (("averages", "conventional"), ("subspace", "subspace")):
            path = folder / f"{stem}{f'-{number}' if number > 1 else ''}-ave.fif"
            mne.write_evokeds(path, [evoked(average, kind) for average in group], verbose="error")


def evoked(average: Average, kind: str) -> mne.Evoked:
    """The conventional or the subspace average, in volts."""
    names = _ascii_names([channel.name for channel in average.channels])
    info = mne.create_info(names, 1000 / average.dt_ms, "eeg", verbose="error")
    info["description"] = f"vep-streamer {__version__}, session {average.session}"
    data_uv = np.array([getattr(channel, kind).waveform for channel in average.channels])
    comment = visible(average.condition) + ("" if average.block is None else f"/block {average.block}")
    made = mne.EvokedArray(data_uv * _VOLTS_PER_UV, info, 0.0, comment, average.k, verbose="error")
    # The constructor would round the first time to a whole sample.
    return made.shift_time(average.t0_ms / 1000, relative=False)


def _ascii_names(names: Sequence[str]) -> list[str]:
    """FIF holds channel names in ASCII. Other characters are spelled as Python's escapes."""
    return [visible(name).encode("ascii", "backslashreplace").decode("ascii") for name in names]
