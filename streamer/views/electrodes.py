"""Which of a condition's channels have a place on the head, and which of those can be trusted."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamer.amplifiers.positions import Site, sites_of
from streamer.inputs import Floats
from streamer.messages import Quality
from streamer.results.series import Condition
from streamer.views import wording

# Fewer show nothing of the head that their traces do not.
LEAST_ELECTRODES = 6
_MOST_FAULTY_SHARE = 0.1


class Electrodes(NamedTuple):
    """By their channels' names."""

    placed: dict[str, Site]
    sound: dict[str, Site]
    faulty: dict[str, Site]


@lru_cache(maxsize=2)
def placed(channels: tuple[str, ...]) -> dict[str, Site]:
    """The channels' sites, or none if those are too few to draw."""
    sites = sites_of(channels)
    return sites if len(sites) >= LEAST_ELECTRODES else {}


def flattened(sites: Sequence[Site]) -> Floats:
    """Seen from above with the nose up. Distances from Cz are those along the scalp."""
    x, y, z = np.array([site[1:] for site in sites]).reshape(-1, 3).T
    return np.column_stack([x, y]) / (np.sinc(np.arccos(z) / np.pi) * np.pi / 2)[:, None]


def electrodes_of(condition: Condition, quality: Sequence[Quality] = ()) -> Electrodes:
    """One is faulty if it has a problem in `quality`, or had one or counted as zero in too many trials."""
    channels = condition.average.channels if condition.average else []
    sites = placed(tuple(each.name for each in channels))
    names = {each.name for each in quality if wording.fault(each)}
    names |= {each.name for each in channels if not any(each.conventional.waveform)}
    most = _MOST_FAULTY_SHARE * condition.image.count if condition.image else 0
    names |= {name for name, trials in condition.faulty_trials.items() if trials > most}
    faulty = {name: site for name, site in sites.items() if name in names}
    return Electrodes(sites, {name: site for name, site in sites.items() if name not in names}, faulty)
