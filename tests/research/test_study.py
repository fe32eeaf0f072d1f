"""`analyze` on many files."""

import re
from urllib.parse import unquote

import mne
import numpy as np
import pandas as pd
import pytest

from streamer.cli.main import main
from streamer.results.grand_average import Wave, grand_average, likenesses
from streamer.session.schema import read_manifest
from streamer.views.report.summary import COLUMNS
from tests.benchmarks.accuracy.latency import peak_ms
from tests.support.processes import ROOT, run_command
from tests.support.reports import Page
from tests.support.sample_files import P100_MS, mne_file, mne_raw


def test_one_bad_file_does_not_stop_the_others(tmp_path):
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
        mne_file(tmp_path / name, ".vhdr")
    (tmp_path / "=bad.edf").write_text("nothing")
    done = run_command(
        "analyze", "one/a_raw.vhdr", "=bad.edf", "t*/*.vhdr", "--event=r=*", "--out=out", cwd=tmp_path
    )
    assert done.returncode == 2 and "=bad.edf: " in done.stderr and "1 of 3 files" in done.stderr
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert (summary.file[1], summary.error.notna().tolist()) == ("'=bad.edf", [False, True, False])
    assert summary.p100_latency_ms[::2].tolist() == pytest.approx([P100_MS] * 2, abs=0.3)
    assert summary.folder[::2].tolist() == ["one-a_raw", "two-a_raw"]
    assert {read_manifest(tmp_path / "out" / name).source for name in summary.folder[::2]} == {"a_raw.vhdr"}
    assert done.stdout.count("112.0") == 2


@pytest.mark.parametrize(
    ("option", "words"), [("--jsonl", "for one recording"), ("--out=.", "exists already")]
)
def test_what_cannot_work_is_refused_first(option, words, capsys):
    assert main(["analyze", "a.vhdr", "b.vhdr", option]) == 2
    assert words in capsys.readouterr().err


def test_every_column_is_documented():
    manual = (ROOT / "docs" / "research.md").read_text(encoding="utf-8")
    assert [name for name in COLUMNS if f"`{name}`" not in manual] == []


def test_a_study_at_a_glance_counts_each_person_once_and_keeps_names_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sizes = {
        "sub-1_run-1": 1,
        "sub-1_run-2": 1,
        "a&lt;b #2_visit1": 2,
        "a&lt;b #2_visit2": 2,
        "c": 3,
        "none": 0,
    }
    for name, size in sizes.items():
        raw = mne_raw().apply_function(lambda volts, size=size: size * volts, "Oz")
        raw._data[0] += 0 if size else raw._data[1]
        raw.annotations.rename({"Stimulus/S  1": "<script>x", "Stimulus/S  2": "=b"})
        raw.save(f"{name}_raw.fif", verbose="error")
    (tmp_path / "bad.fif").write_text("nothing")
    words = ["--peak=N2:-:120:170", "--peak=M:mean:100:124", "--difference-wave", "<script>x", "=b"]
    assert main(["analyze", "*.fif", *words, "--out=out"]) == 2
    summary = pd.read_csv("out/summary.csv").set_index(["folder", "condition"])
    assert summary.loc["c_raw", "'=b"][["peak_N2_latency_ms", "mean_M_uv"]].tolist() == pytest.approx(
        [146, 25], abs=2
    )
    assert main(["report", "out", "--out=page"]) == 0
    page = Page(tmp_path / "page", "study.html")
    assert "7 files; 6 could be analysed, of 4 people" in page.text and "bad.fif: Cannot read" in page.text
    assert "none_raw, <script>x: Not detected" in page.text and "script" not in dict(page.tags)
    links = {unquote(keys["href"]) for tag, keys in page.tags if tag == "a"}
    assert len(links) == 6 and all((tmp_path / "page" / link).is_file() for link in links)
    grand = (
        pd.read_csv("page/grand_averages.csv").query("condition == '<script>x' and time_ms == 112").iloc[0]
    )
    reach_uv = 3.182 * np.std([10, 20, 30, 0], ddof=1) / 2
    assert grand[["people", "amplitude_uv", "high_uv"]].tolist() == pytest.approx(
        [4, 15, 15 + reach_uv], rel=0.05
    )
    evokeds = mne.read_evokeds("page/grand-ave.fif", verbose="error")
    assert [(each.comment, each.nave) for each in evokeds] == [
        ("<script>x", 4),
        ("=b", 4),
        ("<script>x minus =b", 4),
    ]

    edited = pd.read_csv("out/summary.csv").replace({"person": {"c": "sub-1"}})
    edited.to_csv("out/summary.csv", sep=";", decimal=",", index=False, encoding="cp1252", errors="replace")
    assert main(["report", "out"]) == 0 and "of 3 people" in Page(tmp_path / "out", "study.html").text


def test_one_who_is_upside_down_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, size in {"a": 1, "b": 2, "c": 1.5, "turned": -1, "z": 1}.items():
        mne_raw().apply_function(lambda volts, size=size: size * volts, "Oz").save(
            f"{name}_raw.fif", verbose="error"
        )
    assert main(["analyze", "*.fif", "--event=r=*", "--out=out"]) == main(["report", "out"]) == 0
    page = Page(tmp_path / "out", "study.html")
    assert re.search(r"turned_raw, r: the wave correlates at −[01]\.[09]\d .* upside down", page.text)
    assert [row[0].partition("_")[0] for row in page.tables["Each file"] if row[0]] == [
        "turnedturned",
        "aa",
        "bb",
        "cc",
        "zz",
    ]
    assert sum(keys.get("class") == "grand" for _, keys in page.tags) == 5


def test_the_grand_average_of_real_people_agrees_with_mnes(recordings, tmp_path):
    paths, out = sorted((recordings / "pictures").glob("*.fif")), tmp_path / "out"
    words = [
        "--channel=Oz",
        "--reference=Fz",
        "--event=all=*",
        "--band",
        "0",
        "30",
        "--blank-ms=0",
        "--post-ms=600",
    ]
    assert main(["analyze", *map(str, paths), *words, f"--out={out}"]) == main(["report", str(out)]) == 0
    text = Page(out, "study.html").text
    assert text.count("The sweeps run from 0 to") == 1 and "Unlike the group" not in text
    waves = {}
    for path in paths:
        (own,) = mne.read_evokeds(out / path.stem / "averages-ave.fif", verbose="error")
        waves[path.stem] = [Wave(own.nave, 1000 * own.times, {"Oz": own.data[0]}, "Oz")]
    for name, (wave,) in waves.items():
        turned = waves | {name: [Wave(wave.trials, wave.times_ms, {"Oz": -wave.channels["Oz"]}, "Oz")]}
        found = likenesses(grand_average("all", list(turned.values())), turned)
        assert [each for each, likeness in found.items() if likeness.differs] == turned[name]
    averages = []
    for path in paths:
        epochs = mne.read_epochs(path, verbose="error").set_eeg_reference(["Fz"], verbose="error").pick("Oz")
        epochs.filter(None, 30, method="iir", verbose="error").apply_baseline((0, 0), verbose="error")
        averages.append(epochs[pd.read_csv(out / path.stem / "trials.csv").accepted.to_numpy()].average())
    (ours,), theirs = mne.read_evokeds(out / "grand-ave.fif", verbose="error"), mne.grand_average(averages)
    apart_uv = 1e6 * (ours.data[0] - theirs.data[0, : len(ours.times)])[:-10]
    troughs_ms = [peak_ms(-each.data[0], 1000 / 256, 120, 220) for each in (ours, theirs)]
    assert np.abs(apart_uv).max() < 0.5 and abs(troughs_ms[0] - troughs_ms[1]) < 1
