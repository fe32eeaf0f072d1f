"""Where electrodes lie on an ideal round head, by their labels in the 10-20, 10-10 and 10-05 systems.

The construction is that of Oostenveld and Praamstra (2001). MNE has the same places as `spherical_1005`, but
only from its release 1.13 on.
"""

import math
import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from streamer.amplifiers.labels import label_key
from streamer.inputs import Floats

# From the nasion to the inion, a step apart.
_ROWS = (
    *("N", "NFp", "Fp", "AFp", "AF", "AFF", "F", "FFC", "FC", "FCC", "C"),
    *("CCP", "CP", "CPP", "P", "PPO", "PO", "POO", "O", "OI", "I"),
)
_STEP = math.pi / 20
# The steps from Cz down to the ring of Fpz, T7 and Oz.
_RING = 8
_OTHER_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "O9": "I1", "O10": "I2"}
_EARS = re.compile(r"(?:[am][12]){1,2}")
# A cap that numbers its connectors' pins from A1 to D32 has a C3 too, somewhere else.
_PIN = re.compile(r"([a-z])(?:1[1-9]|[23]\d)")


class Site(NamedTuple):
    """A point of the unit sphere: `x` is to the right ear, `y` to the nose and `z` up."""

    name: str
    x: float
    y: float
    z: float


def sites_of(labels: Iterable[str]) -> dict[str, Site]:
    """Of the labels that name one electrode each, such as `EEG Oz-Ref`. Pairs and means have no site.

    Labels such as `O1-A1` count if most are like that, since a map has one kind of reference.
    """
    keys = {label: label_key(label).partition("-") for label in labels}
    banks = {pin[1] for key, _, _ in keys.values() if (pin := _PIN.fullmatch(key))}
    plain: dict[str, Site] = {}
    against_ears: dict[str, Site] = {}
    for label, (key, _, against) in keys.items():
        site = _sites().get(key)
        if site and key.rstrip("0123456789") not in banks and (not against or _EARS.fullmatch(against)):
            (against_ears if against else plain)[label] = site
    found = max(plain, against_ears, key=len)
    points = [site[1:] for site in found.values()]
    return {label: site for label, site in found.items() if points.count(site[1:]) == 1}


@cache
def _sites() -> dict[str, Site]:
    sites = {site.name: site for number in range(len(_ROWS)) for site in _row(number)}
    sites |= {name: sites[usual]._replace(name=name) for name, usual in _OTHER_NAMES.items()}
    return {name.casefold(): site for name, site in sites.items()}


def _row(number: int) -> Iterator[Site]:
    """Columns go outward from the midline: z, 2h, 2, 4h, 4 and so on, and their odd twins on the left."""
    row, down = _ROWS[number], abs(number - 10)
    middle = _point(10 - number, 0)
    if down >= _RING:
        right = [_point(down, around if number < 10 else 20 - around) for around in (1, 2)]
    else:
        right = [*_arc(middle, _point(_RING, number)), _point(_RING + 1, number), _point(_RING + 2, number)]
    yield Site(f"{row}z", *middle.tolist())
    for column, (x, y, z) in enumerate(np.array(right).tolist()):
        even, half = column // 2 * 2 + 2, "" if column % 2 else "h"
        letters = row.replace("C", "T") if even >= 8 else row
        yield Site(f"{letters}{even}{half}", x, y, z)
        yield Site(f"{letters}{even - 1}{half}", -x, y, z)


def _point(down: int, around: int) -> Floats:
    """So many steps down from Cz, and around from the nose to the right."""
    polar, azimuth = down * _STEP, around * _STEP
    return np.array([np.sin(polar) * np.sin(azimuth), np.sin(polar) * np.cos(azimuth), np.cos(polar)])


def _arc(middle: Floats, end: Floats) -> Floats:
    """Equal steps from the midline to the ring, on the circle through both points and the left end."""
    inward = (end - middle) * (0, 1, 1)
    depth = np.linalg.norm(inward)
    whole = 2 * np.arctan2(depth, end[0])
    radius, angles = end[0] / np.sin(whole), whole * np.arange(1, _RING + 1)[:, None] / _RING
    return np.asarray(middle + radius * (np.sin(angles) * (1, 0, 0) + (1 - np.cos(angles)) * inward / depth))
