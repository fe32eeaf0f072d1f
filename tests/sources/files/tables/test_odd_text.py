"""Faulty cells and old encodings are named, and never read as something else."""

import pytest

from streamer.errors import UserError
from streamer.settings import Settings
from streamer.sources.files.read import read_recording

ROWS = [f"{i / 250:.3f},{i % 7 + 0.5},{i % 5 + 0.25},{'grün' * (i == 300)}" for i in range(600)]


def load(folder, rows=ROWS, encoding="utf-8", events=None):
    (folder / "a.csv").write_text("\n".join(["time,Oz,Fz,marker", *rows]), encoding=encoding)
    if events:
        (folder / "b.tsv").write_text(events, encoding="utf-8")
    return read_recording(folder / "a.csv", Settings(events_file=events and str(folder / "b.tsv")))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_guessed_encoding_is_said(tmp_path, encoding):
    recording = load(tmp_path, encoding=encoding)
    assert recording.markers.values.tolist() == [["grün"]]
    assert any("save it as UTF-8" in text for text in recording.warnings) == (encoding == "cp1252")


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
