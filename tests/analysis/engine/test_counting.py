"""A stimulus counts once, and no stimulus is lost to that."""

import numpy as np
import pytest

from streamer import Engine, Settings
from streamer.analysis.engine.event_rules import EventRules
from streamer.inputs import Channel, Chunk, Connected, Stream
from tests.support.connectors import P100_MS, RATE_HZ, Sent, analysed, eeg, served, session
from tests.support.signals import Live, analyse, of, p100_ms, reasons, warnings

TIMES_S, OZ, ROWS = session()


def spoiled(random, kind):
    """The samples at which each stimulus is marked: at its own, and then again."""
    marks = {
        "repeated": lambda: np.r_[0, np.sort(random.integers(0, 27, random.integers(1, 4)))],
        "held": lambda: np.arange(random.integers(2, 90)),
        "bounced": lambda: np.flatnonzero(np.r_[True, random.random(7) < 0.5, np.ones(random.integers(9))]),
    }[kind]
    return np.concatenate([row + marks() for row in ROWS])


def through(random, source, rows):
    """The engine, given that source in chunks of any size."""
    live = Live(RATE_HZ, ("Oz", "T"), channel="Oz", **({"trigger": "T"} if source == "trigger" else {}))
    idle, code = [(0, 1), (-1, 12), (255, 3), (0xFF00, 0xFFCA)][random.integers(4)]
    levels = np.where(np.isin(np.arange(len(OZ)), rows), code, idle)
    if source == "sampled":
        live.core.feed(Connected("markers", Stream(name="codes", rate_hz=RATE_HZ, channels=(Channel(),))))
    for part in np.split(
        np.arange(len(OZ)), np.unique(random.integers(1, len(OZ), 10 ** random.integers(4)))
    ):
        if source == "sampled":
            live.samples(levels[part], TIMES_S[part], "markers")
        elif source == "markers":
            for row in rows[np.isin(rows, part)]:
                live.marker(TIMES_S[row])
        live.samples(np.column_stack([OZ, levels])[part], TIMES_S[part])
    return live.finish()


@pytest.fixture(scope="module")
def clean_ms():
    latency_ms = p100_ms(analyse(RATE_HZ, OZ, TIMES_S[ROWS]))
    assert latency_ms == pytest.approx(P100_MS, abs=0.5)
    return latency_ms


@pytest.mark.parametrize("source", ["markers", "trigger", "sampled"])
@pytest.mark.parametrize("kind", ["repeated", "held", "bounced"])
def test_spoiling_the_marks_never_moves_p100(clean_ms, kind, source):
    for seed in range(8):
        random = np.random.default_rng(seed)
        messages = through(random, source, spoiled(random, kind))
        assert reasons(messages) == [None] * 24, seed
        assert p100_ms(messages) == pytest.approx(clean_ms, abs=1e-3), seed
        # To hold its code is a trigger channel's nature.
        assert ("merged" in warnings(messages)) != ((kind, source) == ("held", "trigger")), seed


def test_nor_through_real_lsl(clean_ms):
    random = np.random.default_rng(0)
    rows = np.sort(np.r_[spoiled(random, "repeated"), spoiled(random, "held"), spoiled(random, "bounced")])
    messages = served(eeg("amp", TIMES_S, OZ), Sent("rig", [""], [["r"]] * len(rows), TIMES_S[rows]), 24)
    assert reasons(messages) == [None] * 24
    assert p100_ms(messages) == pytest.approx(clean_ms, abs=0.2)


def test_a_brainvision_file_that_is_marked_twice(tmp_path):
    (tmp_path / "a.eeg").write_bytes(OZ.astype("<f4").tobytes())
    (tmp_path / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n"
        "DataFile=a.eeg\nMarkerFile=a.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=1\nSamplingInterval=3906.25\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=Oz,,1,uV\n"
    )
    marks = [
        f"Mk{n}=Stimulus,S  1,{row + 1},1,0\n" for n, row in enumerate(np.sort(np.r_[ROWS, ROWS + 3]), 1)
    ]
    (tmp_path / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n" + "".join(marks)
    )
    messages = analysed(tmp_path / "a.vhdr")
    assert reasons(messages) == [None] * 24
    assert p100_ms(messages) == pytest.approx(P100_MS, abs=0.5)
    assert "within 12 ms" in warnings(messages)


def test_a_second_mark_under_another_label_is_doubted_or_pooled():
    times_s = TIMES_S[np.sort(np.r_[ROWS, ROWS + 3])]
    messages = analyse(RATE_HZ, OZ, times_s, ["a", "b"] * 24)
    assert "'b' comes 12 ms after 'a'" in warnings(messages)
    assert [each.condition for each in of(messages, "decision") if each.verdict == "converged"] == ["a"]
    assert reasons(analyse(RATE_HZ, OZ, times_s, ["a", "b"] * 24, event="all=*")) == [None] * 24


@pytest.mark.parametrize("interval_s", [1 / 60, 1 / 30, 0.05, 0.1, 0.11, 0.125, 0.2])
@pytest.mark.parametrize("labels", ["r", [1, 2] * 35])
def test_a_fast_train_keeps_every_stimulus(interval_s, labels):
    onsets_s = 1 + interval_s * np.arange(70) + np.random.default_rng(0).uniform(0, 0.003, 70)
    messages = analyse(RATE_HZ, OZ, onsets_s, labels, event="all=*", method="none")
    assert [trial.onset for trial in of(messages, "trial")] == pytest.approx(onsets_s)
    assert "merged" not in warnings(messages)


@pytest.mark.parametrize("each_reversal", [False, True])
def test_steady_state_keeps_its_reversals_and_loses_their_repeats(each_reversal):
    wave = 3 * np.sin(2 * np.pi * 15 * TIMES_S) + np.random.default_rng(0).normal(0, 1, len(OZ))
    onsets_s = 1 + np.arange(150 if each_reversal else 1) / 15
    once, twice = (
        of(analyse(RATE_HZ, wave, times_s, frequency=15), "average")
        for times_s in (onsets_s, np.sort(np.r_[onsets_s, onsets_s + 0.012]))
    )
    assert 15 < len(once) == len(twice) and (len(once) < 22) == each_reversal
    assert once[-1].channels == twice[-1].channels


def test_a_lone_marker_of_a_stream_that_declares_a_rate_is_not_held_for_long():
    live = Live(RATE_HZ)
    live.core.feed(Connected("markers", Stream(name="rig", rate_hz=10_000, channels=(Channel(),))))
    assert reasons(live.play(TIMES_S[:900], OZ[:900], TIMES_S[ROWS[:1]])) == [None]


def test_a_sampled_code_that_is_held_for_a_block_ends_it():
    live, codes = Live(RATE_HZ, frequency=8), (TIMES_S >= 2) & (TIMES_S < 6)
    live.core.feed(Connected("markers", Stream(name="codes", rate_hz=RATE_HZ, channels=(Channel(),))))
    live.core.feed(Chunk("markers", codes[:, None].astype(float), TIMES_S))
    live.samples(OZ, TIMES_S)
    assert reasons(live.finish()) == [None] * 8


@pytest.mark.parametrize("other", ["Café", "caf é", "cafe\u0301", "café\u200b", "ｃafé"])
def test_labels_that_look_alike_bring_a_warning(other):
    engine = Engine(500, ["Oz"], Settings())
    assert not warnings(engine.push_marker("café", 1) + engine.push_marker("cafe", 2))
    assert "differ only in case" in warnings(engine.push_marker(other, 3))


@pytest.mark.parametrize(
    ("idle", "code", "event"),
    [(0xFF00, 0xFFCA, "202"), (0xFF00, 0xFFCA, "65482"), (0x1001, 0x1003, "2"), (0x80FF, 0x80CA, "20?")],
)
def test_trigger_bits_that_never_change_need_no_mask(idle, code, event):
    levels = np.where(np.isin(np.arange(len(OZ)), np.r_[ROWS, ROWS + 1]), code, idle)
    messages = analyse(
        RATE_HZ, np.column_stack([OZ, levels]), [], names=["Oz", "T"], trigger="T", event=event
    )
    assert len(of(messages, "trial", event.replace("?", "2"))) == 24


def test_a_code_is_not_mistaken_for_its_low_byte():
    assert [EventRules(Settings(event="1")).condition(label) for label in ("257", "65281", "-255")] == [
        None,
        "1",
        None,
    ]


def test_a_dropped_frame_refuses_a_trial_of_its_own_condition():
    messages = analyse(RATE_HZ, OZ, TIMES_S[ROWS[:2]], ["r!dropped", "r"], event="r")
    assert [trial.reason for trial in of(messages, "trial", "r")] == ["dropped_frame", None]
