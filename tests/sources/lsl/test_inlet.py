"""The two uses of pylsl's own attributes: int64 where pylsl cannot pull it, and a clock probe's error."""

import inspect

import numpy as np
import pytest

from streamer.sources.lsl.discovery import Offer
from streamer.sources.lsl.inlet import Inlet
from streamer.sources.stream_choice import stream_from_xml
from tests.support.lab import lsl
from tests.support.processes import PATIENCE_S, unique


def test_pylsl_still_hides_a_probes_error_and_has_the_handles_that_show_it():
    """Once its `time_correction` gives more than the offset, `clock_offsets.prober` can use that."""
    assert "lsl_time_correction(" in inspect.getsource(lsl.StreamInlet.time_correction)
    assert "self.obj" in inspect.getsource(lsl.StreamInlet.time_correction)
    assert lsl.lib.lib.lsl_time_correction_ex


def test_pylsl_still_lacks_int64_on_some_systems():
    """Once this fails, `_pulls_doubles_instead` can go."""
    assert 'NotImplementedError("int64 support' in inspect.getsource(lsl.lib)


@pytest.mark.parametrize("sparse", [False, True])
def test_pylsl_still_lets_int64_be_pulled_as_doubles(monkeypatch, sparse):
    def refuse(*_):
        raise NotImplementedError

    if not hasattr(lsl.lib.push_sample_int64, "argtypes"):
        pytest.skip("pylsl cannot send int64 on this system")
    pulls = list(lsl.lib.fmt2pull_chunk)
    pulls[lsl.cf_int64] = refuse
    monkeypatch.setattr(lsl.inlet, "fmt2pull_chunk", pulls)
    name, sent = unique("int64"), [2**53 - 1, -3]
    outlet = lsl.StreamOutlet(lsl.StreamInfo(name, "EEG", 2, 100, "int64", name))
    (info,) = lsl.resolve_byprop("name", name, timeout=PATIENCE_S)
    inlet = Inlet(lsl, Offer(info.uid(), info, stream_from_xml(info.as_xml()), 0.0), sparse=sparse)
    assert inlet.open(PATIENCE_S)
    outlet.push_sample(sent, 12.5)
    values, stamps = inlet.pull(PATIENCE_S)
    assert (values.dtype, values.tolist(), stamps.tolist()) == (np.int64, [sent], [12.5])
