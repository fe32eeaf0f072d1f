"""One result, the same wherever it is shown."""

import re
from datetime import UTC, datetime
from functools import partial

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamer
from streamer.cli.main import main
from streamer.client.live_state import LiveState
from streamer.exam.making_norms import sound_findings
from streamer.messages import Snapshot, encode
from streamer.results.filing import eyes_and_stimuli
from streamer.results.judge import judge
from streamer.session.bids_input import read_rows
from streamer.session.saved import read_session
from streamer.session.visit import read_visit
from streamer.views import wording
from streamer.views.dashboard.view import Choice, Contact, parts
from streamer.views.report.writer import write_report, write_visits
from streamer.views.terminal.results import results_table, show
from tests.support.reports import Page, rows
from tests.support.sessions import EXAM_1, Block, dated, examination, norms_file, p100, record
from tests.support.signals import of, recording, warnings


def found(messages, measure):
    return [each for each in messages[-1].findings if each.measure == measure]


def reported(folder):
    write_report(folder)
    return Page(folder)


def first_page(page):
    return page.text.rpartition("}")[2].partition("Details")[0]


def run(*words):
    assert main(list(map(str, words))) == 0


def test_unlabelled_trials_are_no_eye(tmp_path):
    messages = record(
        tmp_path, Block(None, 113), Block("left", 100), Block("right", 127), difference_limit=16
    )
    (difference,) = found(messages, "latency_difference")
    assert (difference.eye, difference.other_eye, difference.standing) == ("right", "left", "outside")
    assert [difference.value, found(messages, "shift")[0].value] == pytest.approx([27, 27], abs=2)
    page = reported(tmp_path)
    assert page.tables["Results"][0][4].startswith(f"+{difference.value:.1f} ms Outside")
    assert "No label" in page.text
    assert "right against left" in page.text
    assert "Within" not in page.text


def test_responses_that_overlap_are_judged_nowhere(tmp_path):
    given = {"difference_limit": 8, "latency_limits": (85, 115), "interval_s": 0.2}
    messages = record(tmp_path, Block("left", 100), Block("right", 102), **given)
    assert {(each.standing, *each.doubts) for each in messages[-1].findings} == {(None, "overlap")}
    page = reported(tmp_path)
    assert "Not judged, because the responses overlap" in first_page(page)
    assert "Within" not in page.text


def test_limits_of_another_channel_do_not_apply(tmp_path):
    given = norms_file(tmp_path) | {"goal": "standing"}
    for name, names, standing in (("a", ["Oz"], "within"), ("b", ["O1", "O2"], None)):
        messages = record(tmp_path / name, Block("left"), names=names, **given)
        assert found(messages, "latency")[0].standing == of(messages, "decision")[0].standing == standing
        assert ("Within" in reported(tmp_path / name).text) == bool(standing)
    assert messages[-1].warning_codes == ["norms"] and "their channel is Oz" in warnings(messages)


@pytest.mark.parametrize(
    ("label", "given", "standing"),
    [("left", {}, None), (None, {"event": ["a/large=large", "a/small=small"]}, None), (None, {}, "outside")],
)
def test_two_check_sizes_of_one_eye_are_not_judged(tmp_path, label, given, standing):
    blocks = Block(label, 100, "large"), Block(label, 120, "small")
    messages = record(tmp_path, *blocks, difference_limit=8, **given)
    (difference,) = found(messages, "latency_difference")
    assert (difference.value, difference.standing) == (pytest.approx(20, abs=1), standing)
    assert ("Outside" in reported(tmp_path).text) == bool(standing)


def test_a_standing_goes_when_later_trials_put_the_peak_in_doubt(tmp_path, capsys):
    upside_down = Block("left", partial(p100, 100, size_uv=-10), trials=60)
    messages = record(tmp_path, Block("left", 100), upside_down, goal="standing", latency_limits=(85, 115))
    assert of(messages, "decision")[0].standing == "within"
    doubted = next(i for i, each in enumerate(messages) if each.type == "average" and each.deciding().doubts)
    assert messages[doubted + 1].findings[0].standing is None
    live = LiveState()
    for message in messages:
        live.add(message, 0.0)
    show(results_table(Snapshot(messages[-1], of(messages, "average")[-1:], of(messages, "decision"))))
    page = reported(tmp_path)
    card = encode(parts(live, Choice(), 0.0, Contact(""))["cards"]).decode()
    for text in (first_page(page), page.text.partition("Details")[2], card, capsys.readouterr().out):
        assert "Not judged, because the peak is in doubt" in text
        assert not re.search("(?i)within (your|the limits)", text)


def test_a_doubt_that_clears_is_dropped(tmp_path):
    upside_down = Block("left", partial(p100, 105, size_uv=-10))
    messages = record(tmp_path, upside_down, Block("left", 105, trials=90), max_trials=20)
    assert "--invert" in warnings(messages) and messages[-1].warnings == []
    assert "--invert" not in reported(tmp_path).text


def test_a_peak_in_a_norms_file_may_be_in_any_case_and_another_is_warned_of(tmp_path):
    for peak, standing, codes in (("p100", "within", []), ("P10O", None, ["unused_limits"])):
        given = norms_file(tmp_path, "latency_ms = [85", f'peak = "{peak}"\nlatency_ms = [85')
        messages = record(tmp_path / peak, Block("left"), **given)
        assert (found(messages, "latency")[0].standing, messages[-1].warning_codes) == (standing, codes)


@pytest.fixture
def repeated(tmp_path):
    """The left eye's first attempt was the wrong eye's. The right eye's peak was moved by hand."""
    blocks = Block("left", 128), Block("right", 128), Block("left (2)", 102)
    given = norms_file(tmp_path) | {"subject": "A17"}
    messages = examination(tmp_path / "exam", *blocks, corrections={"right": 131.0}, **given)
    dated(tmp_path / "exam", "2021-03-04T10:00:00Z")
    return tmp_path / "exam", messages


def test_only_the_filed_attempt_has_findings(repeated):
    _, messages = repeated
    assert [(each.eye, each.condition) for each in found(messages, "latency")] == [
        ("left", "left (2)/reversal-1deg"),
        ("right", "right/reversal-1deg"),
    ]
    assert found(messages, "latency_difference")[0].value == pytest.approx(131 - 102, abs=1)


@pytest.mark.parametrize(("words", "later_ms"), [((), 0), (("--band", 1, 30, "--delay-ms", -5), 5)])
def test_an_examination_that_is_analysed_again_keeps_its_record(repeated, tmp_path, words, later_ms):
    run("analyze", repeated[0], "--out", tmp_path / "again", *words)
    text = first_page(reported(tmp_path / "again"))
    assert "SIMULATED" in text and "Recorded 2021-03-04" in text
    left, right = rows(tmp_path / "again" / "results.csv")
    assert (left["date"][:10], left["condition"]) == ("2021-03-04", "left (2)/reversal-1deg")
    assert (float(right["latency_ms"]), right["corrected"]) == (131 + later_ms, "TRUE")
    cell = read_session(tmp_path / "again").rows[0]
    (_, first), (_, second) = cell.runs()
    np.testing.assert_allclose((first + second) / 2, cell.average.deciding().conventional.waveform, atol=1e-3)


@pytest.mark.parametrize("suffix", ["_raw.fif", ".edf", ".vhdr", ".csv", ".xdf"])
def test_a_files_own_date_is_the_visits(tmp_path, suffix):
    date, path = datetime(2019, 5, 6, 12, tzinfo=UTC), tmp_path / f"old{suffix}"
    times_s, wave, onsets_s = recording(trials=4)
    raw = mne.io.RawArray(1e-6 * wave[None], mne.create_info(["Oz"], 500, "eeg"), verbose="error")
    raw.set_meas_date(date).set_annotations(mne.Annotations(onsets_s, 0, "Stimulus/S  1"))
    if suffix == ".csv":
        marks = np.isin(np.arange(len(wave)), np.round(500 * onsets_s))
        table = np.column_stack([date.timestamp() + times_s, wave, marks])
        np.savetxt(path, table, ["%.4f", "%.3f", "%d"], ",", header="timestamp,Oz,Marker", comments="")
    elif suffix == ".xdf":
        record(tmp_path / "own", Block(None, trials=4))
        content = (tmp_path / "own" / "recording.xdf").read_bytes()
        path.write_bytes(re.sub(rb"<datetime>.{13}", b"<datetime>2019-05-06T12", content, count=1))
    elif suffix == "_raw.fif":
        raw.save(path, verbose="error")
    else:
        raw.export(path, verbose="error")
    run("analyze", path, "--out", tmp_path / "out")
    assert abs(read_visit(tmp_path / "out").started - date).total_seconds() < 15 * 3600


@pytest.mark.parametrize(
    ("words", "standing"),
    [
        ((), "within"),
        (("--rig", "other"), ""),
        (("--delay-ms", 3), ""),
        (("--band", 1, 30), ""),
        (("--reference", "none", "--channel", 1), "within"),
    ],
)
def test_an_exports_limits_still_apply_only_where_they_should(repeated, tmp_path, capsys, words, standing):
    run("export", repeated[0], "--bids", tmp_path / "bids")
    (events,) = (tmp_path / "bids").rglob("*_events.tsv")
    assert {row["trial_type"] for row in read_rows(events) if row["refused"] == "discarded"} == {
        "left/reversal-1deg"
    }
    run("analyze", tmp_path / "bids", "--out", tmp_path / "out", *words)
    said = capsys.readouterr().err
    assert "--condition-limits" not in said and ("are not applied" in said) == (not standing)
    assert "SIMULATED" in reported(tmp_path / "out").text
    results = {row["eye"]: row for row in rows(tmp_path / "out" / "results.csv")}
    assert (len(results), results["left"]["standing"], results["left"]["date"][:10]) == (
        2,
        standing,
        "2021-03-04",
    )


def test_an_exports_measured_delay_lets_limits_travel_to_another_rig(tmp_path):
    given = norms_file(tmp_path, "false", "true") | {"subject": "A17", "delay_ms": 10}
    record(tmp_path / "s", Block("left", 112), **given)
    run("export", tmp_path / "s", "--bids", tmp_path / "bids")
    run("analyze", tmp_path / "bids", "--out", tmp_path / "out", "--rig", "other")
    (finding,) = [each for each in read_session(tmp_path / "out").findings if each.measure == "latency"]
    assert (finding.value, finding.standing) == (pytest.approx(102, abs=1), "within")


def test_pattern_onset_has_its_own_peaks_on_every_page(tmp_path):
    blocks = [Block(eye, partial(p100, ms, size_uv=-10)) for eye, ms in (("left", 105), ("right", 125))]
    peaks = ["C1:+:45:110", "C2:-:65:170", "C3:+:125:250"]
    messages = examination(tmp_path, *blocks, main_peak="C2", peak=peaks, peak_window=(55, 250))
    assert [(each.peak, pytest.approx(each.value, abs=2)) for each in found(messages, "latency")] == [
        ("C2", 105),
        ("C2", 125),
    ]
    page = reported(tmp_path)
    assert "P100" not in page.text and "doubt" not in first_page(page)
    assert {row[2] for row in page.tables["Further peaks of the conventional averages"]} == {"C1", "C2", "C3"}
    assert page.text.count("trials: C2 1") == 2


def test_every_figure_of_the_first_page_is_in_the_csv_files(repeated):
    folder, _ = repeated
    page = reported(folder)
    cells = [
        cell
        for name in ("results.csv", "findings.csv")
        for row in rows(folder / name)
        for cell in row.values()
    ]
    numbers = np.array([float(cell) for cell in cells if re.fullmatch(r"-?[\d.]+", cell)])
    shown = [cell for row in page.tables["Results"] for cell in row[1:]]
    # What the service's own peak was, before the correction, is there too, though not its interval.
    (automatic,) = re.findall(r"automatic: ([\d.]+) ms", first_page(page))
    assert any("1 earlier attempt" in cell for cell in cells)
    figures = re.findall(r"(?<![\w✎])-?\d+\.?\d*", " ".join([*shown, automatic]).replace("−", "-"))
    assert (
        len(figures) > 12 and [each for each in figures if np.abs(numbers - float(each)).min() > 0.051] == []
    )


def steady(folder, limit_cpd, seed):
    def flicker(size_uv, times_ms):
        return size_uv * np.sin(2 * np.pi * 0.0075 * times_ms) * ((times_ms > 0) & (times_ms < 8000))

    cpds = {"a": 2, "b": 4, "c": 8, "d": 16}
    sizes_uv = {name: 5 * np.clip(np.log2(limit_cpd / cpd) / 2, 0, 1) for name, cpd in cpds.items()}
    blocks = [Block("left", partial(flicker, size_uv), name, 1) for name, size_uv in sizes_uv.items()]
    patterns = [f"{name}={cpd}" for name, cpd in cpds.items()]
    return record(
        folder, *blocks, interval_s=8, seed=seed, frequency=7.5, duration=8, spatial_frequency=patterns
    )


def test_a_steady_state_says_what_was_detected_and_visits_give_the_limits_change(tmp_path):
    (before,), (after,) = (steady(tmp_path / str(cpd), cpd, cpd)[-1].findings for cpd in (15, 7))
    assert (before.measure, before.eye, before.low < 15 < before.high) == ("spatial_limit", "left", True)
    text = reported(tmp_path / "7").text
    assert "A response was detected in left/a, left/b." in text
    assert "Nothing was detected in left/c, left/d." in text
    write_visits([tmp_path / "15", tmp_path / "7"], tmp_path)
    _, (name, _, cell) = Page(tmp_path, "visits.html").tables["Results"]
    assert name == "Since visit 1" and f"{wording.decimal(after.value - before.value)} cpd Lower −" in cell


BLOCKS = st.builds(
    Block,
    st.sampled_from([None, "left", "right"]),
    st.sampled_from([96, 104, 113, 140, lambda ms: 0 * ms, lambda ms: p100(100, ms) + p100(148, ms)]),
    st.sampled_from(["reversal-1deg", "small"]),
    st.integers(3, 20),
    gains=st.sampled_from([(1,), (0.5,)]),
)


def as_figures(records, keys=("value", "low", "high", "standing")):
    cells = (
        [each[key] if isinstance(each, dict) else getattr(each, key) for key in keys] for each in records
    )
    return [["" if cell is None else str(cell) for cell in row] for row in cells]


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.lists(BLOCKS, min_size=2, max_size=4), st.booleans(), st.sampled_from([0.2, 0.5137]))
def test_the_published_findings_are_the_ones_everywhere(tmp_path_factory, blocks, by_file, interval_s):
    home = tmp_path_factory.mktemp("findings")
    given = norms_file(home) if by_file else {"latency_limits": (85, 115), "difference_limit": 8}
    messages = record(home / "a", *blocks, interval_s=interval_s, noise_uv=5, **given)
    published, latencies = messages[-1].findings, found(messages, "latency")
    assert streamer.analyze(home / "a").findings == read_session(home / "a").findings == published
    write_report(home / "a")
    assert as_figures(rows(home / "a" / "findings.csv")) == as_figures(published)

    record(home / "b", Block(None, trials=3))
    write_visits([home / "a", home / "b"], home)
    run("analyze", home / "a", home / "b", "--out", home / "study")
    columns = "latency_ms", "low_ms", "high_ms", "standing"
    for path in (home / "visits.csv", home / "study" / "summary.csv"):
        assert as_figures(rows(path)[:-1], columns) == as_figures(latencies)
    assert as_figures(rows(home / "study" / "findings.csv")[:-2]) == as_figures(published)
    for_norms = sound_findings(read_session(home / "a"))
    assert all(each in published for each in for_norms)
    assert [each for each in for_norms if each.measure == "latency"] == [
        each for each in latencies if not each.doubts
    ]


@settings(deadline=None, derandomize=True)
@given(st.floats(50, 200), st.floats(0, 20), st.floats(50, 200), st.floats(1, 50))
def test_a_standing_holds_for_every_value_in_the_interval(low, width, limit, span):
    standing = judge((low, low + width), (limit, limit + span))
    inside = [limit <= value <= limit + span for value in (low, low + width / 2, low + width)]
    assert standing != "within" or all(inside)
    assert standing != "outside" or not any(inside)
    assert judge((low, low + width), (limit, limit + span), ["any_later_code"]) is None


def test_which_conditions_have_an_eye():
    labels = {"Stimulus/S  1": None, "OD/x": None, "face/new": None, "a/b": None, "run 1/x/y": "run 1"}
    assert list(eyes_and_stimuli(labels | {"OD (2)/x": None, "left (2)/x": None}, ["a/b=1"]).values()) == [
        *[(None, "Stimulus/S  1"), ("OD", "x"), (None, "face/new"), ("a", "b"), ("run 1", "x/y")],
        *[("OD", "x"), ("left", "x")],
    ]


def test_a_released_examination_gives_the_figures_that_it_published():
    saved = read_session(EXAM_1)
    left = saved.parts[-1].series.conditions["left/reversal-1deg"].channel()
    assert (saved.findings[0].value, saved.findings[0].standing) == (
        left.conventional.p100.latency_ms,
        left.standing,
    )
    again = streamer.analyze(EXAM_1).findings[0]
    assert again.value == pytest.approx(saved.findings[0].value, abs=0.01)
    assert again.interval == pytest.approx(saved.findings[0].interval, abs=0.5)
