"""The engine on arrays, for programs that have their samples already."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from streamer.analysis.engine.core import Core
from streamer.errors import UserError
from streamer.inputs import Channel, Chunk, Connected, Floats, Input, Stream, marker_stream
from streamer.messages import Message
from streamer.settings import Settings, given_in


class Engine:
    """Samples and markers in, messages out. Results do not depend on how the samples are chunked.

    Samples are in µV, unless `settings.unit` says otherwise. Every method returns the messages that
    its input completed, and raises `UserError` for input that does not fit.
    """

    def __init__(
        self, rate_hz: float, channel_names: Sequence[str], settings: Settings | None = None
    ) -> None:
        given, settings = given_in(settings), settings or Settings()
        if isinstance(channel_names, str) or not len(channel_names):
            raise UserError("channel_names must be a list with a name for each channel.")
        if settings.photodiode_stream is not None:
            raise UserError(
                "The engine takes one stream of samples: put the light sensor among its channels."
            )
        self._messages: list[Message] = []
        self._core = Core({"device": "none", **given}, self._messages.append)
        self._rate_hz, self._width = float(settings.rate or rate_hz), len(channel_names)
        self._origin_s, self._count = 0.0, 0
        channels = tuple(Channel(str(name), "uV") for name in channel_names)
        self._core.feed(Connected("eeg", Stream(name="samples", rate_hz=float(rate_hz), channels=channels)))
        self._core.feed(Connected("markers", marker_stream("markers")))

    def push_samples(self, samples: ArrayLike, stamps: ArrayLike | None = None) -> list[Message]:
        """Add samples by channels, with their times in seconds.

        Without stamps they follow the earlier samples at the declared rate, from 0 at the very first.
        """
        values = _numbers(samples, "samples")
        if not values.size or (values.ndim == 1 and self._width == 1):
            values = values.reshape(-1, self._width)
        if values.ndim != 2 or values.shape[1] != self._width:
            raise UserError(
                f"samples must be samples by {self._width} channels, not of shape {values.shape}."
            )
        if stamps is None:
            times_s = self._origin_s + (self._count + np.arange(len(values))) / self._rate_hz
            self._count += len(values)
        else:
            times_s = _numbers(stamps, "stamps")
            if times_s.shape != (len(values),):
                raise UserError(
                    f"{len(values)} samples need as many stamps, not an array of shape {times_s.shape}."
                )
            if len(times_s):
                self._origin_s, self._count = float(times_s[-1]), 1
        return self._feed(Chunk("eeg", values, times_s))

    def push_marker(self, label: str | int, time_s: float) -> list[Message]:
        """Add a marker, on the samples' clock: before its samples, or up to 10 s after them."""
        return self._feed(Chunk("markers", np.array([[label]], dtype=object), _numbers([time_s], "time_s")))

    def finish(self) -> list[Message]:
        """End the session. Stimuli whose samples never came are reported as refused."""
        self._core.finish()
        return self._taken()

    def _feed(self, item: Input) -> list[Message]:
        self._core.feed(item)
        return self._taken()

    def _taken(self) -> list[Message]:
        taken = self._messages.copy()
        self._messages.clear()
        return taken


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UserError(f"{name} must be numbers: {error}.") from None
