import mne
import numpy as np
import pytest

from streamer.amplifiers.labels import microvolts_per_unit
from streamer.errors import UserError
from tests.support.sample_files import RATE_HZ, assert_p100, events, evoked, mne_file, mne_raw, read

VALUES, ROWS, CODES = evoked()
SUFFIXES = [".vhdr", ".edf", ".bdf", ".fif", ".fif.gz", ".set"]


def microvolts(recording):
    channels = recording.eeg.stream.channels[:2]
    return recording.eeg.values[:, :2] * [microvolts_per_unit(channel.unit) for channel in channels]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_samples_units_and_markers_come_back(tmp_path, suffix, capfd):
    path = mne_file(tmp_path, suffix)
    capfd.readouterr()
    recording = read(path)
    assert capfd.readouterr().out == ""
    np.testing.assert_allclose(microvolts(recording), VALUES, atol=2e-3)
    np.testing.assert_allclose(recording.markers.stamps, ROWS / RATE_HZ, atol=1e-5)
    assert [label[-1] for _, label in events(recording)] == [str(code) for code in CODES]
    assert (recording.eeg.stream.rate_hz, recording.warnings) == (RATE_HZ, [])


@pytest.mark.parametrize("dated", [False, True])
def test_a_cropped_fif_keeps_its_markers_in_place(tmp_path, dated):
    raw = mne_raw(dated=dated).crop(0.8)
    assert [row for row, _ in events(read(mne_file(tmp_path, ".fif", raw)))] == list(ROWS - 200)


def with_trigger(levels):
    info = mne.create_info(["Oz", "STI 014"], RATE_HZ, ["eeg", "stim"])
    return mne.io.RawArray([VALUES[:, 0] * 1e-6, levels], info, verbose="error")


def test_without_annotations_the_trigger_channel_gives_the_markers(tmp_path):
    levels = np.zeros(len(VALUES))
    levels[:5], levels[300:305], levels[305:400], levels[500], levels[-1] = 9, 1, 2, 3, 4
    levels[700:706] = 16, 17, 0, 17, 17, 17
    found = events(read(mne_file(tmp_path, ".fif", with_trigger(levels))))
    assert found == [(300, "1"), (305, "2"), (500, "3"), (700, "17"), (703, "17"), (len(VALUES) - 1, "4")]


@pytest.mark.parametrize(
    ("idle", "event"), [(0xFF00, "202"), (0xFF00, "65482"), (0x0F00, "202"), (0x8000, "202")]
)
def test_biosemi_inputs_that_idle_high_need_no_mask(tmp_path, idle, event):
    import edfio

    # Above the sixteen inputs, the amplifier's own status changes as it likes.
    status = idle + (np.arange(len(VALUES)) // 700 % 2 << 16) + (1 << 20)
    status[ROWS[:, None] + np.arange(3)] += 202
    whole = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(VALUES[:, 0], RATE_HZ, label="Oz", physical_dimension="uV"),
        edfio.BdfSignal(
            status.astype(float), RATE_HZ, label="Status", physical_range=whole, digital_range=whole
        ),
    ]
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    assert_p100(tmp_path / "a.bdf", len(ROWS), event=(event,))


def test_joins_and_bad_spans_become_gaps_and_not_conditions(tmp_path):
    raw = mne_raw()
    raw.annotations.append([4.0, 8.0], [0.0, 1.0], ["boundary", "BAD_blink"])
    recording = read(mne_file(tmp_path, ".fif", raw))
    stamps = recording.eeg.stamps
    np.testing.assert_allclose(stamps[np.flatnonzero(np.diff(stamps) > 0.005)], [3.972, 7.996])
    np.testing.assert_allclose(recording.markers.stamps, ROWS / RATE_HZ, atol=1e-5)
    assert len(recording.warnings) == 2


def test_a_discontinuous_edf_keeps_markers_with_their_samples(tmp_path):
    raw = mne_raw().set_annotations(mne.Annotations([1.0, 11.2], 0, ["early", "late"]))
    path = mne_file(tmp_path, ".edf", raw)
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+11.2", b"+41.2")
    path.write_bytes(data.replace(b"+10\x14\x14", b"+40\x14\x14").replace(b"+11\x14\x14", b"+41\x14\x14"))
    recording = read(path)
    assert events(recording) == [(250, "early"), (2800, "late")]
    assert recording.eeg.stamps[2500] == 40
    assert "interrupted 1 time" in recording.warnings[0]


def test_edf_annotations_in_a_windows_code_page(tmp_path):
    path = mne_file(tmp_path, ".edf", mne_raw().set_annotations(mne.Annotations([1.0], 0, ["grXn"])))
    path.write_bytes(path.read_bytes().replace(b"grXn", b"gr\xfcn"))
    assert events(read(path)) == [(250, "grün")]


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_an_edf_that_was_never_closed_gives_its_whole_records(tmp_path, suffix):
    path = mne_file(tmp_path, suffix)
    path.write_bytes(path.read_bytes()[:-700])
    recording = read(path)
    np.testing.assert_allclose(microvolts(recording), VALUES[:-RATE_HZ], atol=2e-3)
    assert "cut short" in recording.warnings[0]


def test_brainvision_opens_by_any_of_its_files(tmp_path):
    path = mne_file(tmp_path, ".vhdr")
    assert events(read(path.with_suffix(".eeg"))) == events(read(path.with_suffix(".vmrk")))


@pytest.mark.parametrize("part", [".eeg", ".vmrk"])
def test_a_missing_part_of_brainvision_is_named(tmp_path, part):
    path = mne_file(tmp_path, ".vhdr")
    path.with_suffix(part).unlink()
    with pytest.raises(UserError, match=rf"a_raw\{part}"):
        read(path)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".xdf"])
@pytest.mark.parametrize(
    "content", [b"Not a recording.\n" * 200, np.random.default_rng(0).bytes(5000)], ids="ab"
)
def test_a_file_that_is_not_what_its_name_says_is_refused(tmp_path, suffix, content):
    (tmp_path / f"a{suffix}").write_bytes(content)
    with pytest.raises(UserError, match=rf"a\{suffix}"):
        read(tmp_path / f"a{suffix}")


def test_a_bdf_named_edf_is_not_read_as_noise(tmp_path):
    path = mne_file(tmp_path, ".bdf").rename(tmp_path / "b.edf")
    with pytest.raises(UserError, match="holds BDF data"):
        read(path)


def test_a_missing_file_a_folder_and_an_unknown_format(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(b"PK")
    for name, cause in (("b.edf", "does not exist"), (".", "is a folder"), ("a.xlsx", r"Readable: \.xdf")):
        with pytest.raises(UserError, match=cause):
            read(tmp_path / name)
