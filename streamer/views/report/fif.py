"""The final averages as MNE's evoked files."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import mne
import numpy as np
from numpy.typing import ArrayLike

from streamer.amplifiers.positions import sites_of
from streamer.messages import Average
from streamer.version import __version__
from streamer.visible import visible

_VOLTS_PER_UV = 1e-6
# That of MNE's own spherical montages.
_HEAD_RADIUS_M = 0.095
_LEAST_FOR_PLOTS = 4


def write_averages(averages: Iterable[Average], folder: Path) -> None:
    """Write averages-ave.fif and subspace-ave.fif."""
    averages = list(averages)
    for stem, kind in (("averages", "conventional"), ("subspace", "subspace")):
        write_evokeds([evoked(average, kind) for average in averages], folder, stem)


def write_evokeds(evokeds: Sequence[mne.Evoked], folder: Path, stem: str) -> None:
    """One file has one sample rate and one set of channels. Others go into STEM-2-ave.fif, and so on."""
    groups: dict[tuple[float, tuple[str, ...]], list[mne.Evoked]] = {}
    for each in evokeds:
        groups.setdefault((round(each.info["sfreq"], 6), tuple(each.ch_names)), []).append(each)
    for number, group in enumerate(groups.values(), 1):
        mne.write_evokeds(
            folder / f"{stem}{f'-{number}' if number > 1 else ''}-ave.fif", group, verbose="error"
        )


def evoked(average: Average, kind: str) -> mne.Evoked:
    """The conventional or the subspace average."""
    waves_uv = {channel.name: getattr(channel, kind).waveform for channel in average.channels}
    comment = average.condition + ("" if average.block is None else f"/block {average.block}")
    made = as_evoked(waves_uv, average.t0_ms, average.dt_ms, comment, average.k)
    made.info["description"] += f", session {average.session}"
    return made


def as_evoked(
    waves_uv: Mapping[str, ArrayLike], t0_ms: float, dt_ms: float, comment: str, count: int
) -> mne.Evoked:
    """In volts, and with the positions that the labels give."""
    info = mne.create_info(_ascii_names(list(waves_uv)), 1000 / dt_ms, "eeg", verbose="error")
    info["description"] = f"vep-streamer {__version__}"
    _place(info, list(waves_uv))
    volts = np.array(list(waves_uv.values())) * _VOLTS_PER_UV
    made = mne.EvokedArray(volts, info, 0.0, visible(comment), count, verbose="error")
    # The constructor would round the first time to a whole sample.
    return made.shift_time(t0_ms / 1000, relative=False)


def _place(info: mne.Info, labels: list[str]) -> None:
    if sites := sites_of(labels):
        names = dict(zip(labels, info.ch_names, strict=True))
        points = {names[label]: _HEAD_RADIUS_M * np.array(site[1:]) for label, site in sites.items()}
        nasion, left, right = _HEAD_RADIUS_M * np.array([(0, 1, 0), (-1, 0, 0), (1, 0, 0)])
        montage = mne.channels.make_dig_montage(points, nasion, left, right, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
        if len(sites) >= _LEAST_FOR_PLOTS:
            # One EEG channel without a position spoils MNE's layout of them all.
            others = {name: "misc" for name in info.ch_names if name not in points}
            info.set_channel_types(others, on_unit_change="ignore", verbose="error")


def _ascii_names(names: Sequence[str]) -> list[str]:
    """FIF holds channel names in ASCII. Other characters are spelled as Python's escapes."""
    return [visible(name).encode("ascii", "backslashreplace").decode("ascii") for name in names]
