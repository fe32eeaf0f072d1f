import numpy as np
import pytest

from streamer.amplifiers.markers import as_label, marker_form, marker_labels
from streamer.amplifiers.profiles import load_profile
from streamer.inputs import Channel, Stream


def labels(row, name="rig", device="none", names=None, type="Markers"):
    channels = tuple(Channel(label) for label in names or [""] * len(row))
    format = "string" if isinstance(row[0], str | bytes) else "double64"
    stream = Stream(name=name, type=type, channels=channels, format=format)
    return marker_labels(row, stream, marker_form(stream, load_profile(device)))


@pytest.mark.parametrize(
    ("value", "label"),
    [
        (np.int32(7), "7"),
        (7.0, "7"),
        (np.float32(0.1), "0.1"),
        (np.nan, ""),
        (" left \0", "left"),
        ("rechts ä".encode(), "rechts ä"),
        ("rechts ä".encode("cp1252"), "rechts ä"),
        ("\ud800", "?"),
    ],
)
def test_any_value_becomes_text(value, label):
    assert as_label(value) == label


def test_a_blank_marker_is_none_and_zero_is_one():
    assert labels([" "]) == []
    assert labels([0]) == ["0"]


def test_a_profile_ignores_labels_of_its_own_stream_alone(tmp_path):
    device = tmp_path / "ours.toml"
    device.write_text('[markers]\nname = "amp*"\nignore = "0"')
    assert labels(["0"], "amp-markers", str(device)) == []
    assert labels(["16"], "amp-markers", str(device)) == ["16"]
    assert labels(["0"], "PsychoPy", str(device)) == ["0"]


def test_rda_markers_lose_their_running_number():
    assert labels(["mk412=S  1"], "BrainVision RDA Markers", "brainvision-rda") == ["S  1"]


def test_emotiv_markers_have_their_value_in_the_middle():
    row = [1.7e9, 3.0, 1.7e9]
    assert labels(row, device="emotiv") == ["3"]
    assert labels(row, names=["MarkerTime", "MarkerValue", "CurrentTime"]) == ["3"]
    assert labels(["left"], device="emotiv") == ["left"]


def test_one_hot_markers_are_named_by_their_channel():
    names = ["left", "right"]
    assert labels([0.0, -1.0], "MNE-LSL-Player-annotations", "mne-lsl", names) == ["right"]
    assert labels([0.5, -1.0], names=names, type="annotations") == names
    assert labels([-1.0], names=["reversal"], type="annotations") == ["reversal"]
