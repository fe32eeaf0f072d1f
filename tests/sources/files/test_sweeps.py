"""Sweeps that are already cut give what the recording gives."""

import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from streamer.errors import UserError
from streamer.settings import Settings
from streamer.sources.files.read import recording_from_mne
from tests.support import signals
from tests.support.sample_files import (
    P100_MS,
    RATE_HZ,
    analysed,
    assert_p100,
    brainvision,
    events,
    evoked,
    mne_file,
    mne_raw,
    read,
)

VALUES, ROWS, CODES = evoked(15)
# Far apart, so that a window or a filter that reached across a join would show.
SWEEPS = VALUES[ROWS[:, None] + np.arange(-25, 100)] + 900 * np.arange(len(ROWS))[:, None, None]


def epochs():
    marks = np.column_stack([ROWS, 0 * ROWS, CODES])
    info = mne.create_info(["Oz", "Cz"], RATE_HZ, "eeg")
    return mne.EpochsArray(
        SWEEPS.transpose(0, 2, 1) * 1e-6, info, marks, -0.1, {"left": 1, "right": 2}, verbose="error"
    )


def table(
    folder,
    first_ms=-100,
    last_ms=396,
    rate_hz=RATE_HZ,
    time="Time (ms)",
    names="Trial {} (uV)",
    transposed=False,
):
    times_ms = np.arange(first_ms, last_ms + 1e-6, 1000 / rate_hz)
    noise = np.random.default_rng(1).normal(0, 0.2, (24, len(times_ms)))
    sweeps = signals.evoked(times_ms / 1000, [0.0], P100_MS) + noise
    columns = [[names.format(n + 1, "LR"[n % 2]), *sweep.round(2)] for n, sweep in enumerate(sweeps)]
    if time:
        columns.insert(0, [time, *(times_ms.round(2) / (1000 if time == "t" else 1))])
    lines = columns if transposed else zip(*columns, strict=True)
    (folder / "sweeps.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return folder / "sweeps.csv"


@pytest.mark.parametrize("name", ["visit-epo.fif", "visit_epo.fif.gz", "visit.fif", "visit.set"])
def test_epochs_of_mne_and_eeglab(tmp_path, name):
    (epochs().export if name.endswith(".set") else epochs().save)(tmp_path / name, verbose="error")
    assert [label for _, label in events(read(tmp_path / name))] == [
        ("left", "right")[code - 1] for code in CODES
    ]
    snapshot = assert_p100(tmp_path / name, len(ROWS), event=("all=*",))
    assert snapshot.averages[0].t0_ms == -100
    assert snapshot.status.warnings == [
        "The sweeps run from -100 to 396 ms, so they are analysed with --pre-ms 100."
    ]


def test_an_eeglab_epoch_is_named_by_its_event_at_time_0(tmp_path):
    epochs().export(tmp_path / "a.set", verbose="error")
    content = {key: value for key, value in loadmat(tmp_path / "a.set").items() if key[0] != "_"}
    for index, epoch in enumerate(content["epoch"].flat):
        epoch["eventtype"] = np.array([f"key{index % 3}", "flash"], object)
        epoch["eventlatency"] = np.array([-40.0, 0.0], object)
    content["event"] = np.repeat(content["event"], 2)
    savemat(tmp_path / "a.set", content)
    assert {label for _, label in events(read(tmp_path / "a.set"))} == {"flash"}


def test_raw_and_epochs_in_memory():
    raw = mne_raw(15)
    lazy = mne.Epochs(raw, tmin=-0.05, tmax=0.3, baseline=None, verbose="error")
    for instance in (raw, lazy, epochs()):
        assert_p100(recording_from_mne(instance, Settings()), len(ROWS), event=("all=*",))
    assert not lazy.preload


@pytest.mark.parametrize("marked", ["New Segment,Time 0,Stimulus", "New Segment,Time 0", "Stimulus"])
def test_segmented_brainvision(tmp_path, marked):
    places = {"New Segment": ("", 0), "Time 0": ("", 25), "Stimulus": ("S  1", 25)}
    markers = [
        (kind, places[kind][0], 125 * n + places[kind][1])
        for n in range(len(ROWS))
        for kind in marked.split(",")
    ]
    markers += [("Response", "R  1", 90), ("Bad Interval", "Userdefined", 300)]
    more = "SegmentationType=MARKERBASED\nSegmentDataPoints=125"
    snapshot = assert_p100(brainvision(tmp_path, SWEEPS.reshape(-1, 2), markers, more), len(ROWS) - 1)
    assert snapshot.averages[0].condition == ("Stimulus/S  1" if "Stimulus" in marked else "sweep")
    assert "Left out 1 sweep that the file marks as bad." in snapshot.status.warnings


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"transposed": True},
        {"transposed": True, "time": "trial", "names": "{}"},
        {"transposed": True, "names": "flash"},
        {"time": "t", "names": "{}"},
        {"first_ms": -26 / 0.256, "rate_hz": 256},
        {"first_ms": -54, "last_ms": 250, "rate_hz": 1000},
        {"first_ms": -150.3, "rate_hz": 2048},
        {"first_ms": -500, "last_ms": 1500},
        {"first_ms": -20, "last_ms": 300, "rate_hz": 600},
        {"first_ms": 0, "last_ms": 300},
        {"first_ms": 1, "last_ms": 250, "rate_hz": 1000},
    ],
    ids=str,
)
def test_a_table_of_sweeps(tmp_path, form):
    snapshot = assert_p100(table(tmp_path, **form), 24, sweeps=True)
    first_ms, said = form.get("first_ms", -100), " ".join(snapshot.status.warnings)
    assert min(first_ms, 0) - 1e-3 <= snapshot.averages[0].t0_ms <= max(first_ms, -333) + 4
    assert ("kltm, ssa1, ssa2 and ssm" in said) == (first_ms > -50)
    assert "refused" not in said


def test_short_sweeps_narrow_the_peak_window_and_a_delay_moves_them(tmp_path):
    snapshot = analysed(table(tmp_path, last_ms=172), sweeps=True)
    assert "--pre-ms 100 --post-ms 172 --peak-window 80 172" in snapshot.status.warnings[0]
    assert snapshot.averages[0].k == 24
    assert_p100(table(tmp_path, last_ms=320), 24, P100_MS - 12, sweeps=True, delay_ms=12)


def test_names_tell_conditions_and_an_average_is_no_sweep(tmp_path):
    path = table(tmp_path, names="{1} {0}")
    path.write_text(path.read_text().replace("R 24", "Average"))
    recording = read(path, sweeps=True)
    assert "".join(label for _, label in events(recording)) == "LR" * 11 + "L"
    assert "Left out 'Average'" in recording.warnings[0]


def test_without_a_time_column_the_user_says_where_the_stimulus_is(tmp_path):
    assert_p100(table(tmp_path, time=None), 24, sweeps=True, rate=RATE_HZ, pre_ms=100)
    with pytest.raises(UserError, match="--pre-ms"):
        read(tmp_path / "sweeps.csv", sweeps=True, rate=RATE_HZ)


@pytest.mark.parametrize(
    ("form", "given", "cause"),
    [
        ({}, {"sweeps": False}, "If the columns are sweeps, give --sweeps"),
        ({}, {"pre_ms": 200}, "from -100 to 396 ms, so --pre-ms cannot be 200"),
        ({"last_ms": 200}, {"peak_window": (80, 250)}, "--peak-window cannot reach 250"),
        ({"last_ms": 80}, {}, "must cover 0 to 100 ms"),
        ({"first_ms": 40}, {}, "must include the stimulus"),
        ({}, {"events_file": "a.tsv"}, "leave out --events-file"),
    ],
)
def test_what_does_not_fit_the_sweeps_is_refused(tmp_path, form, given, cause):
    with pytest.raises(UserError, match=cause):
        analysed(table(tmp_path, **form), **{"sweeps": True} | given)


def test_an_average_and_a_continuous_recording_are_no_sweeps(tmp_path):
    epochs().average().save(tmp_path / "a-ave.fif", verbose="error")
    with pytest.raises(UserError, match="holds only averages"):
        read(tmp_path / "a-ave.fif")
    with pytest.raises(UserError, match="leave out --sweeps"):
        read(mne_file(tmp_path, ".fif"), sweeps=True)


def test_a_session_made_of_sweeps_gives_the_same_again(tmp_path):
    first = analysed(table(tmp_path, last_ms=300), sweeps=True, out=str(tmp_path / "session"))
    again = analysed(tmp_path / "session")
    assert (again.averages[0].channels, again.status.warnings) == (
        first.averages[0].channels,
        first.status.warnings,
    )
