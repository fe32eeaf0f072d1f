"""Markers and lags as connectors really send them: from XDF, live, and again from the session folder."""

import sys

import numpy as np
import pytest

from tests.support.connectors import P100_MS, RATE_HZ, Sent, analysed, eeg, pulses, served, session, xdf_file
from tests.support.signals import of, p100_ms, reasons, warnings

TIMES_S, OZ, ROWS = session()
ONSETS_S = TIMES_S[ROWS]
RIG = Sent("rig", [""], [["r"]] * 24, ONSETS_S)


def chunk_end_s(rows, size=8):
    return TIMES_S[rows // size * size + size - 1]


def changes(code=1):
    channel = np.full(len(OZ), -1.0)
    channel[ROWS], channel[ROWS + 10] = code, 0
    return channel


def emotiv(labels=("MarkerTime", "MarkerValue", "CurrentTime"), per_s=1):
    rows = [[per_s * (1.7e9 + time_s), 3, per_s * (1.7e9 + time_s + 0.015)] for time_s in ONSETS_S]
    return Sent("rig", labels, rows, ONSETS_S + 0.015, format="double64")


def held(idle=0, code=1, samples=4, format="float32"):
    rows = np.full(len(OZ), idle, object)
    rows[(ROWS[:, None] + np.arange(samples)).ravel()] = code
    return Sent("codes", [""], rows[:, None].tolist(), TIMES_S, "Trigger", RATE_HZ, format)


ACTICHAMP = pulses("actiCHampMarkers-1", chunk_end_s(ROWS), chunk_end_s(ROWS + 10))
LAGGING = eeg("SAGA", TIMES_S + 0.0335, OZ, lag_s=0.0335)
PLAIN = eeg("amp", TIMES_S, OZ)
ALL = {"event": "all=*"}
CASES = {
    "actichamp": (eeg("actiCHamp-1", TIMES_S, OZ, Markers=changes()), ACTICHAMP, {}, "channel 'Markers'"),
    "zeros": (eeg("g.USBamp", TIMES_S, OZ), pulses("g.USBamp-Markers", ONSETS_S, ONSETS_S + 0.2), ALL, ""),
    "emotiv": (eeg("EmotivDataStream-EEG", TIMES_S, OZ), emotiv(), {}, ""),
    "lag": (LAGGING, RIG, {}, ""),
    "sampled": (PLAIN, held(), {}, "sampled at 256 Hz"),
}


def assert_right(messages, said="", latency_ms=P100_MS):
    assert reasons(messages) == [None] * 24
    assert len({trial.condition for trial in of(messages, "trial")}) == 1
    assert p100_ms(messages) == pytest.approx(latency_ms, abs=0.5)
    assert said in warnings(messages) if said else not warnings(messages)


def assert_allowed_for(messages):
    low_ms, high_ms = of(messages, "average")[-1].channels[0].conventional.p100.interval_ms
    assert low_ms < P100_MS < high_ms
    assert "converged" not in [decision.verdict for decision in of(messages, "decision")]


@pytest.fixture
def run(tmp_path):
    return lambda *streams, **given: analysed(xdf_file(tmp_path / "a.xdf", *streams), **given)


@pytest.mark.parametrize("case", CASES)
def test_from_xdf(run, case):
    amplifier, markers, given, said = CASES[case]
    assert_right(run(amplifier, markers, **given), said)


@pytest.mark.parametrize("case", CASES)
def test_live_and_again_from_what_was_recorded(tmp_path, case):
    amplifier, markers, given, said = CASES[case]
    assert_right(served(amplifier, markers, 24, out=str(tmp_path / "s"), **given), said)
    assert_right(analysed(tmp_path / "s"), said)
    alone = analysed((tmp_path / "s" / "recording.xdf").rename(tmp_path / "alone.xdf"), **given)
    assert_right(alone, said or "Analyse the folder")
    assert said or len(alone[-1].warnings) == 1


@pytest.mark.parametrize(
    ("amplifier", "markers", "code", "idle"),
    [
        ("g.USBamp", "g.USBamp-Markers", "1.000000", "0.000000"),
        ("LiveAmpSN-1", "LiveAmpSN-1-DeviceTrigger", "1", "0"),
        ("BrainAmpSeries-1", "BrainAmpSeries-1-Markers", "65281", "65280"),
        ("eegoSports 1", "eegoSports-1_markersMarkers", "1", "0"),
        ("actiCHamp-1", "actiCHampMarkers-1", "1", "0"),
    ],
)
def test_the_return_to_idle_counts_only_by_name(run, amplifier, markers, code, idle):
    streams = eeg(amplifier, TIMES_S, OZ), pulses(markers, ONSETS_S, ONSETS_S + 0.2, code, idle)
    for event in ([], "all=*", "1"):
        messages = run(*streams, event=event)
        assert (reasons(messages), p100_ms(messages)) == ([None] * 24, pytest.approx(P100_MS, abs=0.5))
    assert [trial.onset for trial in of(run(*streams, event="0"), "trial")] == pytest.approx(500.2 + ONSETS_S)


def test_an_unknown_port_returns_to_idle_too_but_a_programs_zero_is_a_stimulus(run):
    assert_right(run(PLAIN, pulses("port", ONSETS_S, ONSETS_S + 0.05)), "return to idle")
    messages = run(eeg("g.USBamp", TIMES_S, OZ), Sent("rig", [""], [["1"], ["0"]] * 12, ONSETS_S))
    assert len(of(messages, "trial", "0")) == 12


def test_a_stimulus_programs_markers_are_not_replaced_by_the_channel(run):
    assert_right(run(eeg("actiCHamp-1", TIMES_S, OZ, Markers=np.roll(changes(), 5)), RIG))
    renamed = run(eeg("amp", TIMES_S, OZ, Markers=np.roll(changes(), 5)), RIG, device="actichamp")
    assert (p100_ms(renamed), renamed[-1].warnings) == (pytest.approx(P100_MS, abs=0.5), [])


@pytest.mark.parametrize(
    ("amplifier", "markers", "jitter_s", "size"),
    [
        ("actiCHamp-1", "actiCHampMarkers-1", 0.002, 8),
        ("amp", "amp-markers", 0.001, 8),
        ("amp", "port", 0, 4),
        ("amp", "port", 0, 16),
    ],
)
def test_markers_that_are_timed_to_a_chunk_widen_the_interval(run, amplifier, markers, jitter_s, size):
    times_s = chunk_end_s(ROWS, size) + np.random.default_rng(0).normal(0, jitter_s, 24)
    messages = run(eeg(amplifier, TIMES_S, OZ), Sent(markers, [""], [["1"]] * 24, times_s))
    assert f"chunk of {size} samples" in " ".join(messages[-1].warnings)
    assert_allowed_for(messages)


def test_exact_markers_of_a_screen_that_drops_a_frame_are_on_no_grid(run):
    rows = 512 + 128 * np.arange(24) + 4 * (np.arange(24) > 9)
    assert "chunk" not in warnings(run(PLAIN, Sent("amp-markers", [""], [["1"]] * 24, TIMES_S[rows])))


@pytest.mark.parametrize("per_s", [1, 1000])
@pytest.mark.parametrize("labels", [("MarkerTime", "MarkerValue", "TimeSent"), ("", "", "")])
def test_emotivs_other_spellings(run, labels, per_s):
    assert_right(run(eeg("EmotivDataStream-EEG", TIMES_S, OZ), emotiv(labels, per_s)))


def test_declared_lags_are_shown_and_never_taken_off_twice(run):
    assert run(LAGGING, RIG)[-1].declared_lags_ms == {"eeg": 33.5}
    late = Sent("rig", [""], RIG.rows, ONSETS_S + 0.01, lag_s="0,01")
    assert_right(messages := run(LAGGING, late))
    assert messages[-1].declared_lags_ms == {"eeg": 33.5, "markers": 10}
    assert_right(messages := run(LAGGING, RIG, delay_ms=33.5), "left to --delay-ms")
    assert messages[-1].declared_lags_ms == {}
    assert_right(run(eeg("amp", TIMES_S, OZ, lag_s=33.5), RIG), "cannot be right")


def test_the_lag_that_a_light_sensor_measures_is_all_that_delay_ms_needs(run):
    light = np.cumsum(np.isin(np.arange(len(OZ)), ROWS)) % 2 * 100.0
    amplifier = eeg("SAGA", TIMES_S + 0.0335, OZ, lag_s=0.0335, PD=light)
    early = Sent("rig", [""], RIG.rows, ONSETS_S - 0.02)
    lit = run(amplifier, early, photodiode="PD")
    assert_right(run(amplifier, early, delay_ms=lit[-1].lag.median_ms), "--delay-ms", p100_ms(lit))


@pytest.mark.parametrize(
    "markers",
    [
        held(-1),
        held(255, 254, 40),
        held(np.nan, 2.5, 1),
        held(0, 7, 100, "int32"),
        held("", "left", format="string"),
        held("rest", "left", format="string"),
    ],
)
def test_sampled_markers_with_any_idle_value(run, markers):
    assert_right(run(PLAIN, markers), "counts once")


def test_a_sampled_stream_that_begins_within_a_long_code_finds_its_rest(run):
    markers = held(0, 1, 100)
    markers.rows[:300] = [[1]] * 300
    assert_right(run(PLAIN, markers), "taken to be '0'")


def test_slowly_sampled_markers_widen_the_interval(run):
    times_s = TIMES_S[::4]
    codes = np.isin(np.arange(len(times_s)), -(-ROWS // 4))
    messages = run(PLAIN, Sent("codes", [""], codes[:, None].tolist(), times_s, "Trigger", 64, "float32"))
    assert "16 ms too short" in warnings(messages)
    assert_allowed_for(messages)


@pytest.mark.skipif(sys.platform == "win32", reason="pylsl cannot send int64 on Windows")
def test_int64_markers_where_pylsl_cannot_pull_them(monkeypatch):
    from tests.support.lab import lsl

    def refuse(*_):
        raise NotImplementedError

    pulls = list(lsl.lib.fmt2pull_chunk)
    pulls[lsl.cf_int64] = refuse
    monkeypatch.setattr(lsl.inlet, "fmt2pull_chunk", pulls)
    messages = served(PLAIN, Sent("rig", [""], [[2**40 + 1]] * 24, ONSETS_S, format="int64"), 24)
    assert_right(messages)
    assert of(messages, "trial")[0].condition == str(2**40 + 1)
