import numpy as np
import pytest

from streamer.errors import UserError
from tests.support.sample_files import assert_p100, brainvision, events, evoked, read

VALUES, ROWS, _ = evoked(15)
MARKERS = [("Stimulus", "S  1", row) for row in ROWS]


def check(path):
    recording = read(path)
    np.testing.assert_allclose(recording.eeg.values, VALUES[:, : recording.eeg.values.shape[1]], atol=1e-5)
    assert events(recording) == [(row, "Stimulus/S  1") for row in ROWS]
    return recording.warnings


@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_files_that_were_renamed_together(tmp_path, case):
    brainvision(tmp_path, VALUES, MARKERS)
    for path in list(tmp_path.iterdir()):
        path.rename(tmp_path / case(f"besuch ä{path.suffix}"))
    assert all("is read instead" in text for text in check(tmp_path / case("besuch ä.eeg")))
    assert len(assert_p100(tmp_path / case("besuch ä.vhdr"), len(ROWS)).status.warnings) == 2


def test_a_copy_that_still_names_the_original_says_so(tmp_path):
    for suffix in (".vhdr", ".eeg"):
        (tmp_path / f"b{suffix}").write_bytes(
            brainvision(tmp_path, VALUES, MARKERS).with_suffix(suffix).read_bytes()
        )
    assert check(tmp_path / "b.vhdr") == ["'b.vhdr' names 'a.eeg', so that is read and not 'b.eeg'."]


@pytest.mark.parametrize("named", [r"C:\\Data\\a.eeg", "A.EEG", "$b.eeg"])
def test_other_ways_to_name_the_data(tmp_path, named):
    path = brainvision(tmp_path, VALUES, MARKERS)
    path.write_text(path.read_text("utf-8").replace("a.eeg", named), "cp1252")
    assert check(path) == []


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_header_and_markers_that_an_editor_saved(tmp_path, encoding, newline):
    path = brainvision(tmp_path, VALUES, MARKERS, more="Codepage=ANSI")
    for each in (path, path.with_suffix(".vmrk")):
        text = each.read_text("utf-8").replace("[Marker", "[Common Infos]\nCodepage=ANSI\n[Marker")
        each.write_text(text.replace("S  1", "grün +60’"), encoding, newline=newline)
    recording = read(path)
    assert events(recording) == [(row, "Stimulus/grün +60’") for row in ROWS]
    np.testing.assert_allclose(recording.eeg.values, VALUES, atol=1e-5)


def as_text(folder, channels, by_channel, decimal, named=True, stated=None):
    lines = [[f"{value:.3f}".replace(".", decimal) for value in row] for row in VALUES[:, :channels]]
    lines = [["Oz", "Cz"][:channels]] * named + lines
    text = "".join("  ".join(line) + "\r\n" for line in (zip(*lines, strict=True) if by_channel else lines))
    entries = (
        f"DataFormat=ASCII\nDataOrientation={'VECTORIZED' if by_channel else 'MULTIPLEXED'}\n"
        f"DataPoints={len(VALUES)}\n[ASCII Infos]\n"
        + (stated or f"DecimalSymbol={decimal}\nSkip{'Columns' if by_channel else 'Lines'}={int(named)}")
    )
    path = brainvision(folder, VALUES[:, :channels], MARKERS, layout=entries)
    path.with_suffix(".eeg").write_bytes(text.encode())
    return path


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("by_channel", [False, True])
@pytest.mark.parametrize(("decimal", "named"), [(".", False), (".", True), (",", False), (",", True)])
def test_text_in_either_orientation_and_decimal_sign(tmp_path, channels, by_channel, decimal, named):
    assert check(as_text(tmp_path, channels, by_channel, decimal, named)) == []


def test_one_channel_with_decimal_commas_gives_its_p100(tmp_path):
    assert_p100(as_text(tmp_path, 1, False, ","), len(ROWS))


@pytest.mark.parametrize("by_channel", [False, True])
@pytest.mark.parametrize(("written", "stated"), [",.", ".,"])
def test_text_that_belies_its_header_is_refused(tmp_path, by_channel, written, stated):
    with pytest.raises(UserError, match=r"(?i)decimal ?s"):
        read(as_text(tmp_path, 2, by_channel, written, False, f"DecimalSymbol={stated}"))


def test_v_amp_has_one_more_channel_than_its_header_says(tmp_path):
    path = brainvision(tmp_path, VALUES, MARKERS)
    np.column_stack([VALUES, np.zeros(len(VALUES))]).astype("<f4").tofile(path.with_suffix(".eeg"))
    path.with_suffix(".vmrk").rename(path.with_suffix(".amrk"))
    path.with_suffix(".ahdr").write_text(path.read_text("utf-8").replace(".vmrk", ".amrk"), "utf-8")
    assert check(path.with_suffix(".ahdr")) == []
