"""The two uses of pylsl's own attributes: int64 where pylsl cannot pull it, and a clock probe's error."""

import inspect

import numpy as np
import pytest

from streamer.sources.files.formats.xdf_chunks import stream_header
from streamer.sources.lsl.discovery import Offer, stream_of
from streamer.sources.lsl.inlet import Inlet
from streamer.sources.stream_choice import stream_from_xml
from tests.support.lab import eeg_outlet, lsl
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


def offered(outlet):
    (info,) = lsl.resolve_byprop("uid", outlet.get_info().uid(), timeout=PATIENCE_S)
    return Offer(info.uid(), info, stream_of(info), 0.0)


def test_the_queue_holds_two_minutes_of_a_large_amplifier():
    outlet = eeg_outlet(unique("large"), 5000, [f"E{number}" for number in range(128)])
    assert Inlet(lsl, offered(outlet), sparse=False).queue_s >= 120


def test_no_character_in_a_header_keeps_a_stream_from_being_read_and_recorded():
    odd = "".join(map(chr, [*range(1, 32), *range(127, 160)]))
    info = lsl.StreamInfo(f"a{odd}b", f"EEG{odd}", 1, 100, "float32", unique(odd))
    info.desc().append_child_value("amp:model", odd).append_child_value("in°C", "20")
    info.desc().append_child("synchronization").append_child_value("offset_mean", "0.02")
    channel = info.desc().append_child("channels").append_child("channel")
    channel.append_child_value("label", "O\x1bz").append_child_value("type", odd)
    outlet = lsl.StreamOutlet(info)
    stream = Inlet(lsl, offered(outlet), sparse=False).open(PATIENCE_S)
    assert stream.channels[0].label == "O\ufffdz"
    assert b"<offset_mean>0.02" in stream_header(1, stream)


def test_a_header_in_the_code_page_of_windows_is_read():
    info = lsl.StreamInfo(name := unique("latin"), "EEG", 1, 100, "float32", name)
    channel = info.desc().append_child("channels").append_child("channel")
    lsl.lib.lib.lsl_append_child_value(channel.e, b"unit", "µV".encode("cp1252"))
    outlet = lsl.StreamOutlet(info)
    assert Inlet(lsl, offered(outlet), sparse=False).open(PATIENCE_S).channels[0].unit == "µV"
