"""A connected stream of samples: the EEG, or a light sensor's."""

from streamer import capacity
from streamer.analysis.timing.photodiode import LightSensor
from streamer.analysis.timing.timeline import Timeline
from streamer.errors import UserError
from streamer.inputs import Stream

# Beside the window and the latest allowed marker: a second look at stamps, and a piece of a chunk.
_SPARE_S = 4.0


class SampledStream:
    """`offset_s` turns its stamps into true times on the receiver's clock.

    `places` says where the timeline has each of the stream's channels that it keeps.
    """

    def __init__(
        self, stream: Stream, rate_hz: float, columns: list[int], window_s: float, counter: int | None
    ):
        self.stream, self.rate_hz = stream, rate_hz
        self.offset_s = 0.0
        self.places = {column: place for place, column in enumerate(columns)}
        self.timeline = Timeline(rate_hz, columns, window_s + capacity.MAX_MARKER_DELAY_S + _SPARE_S, counter)
        self.sensor: LightSensor | None = None


def checked_rate_hz(stream: Stream, rate_hz: float) -> float:
    name = repr(stream.name)
    if stream.format == "string":
        raise UserError(f"The stream {name} holds text, not samples.")
    if len(stream.channels) > capacity.MAX_CHANNELS:
        raise UserError(f"{name} has {len(stream.channels)} channels; the limit is {capacity.MAX_CHANNELS}.")
    if not rate_hz:
        raise UserError(f"The stream {name} declares no sample rate. Give it with --rate.")
    if not capacity.MIN_RATE_HZ <= rate_hz <= capacity.MAX_RATE_HZ:
        raise UserError(
            f"The sample rate of {name} is {rate_hz:g} Hz; the limits are {capacity.MIN_RATE_HZ:g} and "
            f"{capacity.MAX_RATE_HZ:g} Hz. If it is declared wrongly, give --rate."
        )
    return rate_hz
