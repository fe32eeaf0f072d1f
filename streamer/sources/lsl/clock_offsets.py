"""From a sender's time stamps to this machine's LSL clock."""

import ctypes
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

# How fast two computers' clocks may part.
_MAX_DRIFT = 100e-6
# Beyond this, the doubt about an offset is worth a warning.
_NOTABLE_ERROR_S = 0.002
_DAY_S = 86_400.0
_WALL_RESOLUTION_S = 1e-4


@dataclass(frozen=True)
class Probe:
    """One of liblsl's measurements. The true offset is within `error_s`, half the round trip."""

    sender_s: float
    offset_s: float
    error_s: float


def prober(lsl: ModuleType, inlet: Any) -> Callable[[], Probe | None]:
    """A function that gives an inlet's latest probe, without waiting.

    pylsl's `time_correction` hides the round trip and the probe's age, which tell a bad one from a good.
    """
    double_p = ctypes.POINTER(ctypes.c_double)
    arguments = (ctypes.c_void_p, double_p, double_p, ctypes.c_double, ctypes.POINTER(ctypes.c_int32))
    measure = ctypes.CFUNCTYPE(ctypes.c_double, *arguments)(("lsl_time_correction_ex", lsl.lib.lib))

    def latest() -> Probe | None:
        sender_s, round_trip_s, failure = ctypes.c_double(), ctypes.c_double(), ctypes.c_int32()
        offset_s = measure(inlet.obj, sender_s, round_trip_s, 0.0, failure)
        return None if failure.value else Probe(sender_s.value, offset_s, abs(round_trip_s.value) / 2)

    return latest


class SenderClock:
    """The best offset that a series of probes gives, by NTP's rule: keep the one with the least error.

    A slow probe is passed over until drift may have made the good one worse.
    """

    def __init__(self, same_host: bool) -> None:
        self._same_host = same_host
        self._best: Probe | None = None
        self._latest: Probe | None = None

    def add(self, probe: Probe | None) -> bool:
        """Take in a probe, and say whether it is a new one."""
        if probe is None or probe == self._latest or not math.isfinite(probe.offset_s + probe.error_s):
            return False
        self._latest = probe
        best, error_s = self._best, self.error_s
        # Two probes that cannot both be true mean that a clock was set, or a machine slept.
        stepped = best is not None and abs(probe.offset_s - best.offset_s) > probe.error_s + error_s
        if best is None or stepped or probe.error_s <= error_s:
            self._best = probe
        return True

    @property
    def known(self) -> bool:
        """Whether a probe has succeeded."""
        return self._best is not None

    @property
    def shared(self) -> bool:
        """Whether the sender reads this machine's clock. The host name alone may be a coincidence."""
        return self._same_host and (
            self._best is None or abs(self._best.offset_s) <= self._best.error_s + 1e-6
        )

    @property
    def offset_s(self) -> float:
        """What to add to the sender's LSL clock. With a shared clock all else than 0 is noise."""
        return 0.0 if self.shared or self._best is None else self._best.offset_s

    @property
    def error_s(self) -> float:
        """A bound on the best probe's error, by the time of the latest."""
        if self._best is None or self._latest is None:
            return math.inf
        return self._best.error_s + _MAX_DRIFT * abs(self._latest.sender_s - self._best.sender_s)

    def warning(self, name: str) -> str | None:
        """Words for an offset that is too uncertain to pass in silence."""
        if self.shared or not self.known or self.error_s < _NOTABLE_ERROR_S:
            return None
        # In steps, so that the text does not change with every probe.
        error_ms = 2 ** math.ceil(math.log2(1000 * self.error_s))
        return (
            f"The network to {name!r} is slow: its clock, and so each latency, is known only to within "
            f"{error_ms} ms. A cable does better than Wi-Fi."
        )


class WallClock:
    """What to add to this machine's Unix time to get its LSL clock. All streams use the one value."""

    def __init__(self, local_clock: Callable[[], float]) -> None:
        self._local_clock = local_clock
        self.offset_s = math.inf
        self.refresh()

    def refresh(self) -> None:
        """Measure again. The value moves only if the wall clock surely has."""
        offset_s, error_s = math.inf, math.inf
        for _ in range(5):
            # The wall clock of Windows ticks every 16 ms, so it is caught as it ticks.
            before_s, first_s = self._local_clock(), time.time()
            while True:
                between_s = self._local_clock()
                if (wall_s := time.time()) != first_s:
                    break
                before_s = between_s
            after_s = self._local_clock()
            if (after_s - before_s) / 2 < error_s:
                offset_s, error_s = (before_s + after_s) / 2 - wall_s, (after_s - before_s) / 2
            if error_s < _WALL_RESOLUTION_S / 2:
                break
        if abs(offset_s - self.offset_s) > _WALL_RESOLUTION_S + error_s:
            self.offset_s = offset_s


def unix_shift_s(stamp_s: float, sender_now_s: float) -> float | None:
    """None for a stamp of the sender's LSL clock. For Unix time 0, or the zone's offset if that is in it."""
    from_wall_s = stamp_s - time.time()
    if not abs(from_wall_s) < 366 * _DAY_S or abs(stamp_s - sender_now_s) < max(_DAY_S, abs(from_wall_s)):
        return None
    # BlueMuse can count from 1970 in local time.
    zone_s = time.localtime().tm_gmtoff
    return float(zone_s) if zone_s and abs(from_wall_s - zone_s) < 60 else 0.0


def unix_warning(name: str, shared: bool) -> str:
    """Words for a stream in Unix time."""
    text = f"{name!r} is stamped in Unix time, not with pylsl.local_clock(); "
    if shared:
        return text + "converted with this machine's wall clock."
    return text + (
        "converted with this machine's wall clock, but it comes from another machine, whose wall clock LSL "
        "cannot measure. Unless both streams come from there, any difference between the two wall clocks is "
        "in every latency. Do not rely on them until the sender is corrected, or use --photodiode."
    )
