import mne
import numpy as np
import pytest

from streamer.errors import UserError
from tests.support.sample_files import RATE_HZ, Xdf, assert_p100, events, evoked, read

BIDS = "onset\tduration\ttrial_type\tvalue\n1.0\tn/a\tlinks ä\t1\n1.504\t0.1\tright\t2\n3.0\tn/a\tn/a\t7\n"
EVENTS = [(250, "links ä"), (376, "right"), (750, "7")]


@pytest.fixture
def recording(tmp_path):
    """Four seconds whose clock starts at 500 s."""
    path = tmp_path / "sub-01_eeg.csv"
    path.write_text("time,Oz\n" + "".join(f"{500 + row / 250:.3f},{row % 7}\n" for row in range(1000)))
    return path


@pytest.fixture
def load(recording):
    def load(content, **settings):
        path = recording.with_name("stimuli.tsv")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(recording, events_file=str(path), **settings)

    return load


FORMS = {
    "bids": BIDS,
    **{name: BIDS.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")},
    "crlf and blank rows": BIDS.replace("\n", "\r\n\t\t\t\r\n"),
    "commas": BIDS.replace("\t", ","),
    "decimal commas": BIDS.replace("\t", ";").replace(".", ","),
    "headings": BIDS.replace("onset", "Onset (s)").replace("trial_type", "Trial Type"),
    "title": "Run 2\n\n" + BIDS,
    "title with the word": "Time,12:30\n" + BIDS.replace("\t", ","),
    "units row": "onset;label\nms;\n1000;links ä\n1504;right\n3000;7\n",
    "unsorted": "onset,value\n3,7\n1,links ä\n1.504,right\n",
    "label first": "label,onset\nlinks ä,1\nright,1.504\n7,3\n",
    "milliseconds": "onset_ms,label\n1000,links ä\n1504,right\n3000,7\n",
    "samples": "sample,label\n250,links ä\n376,right\n750,7\n",
    "the recording's stamps": "timestamp,marker\n501,links ä\n501.504,right\n503,7\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_to_save_the_events_reads_the_same(load, form):
    recording = load(FORMS[form])
    assert (events(recording), recording.warnings) == (EVENTS, [])


def test_another_column_can_give_the_labels(load):
    assert [label for _, label in events(load(BIDS, markers="Value"))] == ["1", "2", "7"]


def test_a_column_that_might_hold_labels_is_pointed_out(load):
    assert "--markers takes their labels from one of 'Auge'" in load("onset,Auge\n1,L\n2,R\n").warnings[0]


def test_onsets_alone_are_one_condition_and_stay_between_samples(load):
    markers = load("onset\n1.0015\n").markers
    assert markers.values.tolist() == [["event"]]
    assert markers.stamps[0] == pytest.approx(501.0015, abs=1e-9)


@pytest.mark.parametrize("row", [1, 2, 4])
def test_an_event_without_an_onset_is_counted_wherever_it_stands(load, row):
    lines = BIDS.splitlines(keepends=True)
    lines.insert(row, "n/a\tn/a\tlost\tn/a\n")
    recording = load("".join(lines))
    assert events(recording) == EVENTS
    assert "Left out 1 " in recording.warnings[0]


def test_a_file_beside_the_recording_is_found_by_its_name(recording):
    recording.with_name("sub-01_events.tsv").write_text(BIDS, encoding="utf-8")
    assert events(read(recording)) == EVENTS
    assert "'sub-01_events.tsv'" in read(recording).warnings[0]
    assert read(recording, markers="none").markers is None
    recording.with_name("sub-01_events.csv").write_text(BIDS, encoding="utf-8")
    with pytest.raises(UserError, match="several events files"):
        read(recording)


def test_mne_events_count_from_the_start_of_the_acquisition(tmp_path):
    raw = mne.io.RawArray(np.zeros((1, 1000)), mne.create_info(["Oz"], 250, "eeg"), 4000, verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    mne.write_events(tmp_path / "a-eve.fif", np.array([[4250, 0, 3], [4700, 0, 12]]), verbose="error")
    assert events(read(tmp_path / "a_raw.fif")) == [(250, "3"), (700, "12")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("onset\tvalue\n", "has no events"),
        ("start\tvalue\n1\t2\n", "no header with a column 'onset'.*begins with 'start"),
        ("onset\tvalue\n1000\ta\n3000\tb\n", "another clock, in another unit"),
        ("onset\tvalue\n1,250\ta\n2,500\tb\n", "'2,500' could have a decimal comma"),
    ],
)
def test_bad_events_are_refused_with_the_cause(load, text, cause):
    with pytest.raises(UserError, match=cause):
        load(text)


@pytest.mark.parametrize(("column", "from_s"), [("onset", 0.0), ("timestamp", 100.0 - 0.0335)])
def test_a_declared_lag_concerns_stamps_but_not_onsets_among_the_samples(tmp_path, column, from_s):
    values, rows, _ = evoked()
    xdf, lag = Xdf(), "<synchronization><offset_mean>0.0335</offset_mean></synchronization>"
    stamps = 100.0 + np.arange(len(values)) / RATE_HZ
    xdf.samples(xdf.stream("amp", "EEG", ["Oz", "Cz"], RATE_HZ, "double64", desc=lag), values, stamps)
    (tmp_path / "a.xdf").write_bytes(bytes(xdf))
    (tmp_path / "a_events.tsv").write_text("\n".join([column, *map(str, from_s + rows / RATE_HZ)]))
    assert_p100(tmp_path / "a.xdf", len(rows))
