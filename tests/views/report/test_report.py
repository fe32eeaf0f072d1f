"""The report and the exports of folders whose messages are chosen, read back by other people's readers."""

import re

import mne
import numpy as np
import pytest

from streamer.errors import UserError
from streamer.messages import Counts, Finding, Peak, Status
from streamer.version import __version__
from streamer.views.report.writer import write_report
from tests.support.processes import ROOT, run_command
from tests.support.reports import Page, rows
from tests.support.results import HOSTILE, average, bump, decision, session_folder, trial


def stopped(**fields):
    return Status(state="stopped", **fields)


@pytest.fixture(scope="module")
def eyes(tmp_path_factory):
    left = average("left", 30, 101.26)
    left.channels[0].conventional.n75 = Peak(74.96, -3.04, (70.0, 79.0))
    left.channels[0].conventional.n135 = Peak(140.5, -0.04)
    counts = {"left": Counts(30, 3, {"large": 2, "gap": 1}), "right": Counts(20), "covered": Counts(50)}
    pair = {"condition": "right", "other_condition": "left", "peak": "P100"}
    folder = session_folder(
        tmp_path_factory.mktemp("eyes"),
        *(trial("left", 1), trial("left", 2, reason="gap"), decision("left", 20, 99.94), left),
        *(average("right", 20, 121.0), decision("right", 20, 121.0)),
        *(average("covered", 50, 150.0, detected=False), decision("covered", 50, verdict="no_response")),
        stopped(
            conditions=counts,
            findings=[
                Finding(measure=measure, channel="Oz", unit="ms", value=value, low=low, high=high, **pair)
                for measure, value, low, high in (
                    ("latency_difference", 19.74, 15.5, 24),
                    ("shift", 19, 17, 21),
                )
            ],
        ),
        reference="Fz",
        invert=True,
        delay_ms=12.5,
        band=(2, 30),
        method="ssa2",
    )
    write_report(folder, waveforms=True)
    return folder


def test_the_tables_hold_the_published_figures(eyes):
    tables = Page(eyes).tables
    assert tables["Decisions"][0][:6] == ["left", "Oz", "Converged", "20", "99.9", "96.9 to 102.9"]
    assert tables["Peaks of the final averages"][0][3:10] == [
        *("30", "75.0 70.0 to 79.0", "−3.0"),
        *("101.3 98.3 to 104.3", "8.0", "not measured", "0.0"),
    ]
    assert tables["Results"][6:] == [
        ["right minus left", "", "+19.7 ms +15.5 to +24.0"],
        ["right over left", "", "ratio 0.72"],
    ]
    assert tables["Further measures"][0][1:4] == ["right against left", "+19.0 ms", "+17.0 to +21.0"]
    assert tables["Trials"][0] == ["left", "30", "3", "2 too large, 1 lost samples"]


def test_a_peak_of_noise_is_never_shown_as_a_measurement(eyes):
    page = Page(eyes)
    assert page.tables["Decisions"][2][2:6] == ["No response", "50", "—", "—"]
    assert not re.search(r"150\.0(?!†)|147\.0", page.text)


def test_the_report_says_how_it_was_made_and_needs_no_other_file(eyes):
    page = Page(eyes)
    facts = ["Oz minus Fz", "inverted", "12.5 ms", "2 to 30 Hz", "ssa2", "markers", __version__]
    assert [fact for fact in [*facts, "not a medical device"] if fact not in page.text] == []
    links = [tag[name] for _, tag in page.tags for name in ("src", "href") if name in tag]
    assert len(links) == 11 and all(link.startswith("data:image/svg+xml") for link in links)


def test_the_csv_files_hold_every_trial_and_sample(eyes):
    trials = rows(eyes / "trials.csv")
    assert [(row["accepted"], row["reason"], row["p100_latency_ms"]) for row in trials] == [
        ("TRUE", "", "101.0"),
        ("FALSE", "gap", ""),
    ]
    assert [float(row["raw_uv"]) for row in rows(eyes / "trial_waveforms.csv")] == bump(101.0, 0, 84)
    chosen = [
        r for r in rows(eyes / "averages.csv") if (r["condition"], r["average"]) == ("right", "subspace")
    ]
    assert [float(row["time_ms"]) for row in chosen] == list(range(-332, 333, 4))
    assert [float(row["amplitude_uv"]) for row in chosen] == bump(121.0, -332, 167)
    assert [row["detected"] for row in rows(eyes / "decisions.csv")] == ["TRUE", "TRUE", "FALSE"]


def test_every_column_is_filled_in_every_row_and_documented(eyes):
    manual = (ROOT / "docs" / "report.md").read_text(encoding="utf-8")
    for path in eyes.glob("*.csv"):
        table = rows(path)
        assert all(None not in row and None not in row.values() for row in table)
        assert [name for name in (path.name, *table[0]) if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("t0_ms", "dt_ms"), [(-332.0, 4.0), (-332.03125, 3.90625), (-333.0, 4.0), (0, 3.663)]
)
def test_mne_reads_volts_at_the_right_times(tmp_path, t0_ms, dt_ms):
    sent = average("left eye/é", 25, names=("O1+O2", "Öz, with quite a long name"))
    sent.t0_ms, sent.dt_ms = t0_ms, dt_ms
    write_report(session_folder(tmp_path, sent, stopped()))
    for name in ("averages-ave.fif", "subspace-ave.fif"):
        (evoked,) = mne.read_evokeds(tmp_path / name, verbose="error")
        assert (evoked.comment, evoked.nave) == ("left eye/é", 25)
        assert evoked.ch_names == ["O1+O2", r"\xd6z, with quite a long name"]
        np.testing.assert_allclose(evoked.times * 1000, t0_ms + dt_ms * np.arange(167), atol=1e-3)
        np.testing.assert_allclose(evoked.get_data(units="uV")[1], bump(101.0, -332, 167), atol=1e-5)


def test_hostile_names_stay_text(tmp_path):
    names = tuple(HOSTILE[:2])
    sent = [make(name, names=names) for name in HOSTILE for make in (trial, average)]
    status = stopped(eeg=HOSTILE[0], markers=HOSTILE[1], warnings=list(HOSTILE))
    folder = session_folder(tmp_path / "a" / "b", *sent, status, event=HOSTILE)
    write_report(folder, title=HOSTILE[0])
    page = Page(folder)
    assert not {"script", "iframe", "svg"} & {name for name, _ in page.tags}
    assert not any(key.startswith("on") for _, tag in page.tags for key in tag)
    shown = [row[0] for row in page.tables["Trials"]]
    assert shown == [*HOSTILE[:-1], r"a\u202eb\n\x1b[2J"]
    assert all(path.parent == folder for path in tmp_path.rglob("*.*"))
    for path in folder.glob("*.csv"):
        assert not any(row["condition"].startswith("=") for row in rows(path))
    assert [item.comment for item in mne.read_evokeds(folder / "averages-ave.fif", verbose="error")] == shown


def test_a_reset_a_warning_and_a_crash_are_all_said(tmp_path):
    lost = Status(state="lost", series=1, warnings=["3 markers came late."])
    later = Status(state="running", series=1, warnings=["12 markers came late."])
    session_folder(tmp_path, average(latency_ms=130.0), average(series=1), lost, later)
    with (tmp_path / "messages.jsonl").open("a") as file:
        file.write('{"type":"aver')
    write_report(tmp_path)
    page = Page(tmp_path)
    for text in (
        "cut short",
        "were reset",
        "1 warning,",
        "12 markers came late",
        "Before reset 1",
    ):
        assert text in page.text
    assert [row[6][:5] for row in page.tables["Peaks of the final averages"][::2]] == ["101.0", "130.0"]
    assert {row["series"] for row in rows(tmp_path / "peaks.csv")} == {"0", "1"}
    assert len(mne.read_evokeds(tmp_path / "averages-ave.fif", verbose="error")) == 1


@pytest.mark.parametrize(
    ("sent", "said"), [((), "no trials"), ((trial(reason="gap"),), "No trial was accepted")]
)
def test_a_session_without_averages_still_has_a_report(tmp_path, sent, said):
    made = write_report(session_folder(tmp_path, *sent, stopped()))
    assert said in Page(tmp_path).text
    assert not any(path.suffix == ".fif" for path in made)


def test_steady_state_gives_each_block_and_a_fif_file_for_each_rate(tmp_path):
    slow = [average("8 Hz", block=block, frequency_hz=8.0, detected=block == 1) for block in (1, 3)]
    fast = average("13 Hz", block=2, frequency_hz=13.0)
    fast.dt_ms = 3.9
    write_report(session_folder(tmp_path, slow[0], fast, slow[1], stopped(), frequency=8), decimal_comma=True)
    blocks = Page(tmp_path).tables["Harmonics of each block, on the deciding channel"]
    assert [row[3] for row in blocks if row[0] == "8 Hz"] == ["Detected, undecided", "None detected"]
    first = rows(tmp_path / "harmonics.csv", delimiter=";")[0]
    assert (first["block"], first["frequency_hz"], first["amplitude_uv"]) == ("1", "8,0", "4,5")
    comments = [
        [item.comment for item in mne.read_evokeds(tmp_path / name, verbose="error")]
        for name in ("averages-ave.fif", "averages-2-ave.fif")
    ]
    assert comments == [["8 Hz/block 1", "8 Hz/block 3"], ["13 Hz/block 2"]]


def test_a_failure_leaves_the_earlier_report_whole(eyes):
    before = {path.name: path.read_bytes() for path in eyes.iterdir()}
    with pytest.raises(UserError, match=r"Unknown analysed channel 'Pz'.*'Oz'"):
        write_report(eyes, channels=["Pz"])
    with pytest.raises(UserError, match="Cannot write into"):
        write_report(eyes, eyes / "report.html")
    assert {path.name: path.read_bytes() for path in eyes.iterdir()} == before


def test_the_command_refuses_what_is_no_session(tmp_path):
    result = run_command("report", tmp_path)
    assert (result.returncode, "not a session folder" in result.stderr) == (2, True)
    assert not any(tmp_path.iterdir())
