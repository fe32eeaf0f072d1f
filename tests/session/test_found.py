"""What a source says of its reference, its filters and its sensor, and what later becomes of that."""

import numpy as np
import pytest
from msgspec.structs import replace

import streamer
from streamer.analysis.rounding import listed
from streamer.cli.main import main
from streamer.exam import making_norms
from streamer.inputs import Chunk, Connected
from streamer.session.playback import Playback
from streamer.session.recorded_engine import RecordedEngine
from streamer.session.schema import read_manifest
from streamer.session.visit import read_visit
from tests.analysis.timing.test_onsets import light
from tests.support.processes import ROOT
from tests.support.reports import Page, rows
from tests.support.sessions import EXAM_1, norms_file
from tests.support.signals import MARKERS, eeg_stream, evoked, of, p100_ms, recording, warnings

FILTERED_NORMS = {"norms": str(ROOT / "tests" / "exam" / "format-3" / "norms.toml"), "rig": "simulated"}
TIMES_S, WAVE, ONSETS_S = recording(trials=24, latency_ms=105)
# On every electrode alike, and locked to the stimulus.
COMMON = evoked(TIMES_S, ONSETS_S, 92, 20)
LOW_PASS = "<filtering><lowpass><lower>30</lower><upper>37.5</upper></lowpass></filtering>"


def session(channels=None, described=None, out=None, lag_s=0.0, **given):
    """`described` are fields of the stream."""
    channels, messages = channels or {"Oz": WAVE}, []
    engine = RecordedEngine(given, lambda message, _: messages.append(message), live=False, as_waves=listed)
    recorder = out and engine.record(str(out), "lsl")
    engine.feed(Connected("eeg", replace(eeg_stream(names=channels), **described or {})))
    engine.feed(Connected("markers", MARKERS))
    engine.feed(Chunk("markers", np.full((24, 1), "reversal-1deg", object), ONSETS_S - lag_s))
    engine.feed(Chunk("eeg", np.column_stack(list(channels.values())), TIMES_S))
    engine.finish()
    if recorder:
        recorder.close()
    return messages


def unreferenced(*labels):
    noise = np.random.default_rng(1).normal(0, 0.3, (len(labels), len(WAVE)))
    return {"Oz": WAVE + COMMON} | dict(zip(labels, COMMON + noise, strict=True))


def standing(messages):
    return next(each.standing for each in messages[-1].findings if each.measure == "latency")


def reported(folder, *options):
    assert main(["report", str(folder), *options]) == 0
    return rows(folder / "results.csv")[0]["standing"], Page(folder).text


@pytest.mark.parametrize(
    ("described", "labels", "given"),
    [
        ({"unreferenced": True}, ("Cz", "Fpz", "EEG FCz"), {}),
        ({"name": "BioSemi"}, ("AFz", "Fz"), {"channel": ("Oz", "Fz")}),
        ({"xml": "<reference><subtracted>No</subtracted></reference>"}, ("FZ",), {"channel": "all"}),
    ],
)
def test_an_amplifier_without_a_reference_gets_the_nearest_to_fz(described, labels, given):
    messages = session(unreferenced(*labels), described, **given)
    assert p100_ms(messages) == pytest.approx(105, abs=0.5)
    assert f"{labels[-1]!r} is subtracted" in warnings(messages)


@pytest.mark.parametrize(
    ("labels", "given", "said"),
    [
        (("Fz",), {"reference": "none"}, ""),
        (("Fz",), {"channel": "Fz"}, "no frontal midline electrode"),
        (("Cz",), {}, "no frontal midline electrode"),
        (("Cz", "Fz"), {"channel": "Oz-Cz"}, ""),
    ],
)
def test_no_reference_is_taken_unless_one_is_wanted_and_there(tmp_path, labels, given, said):
    messages = session(unreferenced(*labels), {"unreferenced": True}, tmp_path / "a", **given)
    assert read_manifest(tmp_path / "a").settings.reference is None
    assert ("reference" in messages[-1].warning_codes) == bool(said) and said in warnings(messages)


def test_the_reference_and_the_sensor_reach_the_limits_the_report_and_a_later_analysis(tmp_path):
    given = norms_file(tmp_path, "delay_measured = false", "delay_measured = true", '"none"', '"Fz"')
    channels, folder = unreferenced("Fz") | {"AUX3": light(TIMES_S, ONSETS_S)}, tmp_path / "a"
    messages = session(channels, {"name": "BioSemi"}, folder, 0.04, goal="standing", **given)
    assert standing(messages) == of(messages, "decision")[0].standing == "within"
    assert "norms" not in messages[-1].warning_codes
    setup, (filed, text) = read_visit(folder).setup, reported(folder)
    assert (setup.reference, setup.delay_measured, filed) == ("Fz", True, "within")
    assert "Oz minus Fz" in text and "photodiode AUX3" in text

    def again(**settings):
        found = streamer.analyze(folder, streamer.Settings(**settings))
        return found.findings[0].value

    assert again() == messages[-1].findings[0].value
    assert again(delay_ms=30) == pytest.approx(115, abs=0.5)
    assert again(photodiode="none") == pytest.approx(145, abs=0.5)
    assert again(reference="none") < 100


def test_a_session_of_an_earlier_release_is_repeated_as_it_was():
    saved = Playback(EXAM_1).saved_settings()
    assert (saved["reference"], saved["photodiode"]) == (None, None)


@pytest.mark.parametrize(
    ("described", "named"),
    [
        ({"low_pass_hz": 70.0, "high_pass_hz": 1.59}, "a high-pass at 1.6 Hz and a low-pass at 70 Hz"),
        ({"xml": f"<desc>{LOW_PASS}</desc>"}, "a low-pass at 30 Hz"),
        ({"xml": f"<channels><channel/><channel>{LOW_PASS}</channel></channels>"}, "a low-pass at 30 Hz"),
        ({"xml": f"<channels><channel>{LOW_PASS}</channel><channel/></channels>"}, None),
        ({"low_pass_hz": 100.0, "high_pass_hz": 1.001}, None),
    ],
)
def test_a_filter_that_moves_latencies_is_named_and_takes_other_limits_away(tmp_path, described, named):
    messages = session({"EMG": COMMON, "Oz": WAVE}, described, **norms_file(tmp_path))
    assert ("filter" in messages[-1].warning_codes) == bool(named)
    assert standing(messages) == (None if named else "within")
    assert not named or f"declares {named}." in warnings(messages)


def test_a_filter_survives_another_analysis_and_an_export(tmp_path):
    session(described={"low_pass_hz": 30.0}, out=tmp_path / "a", subject="A1", **norms_file(tmp_path))
    assert main(["analyze", str(tmp_path / "a"), "--out", str(tmp_path / "b")]) == 0
    assert main(["export", str(tmp_path / "b"), "--bids", str(tmp_path / "bids")]) == 0
    exported = next((tmp_path / "bids").rglob("*.vhdr"))
    assert main(["analyze", str(exported), "--out", str(tmp_path / "c")]) == 0
    for folder in (tmp_path / "a", tmp_path / "b", tmp_path / "c"):
        filed, text = reported(folder)
        assert not filed and "a low-pass at 30 Hz, as the source declares" in text
        assert reported(folder, "--norms", FILTERED_NORMS["norms"])[0] == "within"


def test_limits_of_format_3_are_for_their_own_filter_alone():
    assert standing(session(described={"low_pass_hz": 30.0}, **FILTERED_NORMS)) == "within"
    messages = session(**FILTERED_NORMS)
    assert standing(messages) is None and "their recorder had a low-pass at 30 Hz" in warnings(messages)


def test_norms_record_the_filter_and_pool_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(making_norms, "FEWEST_PEOPLE", 2)
    folders = [tmp_path / code for code in "ABC"]
    for number, (folder, hz) in enumerate(zip(folders, (30.0, 30.0, 70.0), strict=True)):
        session(described={"low_pass_hz": hz}, out=folder, lag_s=number / 200, subject=folder.name)
    assert making_norms.make_norms(folders[:2], "lab", "1", [], print).recorder_band == (0, 30)
    with pytest.raises(streamer.UserError, match="recorder_band"):
        making_norms.make_norms(folders, "lab", "1", [], print)
