"""A pylsl inlet, read so that nothing that has arrived is lost."""

import time
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.inputs import Floats, Stream
from streamer.sources.lsl.clock_offsets import prober
from streamer.sources.lsl.discovery import Offer, stream_of

Block = tuple[NDArray[Any], Floats]

_MOST_SAMPLES = 1024
_MOST_VALUES = 1 << 19
# liblsl's queue, which overflows in silence: as long as this much memory allows, up to its default.
# The memory is taken only as the queue fills.
_QUEUE_BYTES = 512 << 20
# What a sample costs beside its values. It is set high, since even an empty place costs a little.
_SAMPLE_BYTES = 256
_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "float32": 4}
_LONGEST_QUEUE_S = 360
_FEW_MARKERS = 16


class Inlet:
    """liblsl's recovery, dejitter and clock correction are off: each of them hides faults."""

    def __init__(self, lsl: ModuleType, offer: Offer, *, sparse: bool) -> None:
        channels = max(len(offer.stream.channels), 1)
        # LSL takes a stream without a rate to have this one.
        self.rate_hz = max(offer.stream.rate_hz, 100)
        bytes_per_s = self.rate_hz * (_VALUE_BYTES.get(offer.stream.format, 8) * channels + _SAMPLE_BYTES)
        self.queue_s = queue_s = int(np.clip(_QUEUE_BYTES / bytes_per_s, 1, _LONGEST_QUEUE_S))
        self._lsl = lsl
        self._inlet = lsl.StreamInlet(offer.info, queue_s, recover=False, processing_flags=0, as_numpy=True)
        self._as_int64 = offer.stream.format == "int64" and _pulls_doubles_instead(lsl, self._inlet)
        self._most = int(np.clip(_MOST_VALUES // channels, 1, _MOST_SAMPLES))
        self._dense = not sparse and offer.stream.format != "string"
        self.probe = prober(lsl, self._inlet)

    def open(self, timeout_s: float) -> Stream | None:
        """Subscribe and read the metadata. None means not yet; liblsl goes on trying meanwhile."""
        try:
            self.probe()  # the first call starts the probes
            self._inlet.open_stream(timeout_s)
            return stream_of(self._inlet.info(timeout_s))
        except self._lsl.util.TimeoutError:
            return None

    def pull(self, timeout_s: float) -> Block:
        """Wait for a sample, and give all that have come."""
        if self._dense:
            block = self._inlet.pull_chunk(timeout_s, self._most, min_samples=1)
        else:
            block = self._pull_sparse(timeout_s)
        return (block[0].astype(np.int64), block[1]) if self._as_int64 else block

    def _pull_sparse(self, timeout_s: float) -> Block:
        # A pull that meets the outlet's end drops what it has taken, so rare samples go one by one.
        blocks = [self._inlet.pull_chunk(timeout_s, 1)]
        try:
            while len(blocks) < _FEW_MARKERS and (waiting := self.waiting):
                blocks.append(self._inlet.pull_chunk(0.0, 1 if waiting < _FEW_MARKERS else self._most))
        except self._lsl.util.LostError:
            pass  # the next call raises it again
        if len(blocks) == 1:
            return blocks[0]
        values, stamps = zip(*blocks, strict=True)
        return np.concatenate(values), np.concatenate(stamps)

    @property
    def waiting(self) -> int:
        """How many samples have arrived and have not been pulled."""
        return self._inlet.samples_available()

    def stranded(self) -> int:
        """After the outlet's end: how many samples arrived that liblsl will no longer hand over."""
        time.sleep(0.02)  # it closes its queue with one empty sample
        return max(self.waiting - 1, 0)


def _pulls_doubles_instead(lsl: ModuleType, inlet: Any) -> bool:
    """pylsl cannot pull int64 on Windows or 32-bit systems. liblsl can convert it, exactly up to 2**53.

    pylsl has no public way to ask for that, so this sets two of its inlet's own attributes.
    """
    try:
        inlet.pull_chunk(0.0, 0)
    except NotImplementedError:
        inlet.do_pull_chunk = lsl.lib.fmt2pull_chunk[lsl.cf_double64]
        inlet.np_dtype = np.float64
        return True
    return False
