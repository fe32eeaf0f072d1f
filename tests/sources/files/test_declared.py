"""What a header says of the recorder: its filters, its reference and its status."""

import json

import edfio
import numpy as np
import pytest

from streamer.session.bids_input import read_with_bids
from tests.support.sample_files import RATE_HZ, assert_p100, brainvision, evoked, mne_file, mne_raw, read

VALUES, ROWS, _ = evoked()
WHOLE = (-(2**23), 2**23 - 1)


def band(recording):
    return recording.eeg.stream.high_pass_hz, recording.eeg.stream.low_pass_hz


AMPLIFIER = "#  Name  Phys. Chn.  Resolution / Unit  Low Cutoff [s]  High Cutoff [Hz]  Notch [Hz]  Gain\n"
OLD_AMPLIFIER = "#  Name  Phys. Chn  Resolution [µV]  Low Cutoff [s]  High Cutoff [Hz]  Notch [Hz]\n"
RECORDER = "\nS o f t w a r e  F i l t e r s\n====\n#  Low Cutoff [{}]  High Cutoff [Hz]  Notch [Hz]\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("comment", "given", "expected"),
    [
        ("", {}, (0, 0)),
        (AMPLIFIER + "1  Oz  1  0.5 µV  DC  1000  Off  0\n2  Cz  2  0.5 µV  DC  1000  Off  0\n", {}, (0, 0)),
        (
            AMPLIFIER + "1  O 1  17  0.5 µV  10  70  50  0\n2  Cz  2  0.5 µV  0.1  15  Off  0\n",
            {},
            (0.0159, 70),
        ),
        (
            AMPLIFIER + "1  Oz  1  1 µV  10  70  50  0\n2  Cz  2  1 µV  0.1  15  Off  0\n",
            {"channel": ("Cz",)},
            (1.59, 15),
        ),
        (OLD_AMPLIFIER + "1  O1  1  0.1  0.3  35  Off\n", {}, (0.531, 35)),
        (
            OLD_AMPLIFIER + "1  O1  1  0.1  DC  35  50\n" + RECORDER.format("Hz") + "1  2  Off  Off\n",
            {},
            (2, 35),
        ),
        (
            AMPLIFIER + "1  Oz  1  1 µV  10  100  Off\n" + RECORDER.format("s") + "1  Off  40  50",
            {},
            (0.0159, 40),
        ),
    ],
)
def test_the_tables_of_brainvision(tmp_path, comment, given, expected, newline):
    path = brainvision(tmp_path, VALUES, [("Stimulus", "S  1", 300)])
    path.write_text(f"{path.read_text('utf-8')}\n[Comment]\n{comment}", "utf-8", newline=newline)
    assert band(read(path, **given)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", (0, 0)),
        ("HP:0.1Hz LP:75Hz N:50Hz", (0.1, 75)),
        ("HP: DC; LP: 52 Hz", (0, 52)),
        ("HP:0,5 Hz LP:0.1kHz LP:30.0Hz", (0.5, 30)),
        ("LFF=1 HFF=35", (1, 35)),
        ("TC 0.3 s, low-pass 40 Hz", (0.531, 40)),
        ("BP:3-45Hz", (3, 45)),
        ("HP:NaN LP:NaN Notch:48-52", (0, 0)),
    ],
)
def test_the_prefiltering_of_edf_is_that_of_the_eeg(tmp_path, text, expected):
    own = {"Oz": text, "Airflow": "HP:0.05Hz LP:5Hz", "EMG": "HP:10Hz LP:100Hz"}
    signals = [edfio.EdfSignal(VALUES[:, 0], RATE_HZ, label=key, prefiltering=own[key]) for key in own]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    assert band(read(tmp_path / "a.edf")) == expected


def test_the_filters_that_mne_has_applied(tmp_path):
    assert band(read(mne_file(tmp_path, ".fif"), rate=500)) == (0, 0)
    assert band(read(mne_file(tmp_path, ".fif.gz", mne_raw().filter(0.7, 30, verbose="error")))) == (0.7, 30)


def in_bids(folder, sidecar, channels=""):
    (folder / "task-vep_eeg.json").write_text(json.dumps(sidecar))
    (folder / "sub-1_task-vep_channels.tsv").write_text("name\tlow_cutoff\thigh_cutoff\n" + channels)
    path = brainvision(folder, VALUES, [("Stimulus", "S  1", 300)])
    return read_with_bids(path.rename(folder / "sub-1_task-vep_eeg.vhdr"), {})[0]


@pytest.mark.parametrize(
    ("filters", "channels", "expected"),
    [
        ("n/a", "Oz\t0.0\t125.0\nCz\t5\t20\n", (0, 0)),
        ("n/a", "Oz\t40\t0.1\n", (0.1, 40)),
        ({"Anti-aliasing filter": {"half-amplitude cutoff (Hz)": 60, "Roll-off": "6dB/Octave"}}, "", (0, 60)),
        ({"HighpassFilter": {"CutoffFrequency": [2]}, "LowPass": {"Order": 4, "Hz": "30"}}, "", (2, 30)),
        (
            {"FIR": {"LowCutoff": 1, "HighCutoff": "35 Hz"}, "Notch": {"LowCutoff": 49}},
            "Oz\t3\tn/a\n",
            (3, 35),
        ),
        (
            {"Bandpass": {"Cutoffs": [0.5, 45]}, "Own": {"Description": "Low-pass 30 Hz, order 4"}},
            "",
            (0.5, 30),
        ),
        (
            {"First": {"FilterType": "lowpass", "Cutoff": 25}, "Spatial": {"GradientOrder": "3rd"}},
            "",
            (0, 25),
        ),
    ],
)
def test_the_sidecars_of_bids(tmp_path, filters, channels, expected):
    assert (
        band(in_bids(tmp_path, {"HardwareFilters": "n/a", "SoftwareFilters": filters}, channels)) == expected
    )


@pytest.mark.parametrize(
    ("reference", "expected"), [("CMS/DRL", True), ("Cz", False), ("CMS, then Cz", False)]
)
def test_a_sidecar_says_that_there_is_only_the_common_mode(tmp_path, reference, expected):
    assert in_bids(tmp_path, {"EEGReference": reference}).eeg.stream.unreferenced is expected


def bdf(path, status, label="Oz", transducer="Active Electrode, pin type", prefiltering=""):
    eeg = {"label": label, "transducer_type": transducer, "prefiltering": prefiltering}
    ranges = {"physical_range": WHOLE, "digital_range": WHOLE, "transducer_type": "Triggers and Status"}
    signals = [
        edfio.BdfSignal(VALUES[:, 0], RATE_HZ, physical_dimension="uV", **eeg),
        edfio.BdfSignal(status.astype(float), RATE_HZ * len(status) // len(VALUES), label="Status", **ranges),
    ]
    edfio.Bdf(signals).write(path)
    return path


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ({}, True),
        ({"label": "1-A1", "transducer": ""}, True),
        ({"label": "Oz-CMS"}, True),
        ({"label": "Oz-Fz"}, False),
        ({"prefiltering": "HP: DC; Ref: Cz"}, False),
        ({"transducer": "AgAgCl electrode"}, False),
    ],
)
def test_biosemi_stores_no_reference(tmp_path, header, expected):
    assert read(bdf(tmp_path / "a.bdf", np.zeros(len(VALUES)), **header)).eeg.stream.unreferenced is expected


@pytest.mark.parametrize("times", [1, 4])
@pytest.mark.parametrize("given", [{}, {"trigger": "Status"}])
def test_biosemis_status_is_kept_and_is_no_marker(tmp_path, given, times):
    status = (np.arange(len(VALUES)) // 700 % 2 << 16) + (1 << 20) - (1 << 23)
    status[ROWS[:, None] + np.arange(3)] += 9
    path = bdf(tmp_path / "a.bdf", status.repeat(times))
    np.testing.assert_array_equal(read(path, **given).eeg.values[:, 1], status)
    assert list(assert_p100(path, len(ROWS), **given).status.conditions) == ["9"]


@pytest.mark.parametrize("given", [{}, {"trigger": "Status"}])
def test_a_head_that_is_lost_from_the_start_is_known_by_the_rest_of_the_file(tmp_path, given):
    status = (np.arange(len(VALUES)) > ROWS[3] + 20) << 20
    status[ROWS[:, None] + np.arange(3)] += 9
    assert_p100(bdf(tmp_path / "a.bdf", status), len(ROWS) - 4, **given)
