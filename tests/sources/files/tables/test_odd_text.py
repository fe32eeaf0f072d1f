"""Faulty cells are named, and letters are kept in whatever encoding they come."""

import pytest

from streamer.errors import UserError
from streamer.settings import Settings
from streamer.sources.files.read import read_recording
from streamer.text import decode, read_short_text

ROWS = [f"{i / 250:.3f},{i % 7 + 0.5},{i % 5 + 0.25},{'grün' * (i == 300)}" for i in range(600)]


def load(folder, rows=ROWS, encoding="utf-8", events=None):
    (folder / "a.csv").write_text("\n".join(["time,Oz,Fz,marker", *rows]), encoding=encoding)
    if events:
        (folder / "b.tsv").write_bytes(events if isinstance(events, bytes) else events.encode())
    return read_recording(folder / "a.csv", Settings(events_file=events and str(folder / "b.tsv")))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_the_only_umlaut_may_come_late(tmp_path, encoding):
    rows = [f"{i / 250:.3f},{i % 7 + 0.5},{i % 5 + 0.25},{'grün' * (i == 19_900)}" for i in range(20_000)]
    recording = load(tmp_path, rows, encoding)
    assert (recording.markers.values.tolist(), recording.warnings) == ([["grün"]], [])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("label", ["ä", "Ü", "grün", "µV", "1°", "60’", "ÄÖÜ"])
def test_short_labels_keep_their_letters(tmp_path, label, encoding):
    recording = load(tmp_path, events=f"onset\tvalue\n1.5\t{label}\n2\t{label}\n".encode(encoding))
    assert recording.markers.values.tolist() == [[label], [label]]
    assert decode(label.encode(encoding)) == label


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("shift", range(4))
def test_a_long_text_is_never_cut_within_a_letter(tmp_path, encoding, shift):
    text = "a" * shift + "左眼🙂\n" * 20_000
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    assert read_short_text(tmp_path / "a.txt", "file") == text


def test_a_label_in_another_code_page_does_not_cost_the_recording(tmp_path):
    recording = load(tmp_path, events="onset\tvalue\n1.5\t左\n2\tright\n".encode("shift_jis"))
    assert recording.markers.values[1, 0] == "right"


def test_a_faulty_first_row_is_not_the_header(tmp_path):
    recording = load(tmp_path, ["about " + ROWS[0], *ROWS[1:]])
    assert [channel.label for channel in recording.eeg.stream.channels] == ["Oz", "Fz"]
    assert "from line 2 on" in recording.warnings[0]


def test_signals_that_are_no_numbers_show_a_cell(tmp_path):
    with pytest.raises(UserError, match=r"'1\.5 V' is not a number"):
        load(tmp_path, [f"{i / 250:.3f},1.5 V,2.5 V," for i in range(600)])


def test_the_first_event_may_be_faulty_or_in_full_width(tmp_path):
    assert load(tmp_path, events="onset\tvalue\n１．５\ta\n2\tb").markers.stamps == pytest.approx([1.5, 2])
    recording = load(tmp_path, events="onset\tvalue\nabout 1.5\ta\n2\tb")
    assert recording.markers.stamps == pytest.approx([2])
    assert "from line 2 on" in recording.warnings[0]
