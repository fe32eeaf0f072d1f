"""Averages of many electrodes."""

from msgspec.structs import replace

from tests.support.results import average

TEN_TWENTY = "Oz O1 O2 T5 P3 Pz P4 T6 T3 C3 Cz C4 T4 F7 F3 Fz F4 F8 Fp1 Fp2".split()  # noqa: SIM905
# Positive at the back on the left, and negative at the front on the right.
LOPSIDED_UV = dict.fromkeys(TEN_TWENTY, 0.5) | {"O1": 7.0, "T5": 7.0, "P3": 7.0, "F4": -7.0, "F8": -7.0}


def over_the_scalp(sizes_uv, condition="left", **fields):
    """Each channel has its size at 100 ms. The first decides."""
    made = average(condition, names=tuple(sizes_uv), latency_ms=100.0, **fields)
    for channel, size_uv in zip(made.channels, sizes_uv.values(), strict=True):
        wave = [size_uv / 8 * value for value in channel.conventional.waveform]
        channel.conventional = replace(channel.conventional, waveform=wave)
    return made
