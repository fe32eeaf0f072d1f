import gzip
import zlib

import numpy as np
import pytest
import pyxdf

from streamer.errors import UserError
from streamer.inputs import Chunk, Connected
from streamer.sources.files import recording as recording_module
from tests.support.sample_files import RATE_HZ, Xdf, events, evoked, evoked_xdf, read

VALUES, ROWS, CODES = evoked()
EVENTS = [(row, str(code)) for row, code in zip(ROWS, CODES, strict=True)]
TIMES_S = np.arange(len(VALUES)) / RATE_HZ


@pytest.fixture
def load(tmp_path):
    def load(xdf, name="a.xdf", **settings):
        (tmp_path / name).write_bytes(bytes(xdf))
        return read(tmp_path / name, **settings)

    return load


def add_eeg(xdf, name, from_s, host="lab", type="EEG"):
    xdf.samples(xdf.stream(name, type, ["Oz", "Cz"], RATE_HZ, "float32", host), VALUES, from_s + TIMES_S)


def test_streams_on_two_clocks_come_out_on_one(load):
    recording = load(evoked_xdf(eeg_from_s=5100.0, markers_from_s=30.0, offsets_s=(-5000.0, 70.0)))
    np.testing.assert_array_equal(recording.eeg.values, VALUES)
    np.testing.assert_allclose(recording.eeg.stamps, 100 + TIMES_S, atol=1e-5)
    np.testing.assert_allclose(recording.markers.stamps, 100 + TIMES_S[ROWS], atol=1e-5)
    assert (events(recording), recording.warnings) == (EVENTS, [])


@pytest.mark.parametrize("restart_s", [0.0, -5000.0, 9000.0])
def test_a_clock_that_drifts_and_restarts_gives_the_true_times_as_in_pyxdf(load, tmp_path, restart_s):
    rng, xdf, true_s = np.random.default_rng(0), Xdf(), np.arange(100.0, 700.0, 5.0)
    xdf.samples(xdf.stream("amp", "EEG", ["Oz"], 100, "int16"), [[0]] * 60_000, [100.0] + [None] * 59_999)
    markers = xdf.stream("rig", "Markers", [""])
    own_s = 5000 + true_s * (1 + 50e-6) + restart_s * (true_s >= 400)
    errors_s = rng.normal(0, 5e-5, len(true_s)) + 0.02 * (np.arange(len(true_s)) % 17 == 3)
    for time_s, offset_s in zip(own_s, true_s - own_s + errors_s, strict=True):
        xdf.offset(markers, time_s, offset_s)
    xdf.samples(markers, [["1"]] * len(own_s), own_s + 1)
    stamps = load(xdf).markers.stamps
    np.testing.assert_allclose(stamps, true_s + 1, atol=1e-4, rtol=0)
    (theirs,), _ = pyxdf.load_xdf(tmp_path / "a.xdf", select_streams=markers)
    np.testing.assert_allclose(stamps, theirs["time_stamps"], atol=1e-6, rtol=0)


@pytest.mark.parametrize(("jump_s", "count"), [(7.5e5, len(ROWS)), (0.0, len(ROWS) + 1)])
def test_a_marker_beyond_the_footers_count_is_false_only_beside_a_wild_offset(load, jump_s, count):
    xdf = evoked_xdf()
    xdf.samples(2, [["1"]], [111.5])
    xdf.offset(2, 112 + jump_s, -jump_s)
    xdf.footer(2, len(ROWS))
    assert events(load(xdf)) == [*EVENTS, (2875, "1")][:count]


def test_a_stamp_that_is_left_out_follows_from_the_chunk_before(load):
    xdf = Xdf()
    eeg = xdf.stream("amp", "EEG", ["Oz", "Cz"], RATE_HZ, "double64")
    xdf.samples(eeg, VALUES[:1000], 100 + TIMES_S[:1000])
    xdf.samples(eeg, VALUES[1000:], [None] * 2000)
    np.testing.assert_allclose(load(xdf).eeg.stamps, 100 + TIMES_S, atol=1e-6, rtol=0)


def test_inputs_hold_every_sample_once_and_each_marker_before_its_data(load):
    inputs = list(load(evoked_xdf()).inputs())
    assert [item.role for item in inputs[:2] if isinstance(item, Connected)] == ["eeg", "markers"]
    newest_s, eeg = 0.0, []
    for item in inputs[2:]:
        assert isinstance(item, Chunk)
        assert item.stamps[0] > newest_s
        if item.role == "eeg":
            newest_s = item.stamps[-1]
            eeg.append(item.values)
    np.testing.assert_array_equal(np.concatenate(eeg), VALUES)


def test_a_long_recording_is_paged_from_disk(load, monkeypatch):
    monkeypatch.setattr(recording_module, "MAX_BYTES_IN_MEMORY", 1000)
    values = load(evoked_xdf()).eeg.values
    assert isinstance(values, np.memmap)
    np.testing.assert_array_equal(values, VALUES)


def test_a_file_cut_anywhere_gives_its_whole_chunks(load):
    xdf = evoked_xdf()
    whole, ends = bytes(xdf), 4 + np.cumsum([len(chunk) for chunk in xdf.chunks])
    eeg_ends = ends[6::5]
    cuts = [
        *np.random.default_rng(0).integers(eeg_ends[0], len(whole), 25),
        *range(ends[25] - 2, ends[25] + 18),
    ]
    for cut in cuts:
        recording = load(whole[:cut])
        np.testing.assert_array_equal(recording.eeg.values, VALUES[: RATE_HZ * np.sum(eeg_ends <= cut)])
        assert any("cut short" in warning for warning in recording.warnings) == (cut not in ends)
    for cut in range(1, eeg_ends[0], 97):
        with pytest.raises(UserError, match=r"not an XDF file|no EEG stream with samples"):
            load(whole[:cut])


def test_zeros_after_a_power_cut_are_no_data(load):
    assert events(load(bytes(evoked_xdf()) + bytes(4096))) == EVENTS


def test_reading_goes_on_after_damage(load):
    xdf = evoked_xdf()
    xdf.chunks[26] = b"\x07" + xdf.chunks[26][1:]
    recording = load(xdf)
    np.testing.assert_array_equal(recording.eeg.values, np.delete(VALUES, np.s_[1000:1250], axis=0))
    assert "damaged in 1 place" in recording.warnings[0]
    assert "1 gap, 1.000 s" in recording.warnings[1]


def test_a_chunk_with_junk_in_it_is_left_out(load):
    xdf = evoked_xdf()
    xdf.chunks[26] = xdf.chunks[26][:500] + b"\xff" * 100 + xdf.chunks[26][600:]
    recording = load(xdf)
    np.testing.assert_array_equal(recording.eeg.values, np.delete(VALUES, np.s_[1000:1250], axis=0))
    assert recording.warnings[0] == "Left out 250 damaged samples of 'amp'."


@pytest.mark.parametrize("seed", range(40))
def test_flipped_bytes_never_crash_the_reader(load, seed):
    rng = np.random.default_rng(seed)
    xdf = evoked_xdf(4)
    for index in rng.integers(0, len(xdf.chunks), 3):
        chunk = bytearray(xdf.chunks[index])
        chunk[rng.integers(0, min(len(chunk), 25))] = rng.integers(0, 256)
        xdf.chunks[index] = bytes(chunk)
    try:
        recording = load(xdf)
    except UserError as error:
        assert str(error).endswith(".")
    else:
        assert np.all(np.diff(recording.eeg.stamps) > 0)


@pytest.mark.parametrize(
    "pack", [gzip.compress, zlib.compress, lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:])]
)
def test_compressed_files_whole_and_cut(load, pack):
    packed = pack(bytes(evoked_xdf()))
    assert load(packed, "a.xdfz").warnings == []
    assert events(load(packed, "a.xdfz")) == EVENTS
    values = load(packed[: len(packed) // 2], "a.xdf.gz").eeg.values
    assert len(values) >= 4 * RATE_HZ
    np.testing.assert_array_equal(values, VALUES[: len(values)])


def test_two_amplifiers_are_listed_and_neither_is_chosen(load):
    xdf = evoked_xdf()
    add_eeg(xdf, "amp", 100.0, host="office")
    with pytest.raises(UserError, match=r"2 EEG streams.*host 'lab'.*host 'office'.*--eeg"):
        load(xdf)
    assert load(xdf, eeg="amp@office").eeg.stream.hostname == "office"
    with pytest.raises(UserError, match=r"no EEG stream named 'emp'. It has: 'amp'"):
        load(xdf, eeg="emp")
    with pytest.raises(UserError, match="holds text"):
        load(xdf, eeg="rig")


def test_a_restarted_amplifier_is_one_recording_but_a_twin_is_not(load):
    restarted, twins = evoked_xdf(), evoked_xdf()
    for xdf, from_s in ((restarted, 120.0), (twins, 105.0)):
        xdf.samples(xdf.stream("amp", "EEG", ["Oz", "Cz"], RATE_HZ, "double64"), VALUES, from_s + TIMES_S)
    assert len(load(restarted).eeg.values) == 2 * len(VALUES)
    with pytest.raises(UserError, match="source id '#3'"):
        load(twins)
    assert load(twins, eeg="#3").eeg.stamps[0] == pytest.approx(105)


def test_markers_keep_their_stamps_whatever_rate_they_declare(load):
    xdf = Xdf()
    add_eeg(xdf, "amp", 100.0)
    stamps = [101.0, 101.3, 104.71, 105.0]
    xdf.samples(xdf.stream("rig", "Markers", [""], 10_000, "int32"), [[1], [2], [1], [2]], stamps)
    assert load(xdf).markers.stamps.tolist() == stamps


def test_a_marker_in_a_windows_code_page_loses_nothing(load):
    xdf = Xdf()
    add_eeg(xdf, "amp", 100.0)
    texts = [["groß".encode("cp1252")], ["grün".encode("cp1252")], ["grün".encode()]]
    xdf.samples(xdf.stream("rig", "Markers", [""]), texts, [101.0, 102.0, 103.0])
    assert events(load(xdf)) == [(250, "groß"), (500, "grün"), (750, "grün")]


def test_a_light_sensor_in_its_own_stream(load):
    xdf = evoked_xdf()
    add_eeg(xdf, "diode", 100.0, type="Data")
    recording = load(xdf, photodiode="1", photodiode_stream="diode")
    assert (recording.eeg.stream.name, recording.photodiode.stream.name) == ("amp", "diode")


def test_unix_time_on_both_streams_needs_no_conversion(load):
    assert events(load(evoked_xdf(eeg_from_s=1.7e9, markers_from_s=1.7e9))) == EVENTS


def test_unix_time_on_one_stream_is_converted_by_a_channel_that_holds_it(load):
    xdf = Xdf()
    eeg = xdf.stream("amp", "EEG", ["Timestamp", "Oz"], RATE_HZ, "double64")
    xdf.samples(eeg, np.column_stack([1.7e9 + TIMES_S, VALUES[:, 0]]), 100 + TIMES_S)
    xdf.samples(xdf.stream("rig", "Markers", [""]), CODES[:, None], 1.7e9 + TIMES_S[ROWS])
    recording = load(xdf)
    assert events(recording) == EVENTS
    assert "'rig' is stamped in Unix time" in recording.warnings[0]


@pytest.mark.parametrize(
    ("from_s", "cause"),
    [(1.7e9, "'rig' is stamped in Unix time and 'amp' in LSL"), (9000.0, "another clock")],
)
def test_clocks_that_nothing_relates_get_a_diagnosis(load, from_s, cause):
    with pytest.raises(UserError, match=cause):
        load(evoked_xdf(markers_from_s=from_s))
