"""Sessions into a BIDS data set, and BIDS recordings into the engine."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import streamer
from streamer.cli.main import main
from streamer.inputs import Action, Channel, Chunk, ClockOffset, Connected, Stream
from streamer.session.recorded_engine import RecordedEngine
from streamer.session.schema import read_manifest
from streamer.visible import visible
from tests.support import transport
from tests.support.processes import ROOT, start
from tests.support.sample_files import P100_MS, mne_raw
from tests.support.signals import MARKERS, eeg_stream, evoked, of, recording

FORMAT_1 = ROOT / "tests" / "session" / "format-1"


def live_session(folder, stamped=transport.exact, **given):
    """Two eyes, on a clock with an offset, with a display's delay, a pause, a blink and lost samples."""
    random, times_s = np.random.default_rng(0), np.arange(30 * 500) / 500
    onsets_s = 3.0007 + 0.5137 * np.arange(48)
    oz = evoked(times_s, onsets_s + 0.02, np.repeat([104, 126], 24)) + random.normal(0, 1, len(times_s))
    oz[(times_s > 5.2) & (times_s < 5.3)] += 400
    values, stamps = (
        np.column_stack([oz / 0.1, np.arange(len(oz)) % 7]),
        stamped(times_s, 0.002, random) + 700,
    )
    engine = RecordedEngine(
        {"delay_ms": 20.0, "event": ("reversal=S*",), **given}, lambda *_: None, live=True
    )
    recorder = engine.record(str(folder), "lsl")
    channels = (Channel("Oz", "uV", "EEG", 0.1), Channel("Trigger"))
    engine.feed(
        Connected(
            "eeg", Stream(name="amp@secret-host", hostname="secret-host", rate_hz=500, channels=channels)
        )
    )
    engine.feed(Connected("markers", MARKERS))
    engine.feed(ClockOffset("eeg", 700.0, -700.0))
    actions = {
        0: Action("label", "left"),
        10: Action("pause"),
        12: Action("resume"),
        24: Action("label", "right"),
    }
    for number, part in enumerate(np.split(np.arange(len(oz)), np.searchsorted(times_s, onsets_s))):
        part = part[(times_s[part] < 20.0) | (times_s[part] > 20.2)]
        engine.feed(Chunk("eeg", values[part], stamps[part]))
        if number in actions:
            engine.feed(actions[number])
        label, time_s = ("S 1", onsets_s[number]) if number < len(onsets_s) else ("end", 29.0)
        engine.feed(Chunk("markers", np.array([[label]], object), np.array([time_s])))
    engine.finish()
    recorder.close()
    return folder


def export(folder, root, *options):
    assert main(["export", str(folder), "--bids", str(root), *options]) == 0
    return max(root.glob("sub-*/*/eeg/*_eeg.vhdr"), key=lambda path: path.stat().st_mtime_ns)


def results(source, **settings):
    rows = streamer.analyze(source, streamer.Settings(**settings)).summary_table()
    return {
        row["condition"]: (row["accepted"], row["p100_latency_ms"] or row["amplitude_uv"]) for row in rows
    }


def assert_alike(found, expected):
    """Where stamps jitter, a trial at the very edge of a gap may be judged differently."""
    assert found == {
        name: (pytest.approx(k, abs=1), pytest.approx(value, abs=0.5))
        for name, (k, value) in expected.items()
    }


@pytest.mark.parametrize("stamped", [transport.exact, transport.scattered, transport.bursts])
def test_analyze_on_an_export_repeats_the_session(tmp_path, stamped):
    folder = live_session(tmp_path / "s", stamped, subject="A17")
    path = export(folder, tmp_path / "bids")
    assert_alike(results(path), results(folder))
    assert_alike(results(path, delay_ms=20), results(folder))
    assert set(results(path, event="all=S 1")) == {"all"}


def test_a_steady_session_is_repeated_block_by_block(tmp_path):
    times_s = np.arange(250 * 20) / 250
    raw = mne_raw(20)
    raw._data[0] = 1e-6 * (
        3 * np.sin(2 * np.pi * 12 * times_s) + np.random.default_rng(0).normal(size=len(times_s))
    )
    raw.set_annotations(raw.annotations[[0, 9, 18, 29]].rename({"Stimulus/S  2": "off"})).save(
        tmp_path / "a_raw.fif"
    )
    words = [str(tmp_path / "a_raw.fif"), "--event=on=S*", "--frequency=on=12", "--out", str(tmp_path / "s")]
    assert main(["analyze", *words]) == 0
    assert_alike(results(export(tmp_path / "s", tmp_path / "bids", "--subject=1")), results(tmp_path / "s"))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    place = tmp_path_factory.mktemp("study")
    export(live_session(place / "s", subject="A17", age=41.0), place / "bids", "--visit=1")
    (place / "bids" / "README").write_text("A lab's own description of its data set, which is to be kept.")
    export(FORMAT_1, place / "bids", "--subject=B2")
    export(live_session(place / "again", subject="A17"), place / "bids", "--visit=1")
    return place


def test_it_holds_the_events_and_names_no_machine(study):
    path = mne_bids.BIDSPath("A17", "1", "vep", run="01", datatype="eeg", root=study / "bids")
    events = pd.read_csv(path.copy().update(suffix="events", extension=".tsv").fpath, sep="\t")
    assert events.trial_type.unique().tolist() == ["left/reversal", "right/reversal", "BAD_ACQ_SKIP", "end"]
    assert (events.onset[0], events.marker[0], events.label[0]) == (pytest.approx(3.0207), "S 1", "left")
    assert set(events.refused.dropna()) == {"large", "paused", "gap"}
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert (
        raw.get_data("Oz", units="uV").max() == pytest.approx(400, abs=15)
        and raw.get_data("Trigger").max() == 6
    )
    for file in (each for each in (study / "bids").rglob("*") if each.is_file()):
        assert not any(text.encode() in file.read_bytes() for text in ("secret-host", str(study), str(ROOT)))


def test_it_adds_and_overwrites_nothing_unasked(study, capsys):
    root = study / "bids"
    assert pd.read_csv(root / "participants.tsv", sep="\t").set_index("participant_id").age.fillna(
        0
    ).to_dict() == {"sub-A17": 41, "sub-B2": 0}
    assert (
        len(list(root.glob("sub-A17/ses-1/eeg/*.vhdr"))) == 2 and "lab's own" in (root / "README").read_text()
    )
    words = ["export", str(study / "s"), "--bids", str(root), "--visit=1"]
    assert main(words) == 2 and "--overwrite" in capsys.readouterr().err
    assert main([*words, "--overwrite"]) == 0 and "run-01" in capsys.readouterr().out
    assert main([*words, "--subject=../A"]) == 2 and "letters and digits" in capsys.readouterr().err
    assert main([*words, "--bids", str(study)]) == 2 and "neither empty nor" in capsys.readouterr().err


def test_the_validator_finds_no_error(study):
    program = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    if not program:
        pytest.skip("needs bids-validator-deno")
    done = subprocess.run(
        [program, study / "bids", "--format=json"],
        capture_output=True,
        env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"},
        timeout=300,
    )
    report = json.loads(done.stdout)
    assert [each for each in report["issues"]["issues"] if each["severity"] == "error"] == []
    assert report["summary"]["subjects"]


def test_a_format_1_sidecar_opens(tmp_path):
    path = tmp_path / "sub-1_task-vep_eeg.vhdr"
    # Its three trials are against Cz, whose noise would move their peak.
    mne_raw().apply_function(lambda cz: cz / 30, "Cz").export(path, verbose="error")
    for name in ("eeg.json", "events.tsv"):
        shutil.copy(Path(__file__).with_name("export-1") / name, tmp_path / f"sub-1_task-vep_{name}")
    (average,) = of(streamer.analyze(path).messages, "average")[-1:]
    assert (average.condition, average.k, average.decide_channel) == ("left/reversal", 3, "Oz")
    assert average.channels[0].conventional.p100.latency_ms == pytest.approx(P100_MS, abs=0.5)


def test_a_bids_recording_brings_its_events_and_channels(tmp_path):
    raw = mne_raw()
    raw.info["bads"] = ["Cz"]
    path = mne_bids.BIDSPath("1", task="vep", datatype="eeg", root=tmp_path)
    path = mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")
    table = path.copy().update(suffix="events", extension=".tsv").fpath
    events = pd.read_csv(table, sep="\t")
    events.assign(onset=events.onset - 0.01, trial_type="checks", value=7).to_csv(
        table, sep="\t", index=False
    )
    assert_alike(results(path.fpath), {"checks": (20, P100_MS + 10)})
    assert set(results(path.fpath, event="7")) == {"7"}
    assert_alike(results(path.fpath, event="own=Stimulus*"), {"own": (20, P100_MS)})
    assert streamer.analyze(tmp_path / path.fpath, streamer.Settings(channel="all")).evokeds()[
        0
    ].ch_names == ["Oz"]
    assert main(["analyze", str(tmp_path)]) == 0


def test_exports_at_once_lose_nothing_and_one_call_takes_many(tmp_path, capsys):
    folders, root = (
        [live_session(tmp_path / f"s{number}", subject="A17") for number in range(4)],
        tmp_path / "bids",
    )
    with ExitStack() as stack:
        for child in [stack.enter_context(start("export", each, "--bids", root)) for each in folders[:3]]:
            child.finish()
    assert main(["export", str(tmp_path / "s*"), "--bids", str(root)]) == 2
    assert "3 of 4 sessions" in capsys.readouterr().err
    exported = [
        json.loads(each.read_text("utf-8"))["VepStreamer"]["session"] for each in root.rglob("*_eeg.json")
    ]
    assert sorted(exported) == sorted(read_manifest(each).session for each in folders)
    assert len(pd.read_csv(next(root.rglob("*_scans.tsv")), sep="\t")) == 4 and not list(root.glob(".*"))


@pytest.mark.parametrize("people", [None, "participant_id\tsex\r\nsub-A17\tmale\r\nsub-B2\tfemale"])
def test_another_tools_data_set_stays_valid(study, tmp_path, people):
    root = shutil.copytree(study / "bids", tmp_path / "bids")
    (root / "README").rename(root / "README.md")
    for path in root.glob("participants.*"):
        path.unlink()
    if people:
        (root / "participants.tsv").write_bytes(people.encode())
        (root / "sub-A17" / "sub-A17_sessions.tsv").write_text("session_id\nses-1\n")
    export(study / "s", root, "--subject=C3")
    export(study / "s", root, "--visit=2")
    assert (root / "participants.tsv").read_bytes().startswith((people or "").encode())
    assert sorted(pd.read_csv(root / "participants.tsv", sep="\t").participant_id) == [
        "sub-A17",
        "sub-B2",
        "sub-C3",
    ]
    test_the_validator_finds_no_error(tmp_path)


def test_a_folders_recording_is_analysed_with_its_labels_and_a_copy_says_that_it_has_none(study, tmp_path):
    xdf = study / "s" / "recording.xdf"
    assert results(xdf) == results(study / "s") and len(results(xdf)) == 2
    alone = streamer.analyze(shutil.copy(xdf, tmp_path))
    assert "the eyes are pooled" in " ".join(alone.messages[-1].warnings)
    (tmp_path / "own.tsv").write_text("onset\ttrial_type\n3.02\town\n3.53\town\n")
    assert set(results(xdf, events_file=str(tmp_path / "own.tsv"))) == {"own"}


FORMULA = '=HYPERLINK("x","y")'
ODD_NAMES = [
    *("bad eye/rev", "boundary", "left/boundary", "n/a", "NaN", "-99", "BAD_ACQ_SKIP", "New Segment/"),
    *(FORMULA, "'bad", "'plain", "a", "a;b", "1 2", "x\x1by"),
]


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """A session with awkward names, on a rig that is named after its computer, and its export."""
    place = tmp_path_factory.mktemp("odd")
    norms = 'format = 3\nname = "Lab"\nversion = 1\nrig = "ward-pc7"\ndelay_measured = false\n'
    (place / "norms.toml").write_text(f'{norms}[[limits]]\nstep = "a"\nlatency_ms = [90, 130]\n')
    given = {"subject": "A1", "rig": "ward-pc7", "norms": str(place / "norms.toml"), "channel": ("@Oz",)}
    engine = RecordedEngine(given | {"method": "none"}, lambda *_: None, live=False)
    recorder = engine.record(str(place / "s"), "lsl")
    times_s, wave, onsets_s = recording(250, trials=3 * len(ODD_NAMES))
    engine.feed(Connected("eeg", eeg_stream(250, ("@Oz", FORMULA))))
    engine.feed(Connected("markers", MARKERS))
    engine.feed(Chunk("markers", np.array(3 * ODD_NAMES, object)[:, None], onsets_s))
    engine.feed(Chunk("eeg", np.column_stack([wave, wave[::-1]]), times_s))
    engine.finish()
    recorder.close()
    return export(place / "s", place / "bids")


def test_every_condition_of_an_export_comes_back(odd):
    analysed = streamer.analyze(odd)
    status = analysed.messages[-1]
    assert {name: each.accepted for name, each in status.conditions.items()} == dict.fromkeys(
        map(visible, ODD_NAMES), 3
    )
    assert of(analysed.messages, "average")[-1].decide_channel == "@Oz"
    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(odd), verbose="error")
    assert len(mne.events_from_annotations(raw, verbose="error")[0]) == 3 * len(ODD_NAMES)


def test_an_export_has_no_computer_no_maker_and_no_formula(odd):
    files = [each for each in odd.parents[3].rglob("*") if each.is_file()]
    assert not [
        each.name for each in files for text in (b"ward-pc7", b"Brain Products") if text in each.read_bytes()
    ]
    for table in (each for each in files if each.suffix == ".tsv"):
        cells = pd.read_csv(table, sep="\t", dtype=str).stack()
        assert not cells.dropna().str.match("[=+@-]").any(), table.name
    for given in ({}, {"norms": str(odd.parents[4] / "norms.toml")}, {"rig": "ward-pc7"}, {"rig": "other"}):
        status = streamer.analyze(odd, streamer.Settings(**given)).messages[-1]
        assert ("norms" in status.warning_codes) == (given == {"rig": "other"})
