"""Norms files: when they apply, and how they are made."""

import shutil

import numpy as np
import pytest

from streamer.cli.main import main
from streamer.errors import UserError
from streamer.messages import Finding, Status
from streamer.results.limits import limits_for
from streamer.session.norms import read_norms
from streamer.session.offline import analyze
from streamer.settings import Settings
from streamer.views.report.writer import write_report
from tests.support.processes import ROOT
from tests.support.reports import Page, rows
from tests.support.results import average, session_folder

NORMS = ROOT / "tests" / "exam" / "format-1" / "norms.toml"


def edited(folder, old, new):
    path = folder / "edited.toml"
    path.write_text(NORMS.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    return path


def spans(limits, step, peak="P100"):
    between = limits.of(
        Finding(measure="latency_difference", stimulus=step, peak=peak, channel="Oz", unit="ms")
    )
    return limits.latency(step, peak, "Oz"), between and between[1]


def test_format_1_gives_limits_by_step_peak_and_age():
    young, old = (limits_for(Settings(rig="simulated", age=age), read_norms(NORMS)) for age in (59.9, 60))
    assert (young.title, spans(young, "reversal-1deg"), spans(old, "reversal-1deg")) == (
        "Made up, version 1",
        ((85, 115), 8),
        ((90, 125), None),
    )
    assert (spans(young, "onset-1deg", "C2"), spans(young, "onset-1deg")) == (((90, 130), None), (None, None))


@pytest.mark.parametrize(
    ("measured", "given", "obstacle"),
    [
        ("false", {}, None),
        ("false", {"rig": "other"}, "from the rig simulated"),
        ("false", {"rig": "other", "delay_ms": 12}, "not measured on both"),
        ("false", {"delay_ms": 12}, "this session alone"),
        ("true", {"rig": "other"}, "not measured on both"),
        ("true", {"rig": "other", "delay_ms": 12}, None),
        ("true", {"rig": None, "photodiode": "AUX"}, None),
        ("true", {}, "them alone"),
        ("false", {"combine": True}, None),
        ("false", {"reference": "Fz"}, "reference"),
        ("false", {"band": (1, 100)}, "band"),
        ("false", {"channel": ("O1?", "OZ")}, None),
    ],
)
def test_only_the_limit_between_the_eyes_needs_no_calibration(tmp_path, measured, given, obstacle):
    norms = read_norms(edited(tmp_path, "false", measured))
    limits = limits_for(Settings(**{"rig": "simulated", "age": 30} | given), norms)
    assert spans(limits, "reversal-1deg") == (None if obstacle else (85, 115), 8)
    assert obstacle in limits.warning("Oz") if obstacle else limits.warning("Oz") is None
    assert limits.latency("reversal-1deg", "P100", "combined") is None and "combined" in limits.warning(
        "combined"
    )


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[85, 115]", "[115, 85]", "`latency_ms`.*limits number 1"),
        ("[85, 115]", "[0.085, 0.115]", "`latency_ms`"),
        ("age_from = 60", "age_from = 50", "overlap"),
        ("people", "persons", "no key `persons`"),
        ('version = "1"', "", "lacks the key `version`"),
        ("latency_ms = [90, 125]", "", "need `latency_ms` or"),
    ],
)
def test_a_wrong_file_is_refused_with_its_key(tmp_path, old, new, said):
    with pytest.raises(UserError, match=f"edited.toml.*{said}"):
        read_norms(edited(tmp_path, old, new))


def test_analyze_applies_them_and_its_folder_keeps_them(tmp_path):
    norms = shutil.copy(NORMS, tmp_path)
    given = {"subject": "A17", "age": 30, "rig": "simulated", "norms": norms, "event": ["reversal-1deg=*"]}
    given |= {"channel": "Oz", "reference": None}
    narrow = edited(tmp_path, "[90, 125]", "[200, 300]")
    narrow.replace(norms)

    def standings(source, out, **more):
        analyze(source, more | {"out": str(tmp_path / out)}, lambda *_: None, lambda _: None)
        write_report(tmp_path / out)
        return rows(tmp_path / out / "results.csv")[0]["standing"]

    assert standings(ROOT / "tests" / "session" / "exam-1", "young", **given) == "within"
    (tmp_path / "norms.toml").unlink()
    assert standings(tmp_path / "young", "old", age=70) == "outside"
    assert standings(tmp_path / "old", "elsewhere", rig="other") == ""
    text = Page(tmp_path / "elsewhere").text
    assert "Subject A17, age 70" in text and "Made up, version 1 are not applied" in text


def person(folder, code, left_ms, right_ms, **given):
    eyes = [
        average(f"{eye}/reversal", 64, float(ms), label=eye)
        for eye, ms in (("left", left_ms), ("right", right_ms))
    ]
    given = {"subject": code, "age": 30, "rig": "Room 2"} | given
    return str(session_folder(folder / f"{code}-{len(given)}", *eyes, Status(state="stopped"), **given))


def test_limits_are_percentiles_of_enough_people(tmp_path, capsys):
    latencies_ms = np.random.default_rng(0).normal(100, 3, (40, 1)) + np.random.default_rng(1).normal(
        0, 1.5, (40, 2)
    )
    folders = [person(tmp_path, f"P{n}", *pair) for n, pair in enumerate(latencies_ms)]
    out = tmp_path / "lab.toml"
    again = person(tmp_path, "P1", 100, 100, alpha=0.01)
    assert main(["norms", *folders[1:], again, "--out", str(out)]) == 2
    assert "39 people, too few" in capsys.readouterr().err and not out.exists()
    assert main(["norms", *folders, person(tmp_path, "X", 99, 99, delay_ms=10), "--out", str(out)]) == 2
    assert "cannot be pooled" in capsys.readouterr().err

    assert main(["norms", *folders, "--out", str(out), "--ages", "18", "60", "90", "--version", "3"]) == 0
    said = capsys.readouterr().err
    assert "too few to establish limits" in said and "60 to under 90: nobody" in said
    limits = limits_for(Settings(rig="Room 2", age=45), read_norms(out))
    # Of 80 values, the 2.5th percentile is the 2.025th; of 40, the 95th is the 38.95th.
    ranked, gaps = np.sort(latencies_ms.ravel()), np.sort(np.abs(np.diff(latencies_ms).ravel()))
    assert (limits.title, spans(limits, "reversal")[0]) == (
        "lab, version 3",
        pytest.approx(np.interp([2.025, 78.975], range(1, 81), ranked), abs=0.051),
    )
    assert spans(limits, "reversal")[1] == pytest.approx(np.interp(38.95, range(1, 41), gaps), abs=0.051)
