"""How the response is shared between the two lateral channels, and whether that swaps with the eye."""

import numpy as np

from streamer.findings.compare import between, compare
from streamer.findings.judge import CHANGED
from streamer.findings.response import Response
from streamer.findings.trials import FEWEST_TRIALS
from streamer.inputs import Floats
from streamer.messages import Finding


def asymmetry(response: Response) -> Finding:
    """(right − left) / (right + left), of their rises between the deciding channel's two peaks.

    A side that moves against the main peak counts as zero.
    """
    found, peaks, trials = response.finding("asymmetry", ""), response.rise(), response.trials
    found.channel, found.corrected = response.lateral_name, response.is_size_corrected
    found.doubts = [code for code in response.doubts() if code != "edge"]
    if response.has_bad_electrode:
        found.doubts.append("bad_electrode")
    if peaks is None or "bad_electrode" in found.doubts:
        return found
    waves = trials.lateral.mean() if trials else response.lateral_waves()
    before, top = (
        min(max(round(each.latency_ms / response.average.dt_ms), 0), len(waves[0]) - 1) for each in peaks
    )
    sign = np.sign(peaks[1].amplitude_uv - peaks[0].amplitude_uv)
    drawn = trials.lateral.resampled() if trials and trials.lateral.k >= FEWEST_TRIALS else waves[None]
    sides_uv, drawn_uv = (sign * (each[..., top] - each[..., before]) for each in (waves, drawn))
    # A ratio of two sizes that may both be zero could be anything.
    if not np.percentile(drawn_uv.max(axis=1), 2.5) > 0 or not sides_uv.max() > 0:
        found.doubts.append("no_lateral_signal")
        return found
    found.value = round(float(_share(sides_uv)), 4)
    if len(drawn) > 1:
        low, high = np.percentile(_share(drawn_uv), (2.5, 97.5)).round(4).tolist()
        found.low, found.high = min(low, found.value), max(high, found.value)
        found.reading = "right" if found.low > 0 else "left" if found.high < 0 else None
    return found


def asymmetry_difference(one: Response, other: Response, shares: tuple[Finding, Finding]) -> Finding:
    """`shares` are their asymmetries. It has a reading only where each eye's side is sure."""
    found, difference = between("asymmetry_difference", one, other, shares), compare(*shares)
    found.value, found.low, found.high = difference.value, difference.low, difference.high
    if all(each.reading for each in shares) and set(found.doubts) <= {CHANGED}:
        found.reading = "uncrossed" if shares[0].reading == shares[1].reading else "crossed"
    return found


def _share(sides_uv: Floats) -> Floats:
    left, right = np.maximum(sides_uv, 0).T
    return np.asarray((right - left) / np.maximum(right + left, 1e-12))
