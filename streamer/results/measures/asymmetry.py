"""How the response is shared between the two lateral channels, and whether that swaps with the eye."""

import numpy as np

from streamer.inputs import Floats
from streamer.messages import Finding
from streamer.results.draws import interval_of, median_of, quantiles
from streamer.results.judge import CHANGED
from streamer.results.pairs import between, with_difference
from streamer.results.response import Response


def asymmetry(response: Response) -> Finding:
    """(right − left) / (right + left), of their rises between the deciding channel's two peaks.

    A side that moves against the main peak counts as zero.
    """
    found, rise, measured = response.finding("asymmetry", ""), response.rise(), response.measured
    found.channel, found.corrected = "-".join(measured.lateral or ()), response.is_size_corrected
    if measured.sides is None:
        found.doubts.append("bad_electrode")
    if rise is None or measured.sides is None:
        return found
    drawn_uv = measured.draws.sides_uv if measured.draws and not found.corrected else None
    before, top = rise
    rises_uv = [
        [measured.at(side, top.latency_ms) - measured.at(side, before.latency_ms)] for side in measured.sides
    ]
    sides_uv = (
        np.sign(top.amplitude_uv - before.amplitude_uv) * np.array(rises_uv) if drawn_uv is None else drawn_uv
    )
    # A ratio of two sizes that may both be zero could be anything.
    larger_uv = quantiles(sides_uv.max(axis=0))
    if not interval_of(larger_uv, median_of(larger_uv))[0] > 0:
        found.doubts.append("no_lateral_signal")
        return found
    shares = _shares(sides_uv)
    found.value = median_of(shares)
    if drawn_uv is not None:
        found.low, found.high = interval_of(shares, found.value)
        found.reading = "right" if found.low > 0 else "left" if found.high < 0 else None
    return found


def asymmetry_difference(one: Response, other: Response, *shares: Finding) -> Finding:
    """`shares` are their asymmetries. It has a reading only where each eye's side is sure."""
    sides_uv = [each.measured.draws.sides_uv if each.measured.draws else None for each in (one, other)]
    draws = [None if each is None else _shares(each) for each in sides_uv]
    found = with_difference(between("asymmetry_difference", "", one, other, shares), shares, draws)
    if all(each.reading for each in shares) and set(found.doubts) <= {CHANGED}:
        found.reading = "uncrossed" if shares[0].reading == shares[1].reading else "crossed"
    return found


def _shares(sides_uv: Floats) -> Floats:
    left, right = np.maximum(sides_uv, 0)
    return quantiles((right - left) / np.maximum(right + left, 1e-12))
