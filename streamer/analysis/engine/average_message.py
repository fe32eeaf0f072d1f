"""From a transient condition's measurements to the channels of its `average`, and to its `decision`."""

from streamer.analysis.decision.stopping import Outcome
from streamer.messages import AverageChannel, Curve, Decision, Standing
from streamer.results.judge import CHANGED
from streamer.results.measurement import Measurement, Peaks
from streamer.results.measures.levels import MIXED


def describe(
    channel: AverageChannel,
    measured: Measurement,
    subspace_peaks: Peaks,
    standing: Standing | None,
) -> None:
    """Add what was measured to a channel that has its waveforms."""
    _set_peaks(channel.conventional, measured.peaks)
    _set_peaks(channel.subspace, subspace_peaks)
    channel.doubts, channel.standing = list(measured.doubts), standing
    channel.second_peak, channel.later_peak = measured.second_peak, measured.later_peak


def decision(measured: Measurement, outcome: Outcome, p_value: float, standing: Standing | None) -> Decision:
    doubts = [code for code in outcome.causes or measured.doubts if code != MIXED]
    curve, has_peak = measured.level_curve, measured.detected and not measured.level_curve
    return Decision(
        condition=measured.condition,
        label=measured.label,
        k=measured.k,
        verdict=outcome.verdict,
        p100=measured.peaks.p100 if has_peak else None,
        channel=measured.channel,
        detected=measured.detected,
        p_value=p_value,
        second_peak=measured.second_peak if has_peak else None,
        standing=standing,
        detail=outcome.detail,
        main_peak=measured.main_peak,
        peak=measured.main if has_peak else None,
        doubts=[*doubts, CHANGED] if measured.parts else doubts,
        half_level=curve.half if curve else None,
    )


def _set_peaks(curve: Curve, peaks: Peaks) -> None:
    curve.n75, curve.p100, curve.n135 = peaks.n75, peaks.p100, peaks.n135
    curve.peaks = dict(peaks.further)
    if curve.p100 and curve.n75:
        curve.n75_p100_uv = round(curve.p100.amplitude_uv - curve.n75.amplitude_uv, 4)
