"""Amplitudes, the hemispheres and misrouting: from samples to findings, limits and pages."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamer
from streamer import Settings
from streamer.analysis.rounding import listed
from streamer.analysis.waves import as_json, left_out
from streamer.cli.main import main
from streamer.errors import UserError
from streamer.messages import Finding
from streamer.results.filing import Filing
from streamer.results.gather import results
from streamer.results.limits import limits_for
from streamer.results.measurement import measurement_of
from streamer.results.measures.spatial_limit import logmar
from streamer.session.norms import read_norms
from streamer.session.offline import analyze
from streamer.session.saved import read_session
from streamer.views.report.writer import write_report, write_visits
from tests.benchmarks.stopping import sizes
from tests.support.reports import Page, rows
from tests.support.results import average
from tests.support.sessions import Block, examination, p100, record
from tests.support.signals import analyse, evoked, of, reasons, warnings

NORMS = str(Path(__file__).parents[1] / "exam" / "format-2" / "norms.toml")
NAMES, RATE_HZ = ("Oz", "O1", "O2"), 250.0
LAB = {"norms": NORMS, "sex": "female", "rig": "simulated"}
CROSSED = Block("left", gains=(1, 1, 0.2)), Block("right", gains=(0.3, 0.06, 0.3))


def eyes(*gains, trials=32, noise_uv=2.0, seed=0, spoil=None, **settings):
    """One eye for each row of gains, which are for Oz, O1 and O2."""
    onsets_s = 1 + 0.5137 * np.arange(trials * len(gains))
    times_s = np.arange(round((onsets_s[-1] + 1) * RATE_HZ)) / RATE_HZ
    samples = np.random.default_rng(seed).normal(0, noise_uv, (len(times_s), 3))
    for own_s, gain in zip(onsets_s.reshape(len(gains), -1), gains, strict=True):
        samples += np.outer(evoked(times_s, own_s), gain)
    if spoil:
        spoil(samples)
    labels = np.repeat(["left/r", "right/r"][: len(gains)], trials).tolist()
    return analyse(
        RATE_HZ, samples, onsets_s, labels, NAMES, **({"channel": NAMES, "method": "none"} | settings)
    )


def found(messages, measure, eye="right"):
    return next(each for each in messages[-1].findings if (each.measure, each.eye) == (measure, eye))


def test_an_amplitude_is_from_the_peak_before_and_its_interval_holds():
    clean = eyes((1, 1, 1), noise_uv=0.01, trials=12)
    true_uv = of(clean, "average")[-1].deciding().conventional.n75_p100_uv
    assert found(clean, "amplitude", "left").value == pytest.approx(true_uv, abs=0.02)
    runs = [eyes((1, 1, 1), noise_uv=14, seed=seed, channel="Oz") for seed in range(30)]
    measured = [found(run, "amplitude", "left") for run in runs]
    assert sum(sizes.holds(each, true_uv) for each in measured) >= 26
    picked_uv = [of(run, "average")[-1].deciding().conventional.n75_p100_uv for run in runs]
    assert np.mean([each.value - uv for each, uv in zip(measured, picked_uv, strict=True) if uv]) < 0


@pytest.mark.parametrize("as_waves", [listed, as_json, left_out])
@pytest.mark.parametrize("named", [{"peak": ["X:+:80:150"], "main_peak": "X"}, {"no_filter": True}], ids=str)
def test_a_peak_with_none_before_it_has_its_sizes_whatever_form_the_waveforms_take(tmp_path, as_waves, named):
    def bump(times_ms):
        return 10 * np.exp(-0.5 * ((times_ms - 110) / 16) ** 2)

    blocks = Block("left", bump, gains=(1, 1, 0.5)), Block("right", bump, gains=(0.5, 0.5, 0.25))
    record(tmp_path / "a", *blocks, names=NAMES, noise_uv=0.01, channel=NAMES, **named)
    status = analyze(tmp_path / "a", {}, lambda *_: None, as_waves=as_waves).snapshot().status
    values = {(each.measure, each.eye): each.value for each in status.findings}
    assert values["amplitude", "left"] == pytest.approx(10, abs=0.5)
    assert values["amplitude_ratio", "right"] == pytest.approx(0.5, abs=0.01)
    assert values["asymmetry", "left"] == pytest.approx(-1 / 3, abs=0.01)


@pytest.mark.parametrize(("left", "right"), [(1, 0.5), (0.5, 1)])
def test_the_ratio_is_the_second_eye_over_the_first(left, right):
    ratio = found(eyes((left,) * 3, (right,) * 3), "amplitude_ratio")
    assert ratio.other_eye == "left" and sizes.holds(ratio, right / left) and sizes.excludes(ratio, 1)


@pytest.mark.parametrize("blind", ["left", "right"])
def test_an_eye_without_a_peak_gives_a_bound_that_is_judged(tmp_path, blind):
    blocks = [Block(eye, gains=(eye != blind,)) for eye in ("left", "right")]
    messages = record(tmp_path / "a", *blocks, noise_uv=3.5, **LAB)
    size, ratio = found(messages, "amplitude", blind), found(messages, "amplitude_ratio")
    assert (size.value, size.low, size.doubts) == (None, None, ["not_detected"]) and 0 < size.high < 3
    assert size.standing == "outside"
    assert (ratio.value, ratio.standing) == (None, "outside")
    assert (
        (ratio.low is None and ratio.high < 0.25)
        if blind == "right"
        else (ratio.high is None and ratio.low > 4)
    )
    write_report(tmp_path / "a")
    assert f"ratio at {'most' if blind == 'right' else 'least'}" in Page(tmp_path / "a").text


@settings(deadline=None, derandomize=True)
@given(st.floats(2, 30), st.floats(0.01, 0.6), st.floats(2, 30), st.floats(0.01, 0.6))
def test_the_ends_of_a_ratios_interval_are_fiellers(a, share_a, b, share_b):
    """For stored amplitudes, whose draws are normal."""
    stored = [
        Finding(
            measure="amplitude",
            condition=name,
            channel="Oz",
            unit="",
            value=size,
            low=size * (1 - share),
            high=size * (1 + share),
        )
        for name, size, share in (("a", a, share_a), ("b", b, share_b))
    ]
    findings = results([measurement_of(average(name)) for name in "ba"], Filing(), stored)
    for end in next(each for each in findings if each.measure == "amplitude_ratio").interval:
        assert abs(a - end * b) == pytest.approx(math.hypot(a * share_a, end * b * share_b), rel=0.1)


@pytest.mark.parametrize("sizes_uv", [(0, 1_200_000), (1_200_000, 0)], ids=str)
def test_a_ratio_whose_bound_rounds_to_zero_is_a_finding(tmp_path, sizes_uv):
    blocks = [Block(eye, gains=(uv / 10,)) for eye, uv in zip(("left", "right"), sizes_uv, strict=True)]
    ratio = found(record(tmp_path / "a", *blocks, noise_uv=8, reject_uv=0, **LAB), "amplitude_ratio")
    assert (ratio.value, ratio.standing) == (None, "outside")
    assert ratio.low > 1e4 if sizes_uv[1] else ratio.high == 0


@pytest.mark.parametrize(
    ("second", "reading"), [((1, 0.3, 0.9), "crossed"), ((1, 0.9, 0.3), "uncrossed"), ((1, 0.6, 0.6), None)]
)
def test_asymmetry_and_misrouting_say_whether_the_sides_swap(second, reading):
    messages = eyes((1, 0.9, 0.3), second)
    first = found(messages, "asymmetry", "left")
    assert (first.channel, first.reading, first.standing) == ("O1-O2", "left", None)
    assert first.value == pytest.approx(-0.5, abs=0.08) and first.low < first.value < first.high
    assert found(messages, "asymmetry_difference").reading == reading
    correlation = found(messages, "misrouting")
    assert correlation.reading == reading
    assert correlation.doubts == ([] if reading else ["no_lateral_signal"])


@pytest.mark.parametrize("gains", [(1, 1, 0.2), (1, 0.2, 1)])
def test_a_delay_of_one_eye_is_not_read_as_misrouting_or_as_its_absence(tmp_path, gains):
    messages = record(tmp_path, CROSSED[0], Block("right", 130, gains=gains), names=NAMES, channel=NAMES)
    correlation, swap = found(messages, "misrouting"), found(messages, "asymmetry_difference")
    assert (correlation.reading, correlation.doubts) == (None, ["delayed_eye"])
    assert swap.reading == ("uncrossed" if gains == CROSSED[0].gains else "crossed")


def test_lateral_channels_are_added_and_may_be_any_two():
    messages = eyes((1, 0.9, 0.3), channel=(), lateral=("O2", 2))
    assert [each.name for each in of(messages, "average")[-1].channels] == ["Oz", "O2", "O1"]
    assert found(messages, "asymmetry", "left").value == pytest.approx(0.5, abs=0.08)
    assert not any(each.measure == "asymmetry" for each in eyes((1, 1, 1), channel="Oz")[-1].findings)
    for lateral, said in ((("O1", "PO8"), "PO8"), (("O1", "o1"), "two different channels")):
        with pytest.raises(UserError, match=said):
            eyes((1, 1, 1), lateral=lateral)


def test_a_channel_can_be_a_difference_which_no_reference_touches():
    plain = of(eyes((1, 0.9, 0.3), trials=4), "average")[-1].channels
    channels = of(eyes((1, 0.9, 0.3), trials=4, channel=["O1-O2", "Oz - O1+O2"], reference="Oz"), "average")[
        -1
    ].channels
    oz, o1, o2 = (np.array(each.conventional.waveform) for each in plain)
    assert [each.name for each in channels] == ["O1-O2", "Oz-O1+O2"]
    for channel, expected in zip(channels, (o1 - o2, oz - (o1 + o2) / 2), strict=True):
        assert channel.conventional.waveform == pytest.approx(expected, abs=0.01)
    with pytest.raises(UserError, match="subtracted from itself"):
        eyes((1, 1, 1), channel="O1-O1")


@pytest.mark.parametrize("fault", ["flat", "no numbers", "wild"])
def test_a_bad_lateral_electrode_costs_the_lateral_findings_alone(fault):
    def spoil(samples):
        samples[:, 2] *= {"flat": 0, "no numbers": np.nan, "wild": 200}[fault]

    sound, spoilt = (eyes((1, 0.9, 0.3), (1, 0.3, 0.9), trials=20, spoil=each) for each in (None, spoil))
    assert set(reasons(spoilt)) == {None} and "O2" in warnings(spoilt)
    for measure in ("latency", "amplitude", "amplitude_ratio"):
        assert found(spoilt, measure) == found(sound, measure)
    for measure in ("asymmetry", "asymmetry_difference", "misrouting"):
        assert (found(spoilt, measure).value, found(spoilt, measure).doubts) == (None, ["bad_electrode"])


def test_limits_of_format_2_go_by_sex_and_need_no_calibration():
    norms = read_norms(NORMS)

    def limits(measure, **settings):
        finding = Finding(measure=measure, stimulus="reversal-1deg", peak="P100", channel="Oz", unit="")
        return limits_for(Settings(**settings), norms).of(finding)

    measures = "amplitude", "amplitude_ratio", "asymmetry"
    assert [limits(each, sex="Female", delay_ms=9) for each in measures] == [(6, 25), (0.5, 2), (-0.25, 0.25)]
    assert [limits(each, sex="male") for each in measures] == [(3, 22), None, None]
    assert [limits(each, sex="female", reference="Fz") for each in measures] == [None, (0.5, 2), None]
    with pytest.raises(UserError, match="--sex"):
        limits("amplitude")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[6, 25]", "[25, 6]", "amplitude_uv"),
        ("ratio = 2", "ratio = 0.5", "amplitude_ratio"),
        ("0.25", "25", "asymmetry"),
        ('"male"', '"m"', "sex"),
        ('"male"', '"female"', "overlap"),
    ],
)
def test_wrong_limits_are_refused_with_their_key(tmp_path, old, new, said):
    (path := tmp_path / "lab.toml").write_text(Path(NORMS).read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(UserError, match=said):
        read_norms(path)


def test_the_first_page_and_the_files_have_what_was_published(tmp_path):
    messages = examination(tmp_path / "a", *CROSSED, names=NAMES, lateral=("O1", "O2"), noise_uv=1, **LAB)
    assert (
        read_session(tmp_path / "a").findings
        == streamer.analyze(tmp_path / "a").findings
        == messages[-1].findings
    )
    write_report(tmp_path / "a")
    standings = {
        (row["measure"], row["eye"]): row["standing"] for row in rows(tmp_path / "a" / "findings.csv")
    }
    assert [standings["amplitude", eye] for eye in ("left", "right")] == ["within", "outside"]
    assert standings["amplitude_ratio", "right"] == standings["asymmetry", "left"] == "outside"
    text = Page(tmp_path / "a").text.partition("Details")[0]
    for words in (
        "O1 (left)",
        "O2 (right)",
        "O1 minus O2",
        "Crossed: left minus right reverses with the eye",
    ):
        assert words in text
    assert ["Crossed" in row[4] for row in Page(tmp_path / "a").tables["Results"]] == [
        True,
        False,
        False,
        True,
    ]


def test_a_corrected_peak_has_its_amplitude_and_asymmetry_read_there(tmp_path):
    examination(
        tmp_path / "a", *CROSSED, names=NAMES, channel=NAMES, corrections={"left": 110.0}, noise_uv=0.05
    )
    findings = read_session(tmp_path / "a").findings
    size, share = (
        next(f for f in findings if f.measure == measure) for measure in ("amplitude", "asymmetry")
    )
    wave = p100(102, np.arange(40.0, 111))
    assert (size.corrected, size.interval, size.value) == (
        True,
        None,
        pytest.approx(wave[-1] - wave.min(), rel=0.1),
    )
    assert (share.corrected, share.interval, share.value) == (True, None, pytest.approx(-2 / 3, abs=0.02))


def test_visits_give_the_change_of_amplitude(tmp_path):
    before, after = (
        found(record(tmp_path / name, Block("left", gains=(gain,))), "amplitude", "left")
        for name, gain in (("a", 1), ("b", 0.5))
    )
    write_visits([tmp_path / "a", tmp_path / "b"], tmp_path)
    name, _, second = Page(tmp_path, "visits.html").tables["Results"][-1]
    assert name == "Since visit 1" and f"−{before.value - after.value:.1f} µV Smaller −" in second


def test_norms_makes_limits_of_sizes_for_each_sex(tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.exam.making_norms.FEWEST_PEOPLE", 3)
    published = []
    for number in range(7):
        who = {"subject": f"P{number}", "sex": "female" if number < 4 else "male", "seed": number}
        blocks = [
            Block(eye, 100.0 + number, trials=16, gains=(1 + number / 10 + more, 1, 0.8))
            for eye, more in (("left", 0), ("right", 0.2))
        ]
        published.append(
            record(tmp_path / f"P{number}", *blocks, names=NAMES, channel=NAMES, **who)[-1].findings
        )
    assert (
        main(["norms", *map(str, tmp_path.glob("P*")), "--by-sex", "--out", str(tmp_path / "lab.toml")]) == 0
    )
    for limit, people in zip(
        read_norms(tmp_path / "lab.toml").limits, (published[:4], published[4:]), strict=True
    ):
        size, ratio, share = (
            [abs(each.value) for findings in people for each in findings if each.measure == measure]
            for measure in ("amplitude", "amplitude_ratio", "asymmetry")
        )
        # Of so few, the outer percentiles are the extremes.
        assert (limit.sex, limit.people) == ("female" if len(people) == 4 else "male", len(people))
        assert limit.amplitude_uv == pytest.approx((min(size), max(size)), abs=0.051)
        assert (limit.amplitude_ratio, limit.asymmetry) == pytest.approx((max(ratio), max(share)), abs=0.0051)


def test_logmar_falls_as_the_limit_rises():
    limit = Finding(measure="spatial_limit", channel="Oz", unit="cpd", value=20, low=2, high=200)
    assert (logmar(limit, 20).value, logmar(limit, 20).interval) == (0, (-1, 1))
    limit.value = limit.high = None
    assert (logmar(limit, 20).low, logmar(limit, 20).high) == (None, 1)


@pytest.mark.usefixtures("recordings")
def test_real_half_fields_are_crossed_and_real_halves_are_not():
    crossed = sizes.half_fields()
    assert crossed.high < 0 and crossed.value == pytest.approx(-0.83, abs=0.05)
    assert "crossed" not in [sizes.halves(name).reading for name in ("a1", "a2")]
