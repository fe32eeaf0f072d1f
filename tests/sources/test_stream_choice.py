import pytest

from streamer.errors import UserError
from streamer.inputs import Channel, Stream
from streamer.sources.stream_choice import candidates, describe, stream_from_xml


def stream(name, type, rate_hz=0.0, count=1, **more):
    return Stream(name=name, type=type, rate_hz=rate_hz, channels=(Channel(),) * count, **more)


AMPLIFIER = stream("amp", "EEG", 500.0, 8, hostname="lab", source_id="sn7")
MARKERS = stream("rig", "Markers", format="string")
GAZE = stream("tracker", "Gaze", 120.0, 2)


def test_each_role_gets_its_own_kind_of_stream():
    streams = [GAZE, MARKERS, AMPLIFIER, stream("impedances", "EEG", 1.0, 8)]
    assert candidates(streams, "eeg", None) == [AMPLIFIER]
    assert candidates(streams, "markers", None) == [MARKERS]
    assert candidates(streams, "photodiode", None) == []
    assert candidates(streams, "photodiode", "tracker") == [GAZE]


@pytest.mark.parametrize("type", ["EEG", "eeg", "Data", "ExG", ""])
def test_types_that_amplifiers_give_themselves(type):
    assert len(candidates([stream("amp", type, 250.0, 8), GAZE], "eeg", None)) == 1


@pytest.mark.parametrize(
    "markers",
    [
        stream("m", "LSL_Marker_Strings", format="string"),
        stream("m", "Markers", 10_000.0, format="int32"),
        stream("m", "annotations", count=3),
        stream("m", "", format="string"),
        stream("m", "", format="int32"),
    ],
)
def test_forms_of_marker_stream(markers):
    assert candidates([AMPLIFIER, GAZE, markers], "markers", None) == [markers]
    assert candidates([AMPLIFIER, GAZE, markers], "eeg", None) == [AMPLIFIER]


def test_twins_are_both_offered_until_host_or_source_id_tells_them_apart():
    twin = stream("amp", "EEG", 500.0, 8, hostname="office", source_id="sn8")
    assert candidates([AMPLIFIER, twin], "eeg", None) == [AMPLIFIER, twin]
    assert candidates([AMPLIFIER, twin], "eeg", " AMP ") == [AMPLIFIER, twin]
    assert candidates([AMPLIFIER, twin], "eeg", "amp@office") == [twin]
    assert candidates([AMPLIFIER, twin], "eeg", "sn7") == [AMPLIFIER]


def test_one_name_for_eeg_and_markers():
    markers = stream("amp", "Markers", format="string")
    assert candidates([markers, AMPLIFIER], "eeg", "amp") == [AMPLIFIER]
    assert candidates([markers, AMPLIFIER], "markers", "amp") == [markers]


def test_none_and_an_unknown_name_choose_nothing():
    assert candidates([MARKERS], "markers", "None") == []
    assert candidates([AMPLIFIER], "eeg", "other") == []


def test_a_description_is_one_line_without_control_characters():
    assert describe(AMPLIFIER) == "'amp' (type 'EEG', 8 channels, 500 Hz, host 'lab', source id 'sn7')"
    assert describe(stream("a\n\x1b[2J", "")) == r"'a\n\x1b[2J' (no type, 1 channel, irregular)"


def test_a_header_gives_what_it_describes_and_leaves_the_rest_blank():
    found = stream_from_xml(
        "<?xml version='1.0'?><info><name>Ann's\x01</name><type>EEG</type><channel_count>2</channel_count>"
        "<nominal_srate>499,5</nominal_srate><channel_format>int16</channel_format><desc><channels><channel>"
        "<label> Oz </label><unit>microvolts</unit><type>EEG</type><scaling_factor>0.1</scaling_factor>"
        "</channel></channels></desc></info>"
    )
    assert (found.name, found.rate_hz, found.format) == ("Ann's\ufffd", 499.5, "int16")
    assert found.channels == (Channel("Oz", "microvolts", "EEG", 0.1), Channel())


@pytest.mark.parametrize(
    ("xml", "cause"),
    [("<info>", "not valid XML"), ("<info><channel_count>1e12</channel_count></info>", "declares")],
)
def test_a_bad_header_is_refused(xml, cause):
    with pytest.raises(UserError, match=cause):
        stream_from_xml(xml)
