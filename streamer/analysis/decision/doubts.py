"""Whether the data backs a peak that `naming` has chosen, and what speaks against it.

The constants trade trials against wrong answers, as tests.benchmarks.stopping counts them.
"""

from dataclasses import dataclass
from statistics import fmean

from streamer.analysis.decision.naming import NEAR_MS
from streamer.analysis.loops import largest
from streamer.analysis.signal.peaks import find_peak
from streamer.inputs import Floats
from streamer.messages import Doubt, Peak
from streamer.settings import NamedPeak

# A broad peak, which forms no clear complex, is backed if it stands this many standard errors above baseline:
# with a detection, and without.
_BACKED, _BACKED_UNDETECTED = 3.0, 4.0
# It also has to rise from the troughs on both sides, which noise alone sets 3 errors lower.
_PROMINENT = 4.0
# And it is more than the ripple that a filter leaves beside the largest wave.
_RIPPLE = 0.12
# A trough here that outweighs the peak looks like a normal P100 upside down.
_USUAL_P100_MS, _TROUGH_RATIO = (85.0, 130.0), 1.1
# An upturned N75 has no trough of this share of its height before it. With one, N135 may be this much deeper.
_N75_SHARE, _N135_RATIO = 0.3, 2.0
# The response has not begun by this time.
_START_MS = 50.0
# A later wave can rival a peak that forms no clear complex, but does not dwarf it.
_LATE_RATIO = 3.0
# The peak must be clear of those two ratios by this many errors.
_CLEAR = 2.0

# For each code: the nearest of the four values of `doubt`, and what to do about it.
DOUBTS: dict[str, tuple[Doubt | None, str]] = {
    "overlap": (
        None,
        "the stimuli come so fast that their responses overlap. Slow them, or give --frequency.",
    ),
    "late_peak": (
        "late_peak",
        "a far larger peak lies near {late_ms} ms. If that is {name}, widen {window}.",
    ),
    "inverted": (
        "inverted",
        "its main wave is upside down where {name} is expected. If polarity is reversed, give --invert.",
    ),
    "deep_trough": (
        "inverted",
        "it follows a larger wave of the other sign, and so may be the wave after {name}. See the trace.",
    ),
    "no_peak": (
        "no_peak",
        "there is a response, but no peak in {window} is clear of the noise. See the trace.",
    ),
    "edge": ("no_peak", "its interval runs to the edge of the search, so its time is not measured."),
    "earlier_peak": (
        "double_peak",
        "an earlier peak, which would be {name}, is not ruled out. See the trace.",
    ),
    "double_peak": ("double_peak", "it has two peaks, and neither is the latency. Judge the trace by eye."),
}


@dataclass(slots=True)
class Reading:
    """One search in one channel's average. `wave` begins at the onset, and `error_uv` is its noise."""

    sought: NamedPeak
    wave: Floats
    dt_ms: float
    error_uv: float
    is_complex: bool
    before: Peak | None
    peak: Peak | None
    after: Peak | None
    second: Peak | None
    earlier: Peak | None
    later: Peak | None

    def is_backed(self, *, detected: bool) -> bool:
        if self.peak is None:
            return False
        if self.is_complex:
            return True
        height_uv, errors = self._height_uv(self.peak), _BACKED if detected else _BACKED_UNDETECTED
        troughs_uv = [self._height_uv(trough) for trough in (self.before, self.after) if trough]
        return height_uv > max(errors * self.error_uv, _RIPPLE * largest(self.wave)) and all(
            height_uv - trough_uv > _PROMINENT * self.error_uv for trough_uv in troughs_uv
        )

    def withdraw(self) -> None:
        self.before = self.peak = self.after = self.second = self.earlier = self.later = None

    def doubt(self) -> str | None:
        """The code of the gravest doubt about a detected response."""
        late_ms, late_uv = late_peak(self.sought, self.wave, self.dt_ms)
        trough_ms, depth_uv = self._trough(*_USUAL_P100_MS)
        if self.peak is None:
            # Either stands in for a missing peak only if it is a main wave of the response.
            main_uv = max(_BACKED * self.error_uv, 0.6 * largest(self.wave))
            if late_uv > main_uv and not depth_uv > late_uv:
                return "late_peak"
            return "inverted" if depth_uv > main_uv else "no_peak"
        at_ms, height_uv = self.peak.latency_ms, self._height_uv(self.peak)
        margin_uv = _CLEAR * self.error_uv
        is_far_larger = late_uv > max(_LATE_RATIO * (height_uv - margin_uv), _BACKED * self.error_uv)
        is_apart = self.is_complex and late_ms - at_ms > NEAR_MS
        if is_far_larger and not (is_apart or depth_uv > late_uv):
            return "late_peak"
        # The last response's slow waves move the baseline, so these go by where the response sets out from.
        start_uv = self.sought.sign * fmean(self.wave[: 1 + round(_START_MS / self.dt_ms)].tolist())
        height_uv, depth_uv = height_uv - start_uv, depth_uv + start_uv
        if trough_ms < at_ms:
            # This is as a rule the peak's N75, and needs no margin.
            most_uv = _TROUGH_RATIO * height_uv
        elif self._has_n75(height_uv, start_uv):
            most_uv = _N135_RATIO * height_uv
        else:
            most_uv = _TROUGH_RATIO * (height_uv - margin_uv)
        if depth_uv > most_uv:
            return "inverted"
        if self._trough(_USUAL_P100_MS[1], at_ms)[1] + start_uv > _TROUGH_RATIO * height_uv:
            return "deep_trough"
        if self.second:
            return "double_peak"
        if self.earlier:
            return "earlier_peak"
        return None if self.peak.interval_ms else "edge"

    def _has_n75(self, height_uv: float, start_uv: float) -> bool:
        if self.before is None or not self.is_complex:
            return False
        return start_uv - self._height_uv(self.before) > max(_BACKED * self.error_uv, _N75_SHARE * height_uv)

    def _height_uv(self, peak: Peak) -> float:
        return self.sought.sign * peak.amplitude_uv

    def _trough(self, low_ms: float, high_ms: float) -> tuple[float, float]:
        """The time and the depth of the largest wave of the other sign."""
        sign = -float(self.sought.sign)
        at_ms, amplitude_uv = find_peak(self.wave, 0.0, self.dt_ms, low_ms, high_ms, sign)
        return at_ms, sign * amplitude_uv


def late_peak(sought: NamedPeak, wave: Floats, dt_ms: float) -> tuple[float, float]:
    """The time and the height of the tallest peak beyond the window, in a wave that begins at the onset."""
    sign = float(sought.sign)
    at_ms, amplitude_uv = find_peak(wave, 0.0, dt_ms, sought.window_ms[1], len(wave) * dt_ms, sign)
    return at_ms, sign * amplitude_uv
