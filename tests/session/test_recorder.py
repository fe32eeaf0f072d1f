"""The session folder, written and read back without the engine. pyxdf is the independent reader."""

import json
import logging
import os
from datetime import datetime

import msgspec
import numpy as np
import pytest
import pyxdf
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.amplifiers.profiles import read_profile, shipped_profiles
from streamer.errors import UserError
from streamer.inputs import Action, Channel, Chunk, ClockOffset, Connected, Lost, Stream
from streamer.messages import Status, encode
from streamer.session import recorder as recorder_module
from streamer.session import schema
from streamer.session.folder import NewFolder
from streamer.session.playback import Playback
from streamer.session.recorder import Recorder
from streamer.settings import Settings
from streamer.sources.files.formats import xdf_chunks

EEG = Stream(
    name="amp", type="EEG", rate_hz=100, channels=(Channel("Oz", "uV"), Channel("Cz")), format="float32"
)
MARKERS = Stream(name="rig", type="Markers", channels=(Channel(),), format="string")


def begin(folder, values=None, profile=None):
    recorder = Recorder(folder and str(folder), session_id="s", source="lsl", live=True, given=values or {})
    recorder.describe(Settings(**(profile.settings if profile else {}) | (values or {})), profile)
    return recorder


def eeg(start, count):
    index = np.arange(start, start + count)
    return Chunk("eeg", np.stack([index, -index], axis=1).astype(np.float32), 5 + index / 100)


def marker(label, stamp_s):
    return Chunk("markers", np.array([[label]], object), np.array([stamp_s]))


def flat(items):
    """Inputs sample by sample, since chunks may be joined."""
    rows = []
    for item in items:
        if isinstance(item, Chunk):
            rows += [
                (item.role, row, stamp) for row, stamp in zip(item.values.tolist(), item.stamps, strict=True)
            ]
        elif isinstance(item, Connected):
            rows.append((item.role, msgspec.structs.replace(item.stream, xml="")))
        else:
            rows.append(item)
    return rows


def record(folder, items):
    recorder = begin(folder)
    for item in items:
        recorder.add_input(item)
    recorder.close()


STORY = [
    Connected("eeg", EEG),
    Connected("markers", MARKERS),
    ClockOffset("eeg", 5.0, 0.25),
    eeg(0, 7),
    marker(b"left", 5.1),
    Action("label", "eye"),
    eeg(7, 9),
    Lost("eeg"),
    Connected("eeg", EEG),
    marker(b"\xff\x00", 5.2),
    eeg(16, 4),
]

steps = st.one_of(
    st.builds(eeg, st.integers(0, 1000), st.integers(0, 40)),
    st.builds(marker, st.binary(max_size=300), st.floats(0, 2e9)),
    st.builds(ClockOffset, st.sampled_from(["eeg", "markers"]), st.floats(0, 1e6), st.floats(-2e9, 2e9)),
    st.builds(Action, st.sampled_from(["pause", "reset", "label"]), st.none() | st.text(max_size=5)),
    st.sampled_from([Lost("eeg"), Connected("eeg", EEG), Connected("markers", MARKERS), "flush"]),
    st.just(Connected("eeg", msgspec.structs.replace(EEG, rate_hz=200))),
)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(steps, max_size=25))
def test_any_input_comes_back_in_its_order(tmp_path_factory, items):
    recorder = begin(tmp_path_factory.mktemp("session"))
    items = [*STORY[:2], *items]
    for item in items:
        recorder.flush() if item == "flush" else recorder.add_input(item)
    recorder.close()
    playback = Playback(recorder.path)
    assert flat(playback.inputs()) == flat(item for item in items if item != "flush")
    assert playback.warnings == []


@pytest.mark.parametrize("kind", xdf_chunks.NUMBER_TYPES)
def test_pyxdf_reads_every_number_type_and_applies_the_offsets(tmp_path, kind, caplog):
    values = np.arange(-100, 100).reshape(100, 2).astype(xdf_chunks.NUMBER_TYPES[kind])
    stamps = 5 + np.arange(100) / 100
    stream = msgspec.structs.replace(EEG, format=kind)
    offsets = [ClockOffset("eeg", time_s, 2.0) for time_s in (5.0, 6.0)]
    record(tmp_path, [Connected("eeg", stream), *offsets, Chunk("eeg", values, stamps)])
    (read,), _ = pyxdf.load_xdf(tmp_path / schema.RECORDING)
    np.testing.assert_array_equal(read["time_series"], values)
    np.testing.assert_allclose(read["time_stamps"], stamps + 2, atol=1e-6)
    assert read["info"]["desc"][0]["channels"][0]["channel"][0]["label"] == ["Oz"]
    assert read["footer"]["info"]["sample_count"] == ["100"]
    assert not [entry for entry in caplog.records if entry.levelno >= logging.ERROR]


def test_names_stay_text_in_the_header(tmp_path):
    hostile = msgspec.structs.replace(
        MARKERS, name="</name>&\x01é\udcff", xml="<info><name>&#01;</name></info>"
    )
    record(tmp_path, [Connected("markers", hostile), marker("<b>µ", 1.0)])
    (read,), _ = pyxdf.load_xdf(tmp_path / schema.RECORDING, synchronize_clocks=False)
    assert read["info"]["name"] == ["</name>&\ufffdé\ufffd"]
    assert read["time_series"] == [["<b>µ"]]


def test_a_reused_buffer_does_not_change_what_was_added(tmp_path):
    recorder, chunk = begin(tmp_path), eeg(0, 5)
    recorder.add_input(STORY[0])
    recorder.add_input(chunk)
    chunk.values[:] = 0
    recorder.close()
    assert flat(Playback(tmp_path).inputs()) == flat([STORY[0], eeg(0, 5)])


def test_a_recording_cut_at_any_byte_gives_a_true_beginning(tmp_path):
    record(tmp_path, STORY)
    path = tmp_path / schema.RECORDING
    whole, lengths = flat(STORY), set()
    for size in range(path.stat().st_size, -1, -1):
        os.truncate(path, size)
        playback = Playback(tmp_path)
        try:
            read = flat(playback.inputs())
        except UserError as error:
            assert "holds no data" in str(error)
            continue
        assert read == whole[: len(read)]
        assert read == whole or "not closed" in playback.warnings[0]
        lengths.add(len(read))
    assert len(lengths) >= 7


@pytest.mark.parametrize("name", [schema.RECORDING, schema.JOURNAL, schema.MANIFEST])
def test_damage_anywhere_is_never_a_crash(tmp_path, name):
    record(tmp_path, STORY)
    path, rng, noticed = tmp_path / name, np.random.default_rng(1), 0
    whole = path.read_bytes()
    for at in rng.integers(len(whole), size=300):
        path.write_bytes(whole[:at] + rng.bytes(2) + whole[at + 2 :])
        try:
            playback = Playback(tmp_path)
            playback.saved_settings()
            list(playback.inputs())
            noticed += bool(playback.warnings)
        except UserError:
            noticed += 1
    assert noticed


def test_a_torn_last_message_is_left_out_and_a_damaged_one_is_named(tmp_path):
    recorder, statuses = begin(tmp_path), [Status(state="waiting", seq=seq) for seq in range(3)]
    for status in statuses:
        recorder.add_message(encode(status))
    recorder.close()
    path = tmp_path / schema.MESSAGES
    whole = path.read_bytes()
    path.write_bytes(whole[:-9])
    assert list(schema.read_messages(tmp_path)) == statuses[:2]
    path.write_bytes(b"\xef\xbb\xbf" + whole.replace(b"\n", b"\r\n\r\n"))
    assert list(schema.read_messages(tmp_path)) == statuses
    path.write_bytes(whole[9:])
    with pytest.raises(UserError, match=r"Line 1 of .* is damaged"):
        list(schema.read_messages(tmp_path))


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / schema.MANIFEST).write_text(json.dumps({"format": 2, "session": ["changed"]}))
    with pytest.raises(UserError, match=r"format 2.*up to format 1.*newer release"):
        schema.read_manifest(tmp_path)


def test_the_parent_of_sessions_lists_them(tmp_path):
    record(tmp_path / "first", STORY)
    with pytest.raises(UserError, match=r"not a session folder.*first"):
        schema.read_manifest(tmp_path)


def test_a_folder_that_holds_anything_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for out in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(UserError, match="never overwritten"):
            begin(out)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("notes.txt", "mine")]


def test_sessions_of_the_same_second_get_folders_of_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = [NewFolder(None, datetime(2030, 1, 2, 3, 4, 5)) for _ in range(2)]
    assert [folder.path.name for folder in folders] == ["2030-01-02_030405", "2030-01-02_030405-2"]
    for folder in reversed(folders):
        folder.remove()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("profile", shipped_profiles(), ids=lambda profile: profile.name)
def test_the_profile_is_saved_whole(tmp_path, profile):
    begin(tmp_path, {"mu": 3.0}, profile).close()
    assert read_profile(tmp_path / schema.PROFILE) == profile
    assert Playback(tmp_path).saved_settings() == {"mu": 3.0, "device": str(tmp_path / schema.PROFILE)}


def test_a_default_that_has_since_changed_is_reproduced(tmp_path):
    begin(tmp_path).close()
    path = tmp_path / schema.MANIFEST
    manifest = json.loads(path.read_text())
    manifest["settings"]["reject_uv"] = 99
    path.write_text(json.dumps(manifest))
    assert Playback(tmp_path).saved_settings() == {"reject_uv": 99.0, "device": "none"}


def test_a_stuck_disk_ends_the_recording_before_it_fills_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "MAX_BACKLOG_BYTES", 20_000)
    recorder, chunks = begin(tmp_path), [eeg(100 * index, 100) for index in range(50)]
    for item in (STORY[0], *chunks):
        recorder.add_input(item)
    assert recorder.abandoned and recorder.backlog_bytes < 25_000
    recorder.flush()
    recorder.add_input(eeg(9000, 1))
    recorder.close()
    playback = Playback(tmp_path)
    read = flat(playback.inputs())
    assert 500 < len(read) < 2000 and read == flat([STORY[0], *chunks])[: len(read)]
    assert "not closed" in playback.warnings[0]


def test_a_locked_document_stops_no_sample_and_is_stored_once_it_is_free(tmp_path, monkeypatch):
    recorder, path, replace = begin(tmp_path / "s"), tmp_path / "s" / schema.EXAM, os.replace

    def as_on_windows(source, target):
        if str(target) == str(path):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    recorder.add_input(Connected("eeg", EEG))
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", as_on_windows)
        recorder.add_document(schema.EXAM, b"newer")
        recorder.add_input(eeg(0, 100))
        recorder.flush()
        assert flat(Playback(path.parent).inputs())[1:] == flat([eeg(0, 100)])
        assert schema.latest(path).read_bytes() == b"newer"
    recorder.close()
    assert [each.read_bytes() for each in path.parent.glob("exam.json*")] == [b"newer"]
