import pytest

from streamer.amplifiers.labels import find_channel, is_eeg, is_trigger, microvolts_per_unit, split_unit
from streamer.errors import UserError
from streamer.inputs import Channel

SPELLINGS = [
    *("Oz", "OZ", "oz", " Oz ", "O z", "Oz..", "Oz.", "Oz\0", "Ｏｚ", "Oz (uV)", "Oz [µV]"),
    *("EEG Oz", "EEG Oz-Ref", "EEG OZ-REF", "EEG Oz-LE", "EEG_Oz", "EEG.Oz", "POL Oz", "Oz-AVG"),
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_label_is_found_however_either_side_spells_it(spelling):
    assert find_channel(["POz", spelling, "O1"], "Oz") == 1
    assert find_channel(["POz", "Oz", "O1"], spelling) == 1


def test_the_closest_spelling_wins():
    labels = ["EEG Oz-Ref", "OZ", "Oz"]
    assert [find_channel(labels, label) for label in labels] == [0, 1, 2]


def test_an_ear_reference_may_be_left_out_but_not_exchanged():
    assert find_channel(["O2-A2", "O1-A1"], "o1") == 1
    with pytest.raises(UserError, match="Unknown channel 'O1-A2'"):
        find_channel(["O2-A2", "O1-A1"], "O1-A2")


def test_a_bipolar_channel_is_not_its_first_electrode():
    with pytest.raises(UserError, match="Available: 'Oz-Fz', 'O1-Fz'"):
        find_channel(["Oz-Fz", "O1-Fz"], "Oz")


def test_two_matches_are_listed_with_their_numbers():
    with pytest.raises(UserError, match=r"1 \('EEG Oz-Ref'\), 3 \('Oz..'\)"):
        find_channel(["EEG Oz-Ref", "Cz", "Oz.."], "oz")


def test_numbers_count_from_one_unless_they_are_labels():
    assert find_channel(["EEG 2", "EEG 1"], "1") == 0
    assert find_channel(["2", "1"], "1") == 1


@pytest.mark.parametrize("number", ["0", "3", "9" * 5000])
def test_a_number_out_of_range_gets_the_range(number):
    with pytest.raises(UserError, match="from 1 to 2"):
        find_channel(["O1", "O2"], number)


@pytest.mark.parametrize("nothing", ["", " ", ".."])
def test_a_blank_name_does_not_match_a_blank_label(nothing):
    with pytest.raises(UserError, match="Unknown channel"):
        find_channel(["", "O2"], nothing)


@pytest.mark.parametrize(
    ("microvolts", "units"),
    [
        (1e6, ["V", "volts", "Volt", "0"]),
        (1e3, ["mV", "millivolts", "-3"]),
        (1.0, ["uV", "µV", "μV", "ÂµV", "microvolts", "Micro Volts", "[uV]", "UV", "-6"]),
        (1e-3, ["nV", "nanovolts"]),
        (None, ["", "counts", "g", "kV", "n/a", "6"]),
    ],
)
def test_units(microvolts, units):
    assert [microvolts_per_unit(unit) for unit in units] == [microvolts] * len(units)


def test_only_a_voltage_is_split_from_a_label():
    assert split_unit("Oz (mV)") == ("Oz", "mV")
    assert split_unit("Oz (left)") == ("Oz (left)", "")
    assert split_unit("EEG (0)") == ("EEG (0)", "")


def test_labels_tell_what_is_not_eeg_when_every_channel_is_typed_eeg():
    triggers = ["Trig1", "Status", "STI 014", "triggerStream", "Markers", "TRG"]
    others = ["VEOG", "ECG", "ACC_X", "SampleCounter", "Timestamp", "Photodiode"]
    electrodes = ["Oz", "T7", "TP10", "A1", "Ch0", "Right AUX", "S2", "E75"]
    channels = [Channel(label, kind="EEG") for label in triggers + others + electrodes]
    assert [channel.label for channel in channels if is_trigger(channel)] == triggers
    assert [channel.label for channel in channels if is_eeg(channel)] == electrodes
    assert not is_eeg(Channel("Oz", kind="misc"))
