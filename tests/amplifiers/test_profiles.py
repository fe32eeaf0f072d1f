import pytest

from streamer.amplifiers.labels import is_eeg, microvolts_per_unit
from streamer.amplifiers.profiles import (
    FOLDER_VARIABLE,
    apply_profile,
    find_profile,
    load_profile,
    read_profile,
    shipped_profiles,
)
from streamer.errors import UserError
from streamer.inputs import Channel, Stream
from tests.support.processes import ROOT

UNICORN = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
MUSE = ["TP9", "AF7", "AF8", "TP10", "Right AUX"]
# Profile, stream name, labels as published, and those that are EEG.
AMPLIFIERS = [
    ("biosemi", "BioSemi", ["Trig1", "A1", "A2", "AUX1"], ["A1", "A2"]),
    ("actichamp", "actiCHamp-17010768", ["Oz", "AUX_1", "Markers", "SampleCounter"], ["Oz"]),
    ("liveamp", "LiveAmpSN-054203-0077", ["Oz", "ACC_X", "SampleCounter", "DeviceTrigger"], ["Oz"]),
    ("brainamp", "BrainAmpSeries-1", ["Oz", "triggerStream"], ["Oz"]),
    ("brainvision-rda", "BrainVision RDA", ["Oz", "MkIdx"], ["Oz"]),
    ("eego", "eegoSports 000650", ["Ch0", "Ch1"], ["Ch0", "Ch1"]),
    ("gusbamp", "g.USBamp", ["1", "2"], ["1", "2"]),
    ("unicorn", "UN-2024.04.49", [""] * 17, UNICORN),
    ("openbci", "obci_eeg1", [""] * 3, ["1", "2", "3"]),
    ("muse", "Muse", MUSE, MUSE),
    ("muse", "MuseS-4F2A (00:55:da:b9:4f:2a) EEG", MUSE, MUSE),
    (
        "emotiv",
        "EmotivDataStream-EEG",
        ["Timestamp", "Counter", "Interpolate", "O1", "HardwareMarker"],
        ["O1"],
    ),
    ("mne-lsl", "MNE-LSL-Player", ["Oz", "STI 014"], ["Oz"]),
]


@pytest.fixture(autouse=True)
def no_user_folder(monkeypatch):
    monkeypatch.delenv(FOLDER_VARIABLE, raising=False)


def stream(name, labels, unit=""):
    channels = tuple(Channel(label, unit, "EEG") for label in labels)
    return Stream(name=name, type="EEG", rate_hz=500.0, channels=channels)


def described(published, device=None):
    return apply_profile(find_profile(device, published), published).channels


@pytest.mark.parametrize(("profile", "name", "labels", "eeg"), AMPLIFIERS)
def test_each_amplifier_is_recognised_and_described(profile, name, labels, eeg):
    assert find_profile(None, stream(name, labels)).name == profile
    channels = [channel for channel in described(stream(name, labels)) if is_eeg(channel)]
    assert [channel.label for channel in channels] == eeg
    assert {microvolts_per_unit(channel.unit) for channel in channels} == {1e6 if profile == "mne-lsl" else 1}


def test_every_shipped_profile_is_tested_documented_and_says_that_it_is_untried():
    page = (ROOT / "docs" / "devices.md").read_text(encoding="utf-8")
    assert {profile.name for profile in shipped_profiles()} == {row[0] for row in AMPLIFIERS}
    for profile in shipped_profiles():
        assert not profile.tried_on_hardware
        assert "Not tried on hardware" in (ROOT / "devices" / f"{profile.name}.toml").read_text("utf-8")
        assert f"`{profile.name}`" in page


@pytest.mark.parametrize(("name", "count"), [("Museum", 5), ("UN-2024.04.49", 5), ("amp", 17)])
def test_a_stranger_gets_no_profile_and_numbers_for_labels(name, count):
    assert find_profile(None, stream(name, [""] * count)) is None
    assert [channel.label for channel in described(stream(name, [""] * count))][:2] == ["1", "2"]


def test_what_the_stream_says_beats_the_profile():
    first = described(stream("UN-1", ["O1"] + [""] * 7, unit="mV"))[0]
    assert (first.label, first.unit) == ("O1", "mV")


def test_a_profile_by_name_applies_to_a_renamed_stream():
    assert described(stream("eeg", [""] * 17), "Unicorn")[6].label == "Oz"
    assert described(stream("UN-1", [""] * 17), "none")[6].label == "7"
    assert load_profile("BrainVision RDA").name == "brainvision-rda"


def test_placeholder_labels_give_way_to_the_profiles():
    placeholders = [f"Unknown{number}" for number in range(1, 18)]
    assert [channel.label for channel in described(stream("data", placeholders), "unicorn")][:8] == UNICORN


def test_a_default_channel_that_is_absent_is_dropped():
    assert find_profile(None, stream("Muse", MUSE)).settings == {"channel": ("Right AUX",)}
    assert find_profile(None, stream("Muse", MUSE[:4])).settings == {}


def test_an_unknown_device_lists_the_known():
    with pytest.raises(UserError, match=r"Did you mean 'biosemi'.*'unicorn'"):
        load_profile("biosemy")


def test_a_users_folder_comes_before_the_shipped_profiles(tmp_path, monkeypatch):
    text = '[[match]]\nname = "BioSemi"\n[rename]\na23 = "Oz"\n[Settings]\nreference = "A1"\n'
    (tmp_path / "cap.TOML").write_text(text, encoding="utf-16")
    (tmp_path / "._cap.toml").write_bytes(b"\0\5\x16\7")
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    published = stream("BioSemi", ["A1", "A23"])
    assert find_profile(None, published).settings == {"reference": "A1"}
    assert [channel.label for channel in described(published)] == ["A1", "Oz"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('lables = ["Oz"]', "Did you mean 'labels'"),
        ('unit = "counts"', "Unknown unit 'counts'"),
        ("labels = [1]", r"\$.labels\[0\]"),
        ('[kinds]\ntriger = "T"', "Did you mean 'trigger'"),
        ('[markers]\nstrip = "("', "not a regular expression"),
        ("[markers]\nchannel = 0", "counts from 1"),
        ('[settings]\npublish = "tcp://127.0.0.1:1"', "belongs in a config file"),
        ("[settings]\nband = [40, 1]", "--band needs"),
        ("[[match]]", "no condition"),
    ],
)
def test_a_bad_profile_names_the_file_and_the_cause(tmp_path, text, cause):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(UserError, match=f"mine.toml.*{cause}"):
        read_profile(tmp_path / "mine.toml")
