"""The set-up: every electrode's state, the polarity and the live trace."""

from functools import lru_cache
from typing import Any

import numpy as np

from streamer.amplifiers.positions import sites_of
from streamer.client.trace import Electrode, Trace
from streamer.errors import counted
from streamer.messages import Quality, Status
from streamer.views import wording
from streamer.views.electrodes import flattened
from streamer.visible import visible

_CURES = {
    "no data": "Check the amplifier.",
    "railed": "Reattach the electrode.",
    "flat": "Plug the lead in.",
    "noisy": "Reattach it, and have the subject relax.",
    "mains": "Reattach it, and move power cables away.",
    "quiet": "The lead may be off, or bridged to the reference.",
    "bridged": "Wipe off the gel between them.",
    "flagged": "The amplifier marks its own samples as bad.",
}
_UNCHECKED = "A few blinks show it, if there is an electrode at the front of the head."
_MOST_IN_FULL = 4
# Of an electrode on the flat head, whose own radius is 1.
_LARGEST_RADIUS = 0.11


def checks_part(status: Status | None) -> dict[str, Any]:
    """The faulty electrodes by their fault, and the polarity. Every view shows these."""
    quality, polarity = (status.quality, status.polarity) if status else ([], None)
    warnings = dict(zip(status.warning_codes, status.warnings, strict=False)) if status else {}
    names: dict[str, list[str]] = {}
    for item in quality:
        names.setdefault(_fault(item), []).append(visible(item.name))
    good, electrodes = names.pop("", []), counted(len(quality), "electrode")
    if not quality:
        title = "No signal"
    elif names:
        title = f"{len(quality) - len(good)} of {electrodes} to see to"
    else:
        title = f"All {electrodes} are good" if good[1:] else "The electrode is good"
    rest = [f"{len(good)} good"] if good else []
    if len(quality) <= _MOST_IN_FULL:
        rest = [f"{visible(item.name)} {_state(item)}" for item in quality if not _fault(item)]
    return {
        "title": title,
        "faults": [
            {"names": own, "fault": fault, "cure": _CURES.get(fault.partition(" and ")[0], "")}
            for fault, own in names.items()
        ],
        "good": rest,
        "polarity": polarity,
        "polarity_text": wording.polarity(polarity) if status else "",
        "polarity_advice": _UNCHECKED if status and polarity is None else "",
        # Where the service blames swapped leads, inverting would hide that and leave the wrong site analysed.
        "can_invert": polarity == "reversed" and "invert" in warnings.get("reversed", ""),
    }


def cap_part(status: Status | None) -> dict[str, Any]:
    """Every electrode, with its place on the head if its label gives one."""
    quality = status.quality if status else []
    places, radius = _places(tuple(item.name for item in quality))
    return {
        "radius": radius,
        "electrodes": [
            {
                "name": visible(item.name),
                "fault": bool(_fault(item)),
                "text": _state(item),
                "place": places.get(item.name),
            }
            for item in quality
        ],
    }


def trace_part(trace: Trace, only: str | None) -> dict[str, Any]:
    """With `only`, one row: that channel's, if it is an electrode, or else the first sound one."""
    drawn = [each for each in trace.electrodes if each.samples_uv]
    if only is not None:
        drawn = sorted(drawn, key=lambda each: (each.name != only, each.fault is not None))[:1]
    return {"seconds": trace.seconds, "rows": [_row(each) for each in drawn], "is_strip": only is not None}


def _row(item: Electrode) -> dict[str, Any]:
    return {
        "name": visible(item.name),
        "fault": item.fault is not None,
        "verdict": visible(item.fault or "good"),
        "figures": "" if item.noise_uv is None else f"{item.noise_uv:.0f} µV",
        "samples": item.samples_uv,
    }


def _fault(item: Quality) -> str:
    return wording.fault(item) or ("no data" if item.noise_uv is None else "")


def _state(item: Quality) -> str:
    mains = "" if item.mains_uv is None else f", mains {wording.decimal(item.mains_uv)} µV"
    return _fault(item) or f"noise {wording.decimal(item.noise_uv)} µV{mains}"


@lru_cache(maxsize=2)
def _places(labels: tuple[str, ...]) -> tuple[dict[str, tuple[str, float, float]], float]:
    """By label, the site's name and point; and the radius at which no two electrodes overlap."""
    sites = sites_of(labels)
    points = flattened(list(sites.values())).round(3)
    gaps = np.linalg.norm(points[:, None] - points, axis=2)
    places = {
        label: (site.name, x, y) for (label, site), (x, y) in zip(sites.items(), points.tolist(), strict=True)
    }
    return places, round(float(gaps[gaps > 0].min(initial=2 * _LARGEST_RADIUS)) / 2, 3)
