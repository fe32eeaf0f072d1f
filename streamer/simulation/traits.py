"""What a synthetic subject and its amplifier are like. Options of `simulate` come from here."""

from dataclasses import dataclass, field, fields
from typing import Any

from streamer import capacity
from streamer.errors import require_range, unknown

SHAPES = ("plain", "tall-p200", "double-peak", "child", "broad-late")
SIDES = ("left", "right")


def _number(default: float, low: float, high: float, text: str) -> Any:
    return field(default=default, metadata={"range": (low, high), "help": text})


def _switch(text: str) -> Any:
    return field(default=False, metadata={"help": text})


def _choice(default: str | None, choices: tuple[str, ...], text: str) -> Any:
    return field(default=default, metadata={"choices": choices, "help": text})


@dataclass(frozen=True, kw_only=True)
class Traits:
    """Amplitudes are those at Oz, except for the blink's."""

    rate: float = _number(1000.0, capacity.MIN_RATE_HZ, capacity.MAX_RATE_HZ, "sample rate in Hz")
    channels: int = _number(8, 1, capacity.MAX_CHANNELS, "EEG channels; the first is Oz")
    latency_ms: float = _number(102.0, 50, 400, "time from the light to P100")
    amplitude_uv: float = _number(10.0, 0, 1e4, "P100 from baseline, or the steady state's fundamental")
    shape: str = _choice(SHAPES[0], SHAPES, "kind of response; the seed sets its details")
    flash: bool = _switch("respond as to a flash, with N2 and P2 in place of N75 and P100")
    crossed: bool = _switch("each eye's response lies over the opposite hemisphere")
    lost_field: str | None = _choice(None, SIDES, "a half field that evokes nothing, in either eye")
    jitter_ms: float = _number(4.0, 0, 50, "standard deviation of the latency across trials")
    fade_at_s: float = _number(0.0, 0, 1e6, "time at which the response fades, over 3 s; 0 is never")
    fade_for_s: float = _number(60.0, 0, 1e6, "time until it begins to return")
    fade_to: float = _number(0.0, 0, 10, "share of the response that is left meanwhile")
    fade_late_ms: float = _number(0.0, -50, 100, "how much later it is meanwhile")
    half_level: float = _number(0.15, 1e-9, 1e9, "level of a JSON marker that evokes half of the response")
    limit_cpd: float = _number(20.0, 0.1, 100, "spatial frequency at which the steady state falls to zero")
    notch_cpd: float = _number(0.0, 0, 100, "spatial frequency at which it dips to a fifth; 0 is no notch")
    noise_uv: float = _number(7.0, 0, 1e4, "coloured noise, RMS from 1 to 40 Hz")
    alpha_uv: float = _number(4.0, 0, 1e4, "alpha rhythm, RMS")
    mains_uv: float = _number(10.0, 0, 1e6, "mains amplitude")
    mains_hz: float = _number(50.0, 1, 1000, "mains frequency")
    blinks_per_minute: float = _number(10.0, 0, 120, "mean rate of blinks")
    closed_eyes: bool = _switch("strong alpha, and neither a response nor a blink")
    looking: float = _number(1.0, 0, 1, "share of the time in which the gaze is on the stimulus")
    swapped_leads: bool = _switch("the leads of Oz and Fz have changed places")
    inverted: bool = _switch("the amplifier turns every EEG channel upside down")
    offset_uv: float = _number(0.0, -1e7, 1e7, "electrode offset")
    display_lag_ms: float = _number(0.0, 0, 1000, "time from a marker to its light")
    trigger: bool = _switch("add the channel Trigger, with a pulse at each marker")
    photodiode: bool = _switch("add the channel Photodiode, which steps up or down at each light")
    seed: int = _number(0, 0, 2**32 - 1, "seed of everything random")

    def __post_init__(self) -> None:
        for trait in fields(self):
            value, choices = getattr(self, trait.name), trait.metadata.get("choices")
            if choices and value not in (trait.default, *choices):
                raise unknown(trait.name.replace("_", " "), value, choices)
            if "range" in trait.metadata:
                require_range(trait.name, value, *trait.metadata["range"])

    def mishaps(self) -> list[str]:
        """What is amiss in the room, as sentences."""
        texts = {
            "The eyes are closed.": self.closed_eyes,
            f"The subject looks {self.looking:.0%} of the time.": self.looking < 1,
            "The leads of Oz and Fz are swapped.": self.swapped_leads,
            "The amplifier inverts.": self.inverted,
        }
        return [text for text, holds in texts.items() if holds]
