"""Files that other tools have cut, marked and saved: each kind of trap, in forms that the tests write."""

import re
import shlex
from datetime import timedelta

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

import streamer
from streamer.cli.main import main
from streamer.errors import UserError
from tests.support import signals
from tests.support.processes import RECORDINGS
from tests.support.sample_files import (
    P100_MS,
    RATE_HZ,
    Xdf,
    analysed,
    assert_p100,
    brainvision,
    evoked,
    mne_file,
    mne_raw,
)

VALUES, ROWS, _ = evoked()
ONSETS_S, COUNT, ALL = ROWS / RATE_HZ, len(ROWS), {"event": ("r=*",)}
LAYOUTS = RECORDINGS.parent / "layouts"


def said(snapshot):
    return " ".join(snapshot.status.warnings)


def layouts():
    lines = (LAYOUTS / "README.md").read_text("utf-8").splitlines() if LAYOUTS.is_dir() else []
    found, words = [], ""
    for cells in (line.split(" | ") for line in lines if re.match(r"\| \w+_", line)):
        words = words if cells[1] == "the same" else cells[1].strip("`")
        found.append((cells[0].strip("| "), words))
    return found


@pytest.mark.parametrize(("folder", "words"), layouts())
def test_each_shared_layout_gives_its_trials_and_its_p100(folder, words, monkeypatch, capsys):
    monkeypatch.chdir(LAYOUTS / folder)
    assert main(["analyze", *shlex.split(words), "--jsonl"]) == 0
    status = streamer.messages.decode(capsys.readouterr().out.splitlines()[-1])
    ((counts,), found) = status.conditions.values(), status.findings[0]
    assert counts.accepted == (18 if "invalid" in folder else 24)
    assert found.low < 112 < found.high and ("slow" in folder or abs(found.value - 112) < 1.5)


def edf_with_trigger(path, rate_hz, label="TRIG", late_s=0.0):
    """The trigger comes first. Gives the stimuli, which lie `late_s` after a multiple of 40 ms."""
    onsets_s = 1 + late_s + 0.52 * np.arange(20)
    oz = signals.evoked(np.arange(12 * RATE_HZ) / RATE_HZ, onsets_s, P100_MS) + VALUES[:, 1] / 10
    after_s = np.arange(12 * rate_hz)[:, None] / rate_hz - onsets_s
    codes = 7.0 * ((after_s > -1e-9) & (after_s < 0.06)).any(axis=1)
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    trigger = signal(codes, rate_hz, label=label, physical_range=(0, 255), digital_range=(0, 255))
    kind([trigger, signal(oz, RATE_HZ, label="Oz", physical_dimension="uV")]).write(path)
    return path


@pytest.mark.parametrize(
    ("name", "rate_hz", "label", "late_s", "given"),
    [
        ("a.bdf", 1000, "Status", 0.001, {}),
        ("a.edf", 2000, "Port", 0.0015, {"trigger": "1", "channel": ("2",)}),
        ("a.edf", 225, "TRIG", 0.0, {}),
        ("a.bdf", 50, "Events", 0.0, {"trigger": "events"}),
    ],
)
def test_a_trigger_is_read_at_its_own_rate(tmp_path, name, rate_hz, label, late_s, given):
    path, out = edf_with_trigger(tmp_path / name, rate_hz, label, late_s), str(tmp_path / "session")
    for source, more in ((path, given | {"out": out}), (tmp_path / "session", {})):
        snapshot = assert_p100(source, 20, **more)
        found = snapshot.status.findings[0]
        assert (snapshot.status.rate_hz, found.stimulus) == (250, "7")
        assert (found.high - found.low > 20) == (rate_hz == 50)


@pytest.mark.parametrize(
    ("name", "labels"), [("a.bdf", ["", "", "Status"]), ("a.edf", ["TRIG", "x", "TRIG"])]
)
def test_equal_labels_beside_a_trigger_of_another_rate(tmp_path, name, labels):
    path = edf_with_trigger(tmp_path / name, 500, labels[2])
    file, signal = (edfio.read_bdf, edfio.BdfSignal) if "bdf" in name else (edfio.read_edf, edfio.EdfSignal)
    content = file(path.read_bytes())
    content.append_signals([signal(np.zeros(12 * 125), 125, label=label) for label in labels[:2]])
    content.write(path)
    assert_p100(path, 20, trigger="1")


def test_a_trigger_that_is_too_coarse_is_refused(tmp_path):
    with pytest.raises(UserError, match="only every 40 ms, which is too coarse"):
        analysed(edf_with_trigger(tmp_path / "a.edf", 25))


def bids(root, text, name="sub-1/ses-a/eeg/sub-1_ses-a_task-vep_events.tsv", own_late=0):
    """The recording's own markers are `own_late` samples late, or None for none."""
    folder = root / "sub-1" / "ses-a" / "eeg"
    folder.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text("{}")
    own = [] if own_late is None else [("Stimulus", "S  1", row + own_late) for row in ROWS]
    (root / name).write_text(text, "utf-8")
    return brainvision(folder, VALUES, own).rename(folder / "sub-1_ses-a_task-vep_eeg.vhdr")


def table(header, row):
    return "\n".join([header, *(row.format(s=at / RATE_HZ, n=at, one=at + 1, ms=4 * at) for at in ROWS), ""])


EXACT = table("onset\tduration\ttrial_type", "{s:.3f}\t0\tr")
JITTERED_S = 1 + np.cumsum(np.random.default_rng(0).uniform(0.35, 0.75, 16))


@pytest.mark.parametrize(
    ("text", "own_late", "warning"),
    [
        (table("onset\ttrial_type\tsample", "{s:.0f}\tr\t{n}"), None, "rounded by up to"),
        (table("onset\ttrial_type\tsample", "{s:.2f}\tr\t{one}"), 0, "rounded by up to"),
        (table("onset\ttrial_type\tsample", "{s:.1E}\tr\t{n}"), None, "rounded by up to"),
        (table("ONSET\tTrial Type\tSample", "{s:.2g}\tr\t{n}"), None, "rounded by up to"),
        ("onset\tduration\n", 0, "has no events, so the recording's own"),
        (table("onset\tsample\tvalue", "{s:.1f}\t{n}\tr") + "inf\t1\tbad\n", None, "rounded by up to"),
        (table("onset\ttrial_type\tsample", "n/a\tr\t{n}"), 7, "28 ms before"),
        (table("onset\ttrial_type\tsample", "{s:.3f}\tr\t{ms}"), 0, "onsets and samples disagree"),
        (table("onset\ttrial_type", "{s:.1f}\tr"), 0, "recording's own markers count"),
        (table("onset\ttrial_type", "{s:.0f}\tr"), 0, "recording's own markers count"),
        (table("onset\ttrial_type", "{s:.0f}.0\tr"), 0, "recording's own markers count"),
        (table("onset\trt\ttrial_type\tlatency", "{s:.0f}\t{ms}\tr\t{n}"), None, "rounded by up to"),
        (table("onset\ttrial_type\tbegsample", "{s:.0f}.000\tr\t{one}"), 0, "rounded by up to"),
        (EXACT.replace(".", ","), 7, "28 ms before"),
        (EXACT.replace("r\n", "r\n\t\t\n", 3) + "n/a\tn/a\tpress\n", 7, "1 line of the events file without"),
        ("\ufeff" + EXACT.replace("\tr\n", '\t"r"\t\n'), 7, "28 ms before"),
    ],
)
def test_of_two_sources_for_a_time_the_exact_one_counts(tmp_path, text, own_late, warning):
    snapshot = assert_p100(bids(tmp_path, text, own_late=own_late), COUNT)
    assert warning in said(snapshot) and "event" not in snapshot.status.conditions


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("onset\ttrial_type", "{s:.1f}\tr"), "rounded to 0.1 s"),
        (table("onset\ttrial_type", "{s:.0f}\tr"), "rounded to 1 s"),
        ("onset\ttrial_type\n" + "".join(f"{at_s:.1f}\tr\n" for at_s in JITTERED_S), "rounded to 0.1 s"),
        (EXACT.replace("\tr\n", '\t"r\n', 1), "line 2 has a quote that is not closed"),
    ],
)
def test_a_table_that_cannot_be_relied_on_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(UserError, match=cause):
        analysed(bids(tmp_path, text, own_late=None))


def test_whole_seconds_at_a_steady_rate_are_no_correction(tmp_path):
    path = bids(tmp_path, "onset\ttrial_type\n" + "".join(f"{second}\tr\n" for second in range(1, 11)))
    rows = RATE_HZ * np.arange(1, 11) + 15
    oz = signals.evoked(np.arange(len(VALUES)) / RATE_HZ, rows / RATE_HZ, P100_MS) + VALUES[:, 1] / 10
    brainvision(path.parent, np.c_[oz, oz], [("Stimulus", "S  1", row) for row in rows])
    assert_p100(path, 10)


@pytest.mark.parametrize("join", [("Response", "boundary"), ("boundary", ""), ("Stimulus", "-99")])
def test_a_cut_in_an_export_to_brainvision(tmp_path, join):
    markers = [*(("Stimulus", "S  1", row) for row in ROWS), (*join, ROWS[3] + 20)]
    assert "interrupted 1 time" in said(assert_p100(brainvision(tmp_path, VALUES, markers), COUNT - 1))


def test_the_nearest_files_that_fit_are_inherited_and_a_dangling_link_is_named(tmp_path):
    root, early = tmp_path / "set", "onset\ttrial_type\n1.5\twrong\n"
    path = bids(root, EXACT, "sub-1/sub-1_task-vep_events.tsv", own_late=7)
    for name in ("task-vep_events.tsv", "sub-1/ses-a/sub-1_ses-a_task-other_events.tsv", "../channels.tsv"):
        (root / name).write_text(early)
    (root / "channels.tsv").write_text("name\ttype\tstatus\nOz\tEEG\tgood\nCz\tEEG\tbad\n")
    assert [each.name for each in assert_p100(path, COUNT, channel=("all",)).averages[0].channels] == ["Oz"]
    link = path.with_name("sub-1_ses-a_task-vep_events.tsv")
    try:
        link.symlink_to("absent")
    except OSError:
        pytest.skip("this account cannot make links")
    if not link.is_symlink():
        pytest.skip("Wine makes no links")
    with pytest.raises(UserError, match="link to a file that is not there"):
        analysed(path)


@pytest.mark.parametrize("name", ["marks.csv", "marks.txt", "marks-annot.fif"])
def test_annotations_count_from_the_origin_that_they_declare(tmp_path, name):
    raw = mne_raw()
    later = raw.info["meas_date"] + timedelta(seconds=0.25)
    onsets_s = np.append(ONSETS_S, ONSETS_S[3] + 0.1) - 0.25
    mne.Annotations(onsets_s, 0, ["r"] * COUNT + ["bad"], later).save(tmp_path / name)
    path = mne_file(tmp_path, ".fif", raw.set_annotations(None).crop(0.548))
    assert_p100(path, COUNT - 1, events_file=str(tmp_path / name))


@pytest.mark.parametrize(
    "keys", [{}, {"ch_names": [("Cz",)]}, {"duration": 0.0}, {"description": "Bad-eyes"}]
)
def test_every_span_that_mne_drops_stays_out(tmp_path, keys):
    raw = mne_raw()
    raw.annotations.append(**{"onset": ONSETS_S[4] + 0.1, "duration": 0.05, "description": "badblink"} | keys)
    events = mne.events_from_annotations(raw, verbose="error")[0]
    theirs = mne.Epochs(raw, events, tmin=-0.333, tmax=0.333, preload=True, verbose="error")
    assert len(theirs) == COUNT - 1
    assert_p100(mne_file(tmp_path, ".fif", raw), len(theirs), **ALL)


def test_projectors_are_applied_as_mne_would(tmp_path):
    raw = mne_raw().set_eeg_reference(projection=True, verbose="error")
    ours = streamer.analyze(mne_file(tmp_path, ".fif", raw), streamer.Settings(**ALL))
    theirs = streamer.analyze(raw.copy().apply_proj(verbose="error"), streamer.Settings(**ALL))
    assert ours.evokeds()[0].data == pytest.approx(theirs.evokeds()[0].data, abs=1e-9)
    (warning,) = set(ours.warnings) ^ set(theirs.warnings)
    assert "projectors are applied" in warning


def csv(path, rows=slice(None), **columns):
    columns = {"Oz": VALUES[:, 0]} | columns
    lines = np.array([np.asarray(cells).astype(str) for cells in columns.values()]).T[rows]
    path.write_text("\n".join(",".join(line) for line in [list(columns), *lines]), "utf-8")
    return path


def marked(*texts, rows=ROWS):
    cells = np.full(len(VALUES), "", object)
    cells[rows] = np.resize(np.array(texts, object), len(rows))
    return cells


TIME = np.arange(len(VALUES)) / RATE_HZ
LOST = ROWS[4] + np.arange(25, 31)


@pytest.mark.parametrize(("name", "bad"), [("Valid", 0), ("EEG.Interpolated", 1), ("artefact", 1)])
def test_rows_that_are_marked_invalid_stay_out(tmp_path, name, bad):
    flags = np.where(np.isin(np.arange(len(TIME)), LOST[:1]), bad, 1 - bad)
    assert_p100(csv(tmp_path / "a.csv", time=TIME, marker=marked("r"), **{name: flags}), COUNT - 1)


@pytest.mark.parametrize(("good_from", "trials"), [(ROWS[2] + 20, COUNT - 3), (len(VALUES), COUNT)])
def test_a_flag_that_is_good_at_some_time_counts_from_the_first_sample(tmp_path, good_from, trials):
    valid = 1 * (np.arange(len(TIME)) >= good_from)
    snapshot = assert_p100(csv(tmp_path / "a.csv", time=TIME, marker=marked("r"), Valid=valid), trials)
    assert ("'Valid' is 0" in said(snapshot)) == (trials < COUNT)


def test_a_counter_that_skips_moves_no_later_event(tmp_path):
    kept, counts = np.delete(np.arange(len(TIME)), LOST), np.arange(len(TIME)) % 256
    (tmp_path / "events.tsv").write_text(EXACT)
    path = csv(tmp_path / "a.csv", kept, **{"Packet Counter": counts})
    assert_p100(path, COUNT - 1, rate=RATE_HZ, events_file=str(tmp_path / "events.tsv"))
    info = mne.create_info(["Oz", "COUNTER"], RATE_HZ, ["eeg", "misc"])
    raw = mne.io.RawArray(np.array([1e-6 * VALUES[kept, 0], counts[kept]]), info, verbose="error")
    raw.set_annotations(mne.Annotations(np.searchsorted(kept, ROWS) / RATE_HZ, 0, "r"))
    assert_p100(mne_file(tmp_path, ".fif", raw), COUNT - 1)


@pytest.mark.parametrize("joined", ["5|9", "9;5", "5 9", "r;press"])
def test_several_events_in_a_row_are_several_events(tmp_path, joined):
    alone = "r" if "r" in joined else "5"
    assert_p100(csv(tmp_path / "a.csv", time=TIME, marker=marked(alone, joined)), COUNT, event=(alone,))
    (tmp_path / "events.tsv").write_text(
        EXACT.replace("\tr", f"\t{joined}", 5).replace("\tr\n", f"\t{alone}\n")
    )
    assert_p100(tmp_path / "a.csv", COUNT, event=(alone,), events_file=str(tmp_path / "events.tsv"))


def test_a_markers_own_time_comes_before_its_row(tmp_path):
    early = ROWS - ROWS % 32
    columns = {
        "time_ms": 1000 * TIME,
        "marker": marked("r", rows=early),
        "marker_time": marked(*4 * ROWS, rows=early),
    }
    assert "timed by 'marker_time'" in said(assert_p100(csv(tmp_path / "a.csv", **columns), COUNT))


def sweeps(before=50, after=100):
    return VALUES[ROWS[:, None] + np.arange(-before, after)].transpose(0, 2, 1)


def eeglab(path, data, events, **more):
    def structs(columns):
        return np.array(list(zip(*columns.values(), strict=True)), [(name, object) for name in columns])

    fields = {"data": data, "chanlocs": structs({"labels": ["Oz", "Cz"]}), "event": structs(events)}
    fields |= {"nbchan": 2.0, "pnts": float(data.shape[1]), "trials": float(np.prod(data.shape[2:]))}
    fields |= {"srate": 250.0, "xmin": 0.0, "xmax": 1.0, "icawinv": [], "icasphere": [], "icaweights": []}
    if "epoch" in more:
        more["epoch"] = structs(more["epoch"])
    savemat(path, {"EEG": fields | more})
    return path


def test_what_eeglab_and_erplab_have_flagged_stays_out(tmp_path):
    ones, numbers = np.ones(COUNT), np.arange(1.0, COUNT + 1)
    events = {"type": [*["r"] * COUNT, "-99"], "latency": [*(ROWS + 1.0), ROWS[4] + 20.5]}
    events["enable"] = [0.0, *ones[1:], 1.0]
    assert_p100(eeglab(tmp_path / "a.set", VALUES.T, events), COUNT - 2)
    events = {"type": ["r"] * COUNT, "latency": 150 * numbers - 99, "epoch": numbers}
    epoch = {"event": numbers, "eventtype": ["r"] * COUNT, "eventlatency": 0 * ones}
    epoch["eventflag"] = [3.0, 256.0, *0 * ones[2:]]
    epoch["eventenable"] = [*ones[:-2], 0.0, -1.0]
    reject = {"rejthresh": 1.0 * (numbers == 5), "rejjp": 1.0 * (numbers == 6), "rejmanual": []}
    path = eeglab(
        tmp_path / "b.set",
        sweeps().transpose(1, 2, 0),
        events,
        epoch=epoch,
        reject=reject,
        xmin=-0.2,
        xmax=0.396,
    )
    assert "Left out 5 sweeps" in said(assert_p100(path, COUNT - 5))


def cells(arrays):
    return np.fromiter(arrays, object)


@pytest.mark.parametrize("form", ["uneven", "one channel", "kept trials", "artefacts"])
def test_fieldtrips_trials_are_read(tmp_path, form):
    trials, times_s = sweeps(), np.arange(-50, 100) / RATE_HZ
    data = {"label": cells(["Oz", "Cz"]), "trial": cells(trials), "time": cells([times_s] * COUNT)}
    if form == "uneven":
        data |= {
            name: cells([each[..., at % 7 :] for at, each in enumerate(data[name])])
            for name in ("trial", "time")
        }
    elif form == "one channel":
        data |= {"label": cells(["Oz"]), "trial": cells(trials[:, :1])}
    elif form == "kept trials":
        data |= {"trial": trials, "time": times_s, "avg": trials.mean(axis=0)}
    else:
        data |= {"sampleinfo": ROWS[:, None] + [-49.0, 100], "trialinfo": np.c_[np.ones(COUNT), ROWS]}
        data["cfg"] = {
            "artfctdef": {"eog": {"artifact": [[ROWS[4] + 110.0, ROWS[4] + 115]]}, "reject": "none"}
        }
    savemat(tmp_path / "a.mat", {"clean": data})
    assert_p100(tmp_path / "a.mat", COUNT - (form == "artefacts"))
    savemat(tmp_path / "a.mat", {"erp": {"label": data["label"], "avg": trials[0], "time": times_s}})
    with pytest.raises(UserError, match="only averages, and no single trials"):
        analysed(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("head", "given"),
    [
        (
            "Contents Table,,,Header Table\nTable,Top,Left,Parameter\nTime (ms),Chan 1,Chan 2",
            {"sweeps": True},
        ),
        ("Patient;A17\nSweeps;64\nms;OD;OS", {}),
        ("Time (ms),Average OD,Average OS", {"sweeps": True}),
    ],
)
def test_a_clinical_systems_averages_are_refused_as_such(tmp_path, head, given):
    sign = ";" if ";" in head else ","
    lines = [sign.join(map(str, (4 * at - 20, *row))) for at, row in enumerate(VALUES[:80])]
    (tmp_path / "a.csv").write_text("\n".join([head, *lines]))
    with pytest.raises(UserError, match="averages, and no single trials"):
        analysed(tmp_path / "a.csv", **given)


@pytest.mark.parametrize("other", [0, 1])
def test_streams_that_were_recorded_twice_are_used_once_and_others_can_be_chosen(tmp_path, other):
    xdf = Xdf()
    for copy, part in enumerate((slice(0, 2000), slice(700, None))):
        eeg, markers = (
            xdf.stream("amp", "EEG", ["Oz", "Cz"], RATE_HZ, "double64", host=""),
            xdf.stream("rig", "Markers", [""]),
        )
        xdf.samples(eeg, VALUES[part] + other * copy, 100 + TIME[part] + 1e-4 * copy)
        own_s = ONSETS_S[(TIME[part][0] <= ONSETS_S) & (TIME[part][-1] >= ONSETS_S)]
        xdf.samples(markers, [["r"]] * len(own_s), 100 + own_s + 1e-4 * copy)
    (path := tmp_path / "a.xdf").write_bytes(bytes(xdf))
    if other:
        with pytest.raises(UserError, match="'#1', '#3'"):
            analysed(path)
        assert_p100(path, 15, eeg="#3")
    else:
        assert said(assert_p100(path, COUNT)).count("recorded twice") == 2
