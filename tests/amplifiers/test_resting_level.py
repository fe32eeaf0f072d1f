"""A trigger's onsets wherever it rests: live, in a sampled marker stream, and in files."""

import edfio
import mne
import numpy as np
import pytest

from streamer.amplifiers.marker_reader import MarkerReader
from streamer.amplifiers.triggers import TriggerDecoder
from streamer.inputs import Channel, Stream
from streamer.settings import Settings
from streamer.sources.files.trigger_codes import code_events
from tests.support.sample_files import RATE_HZ, Xdf, assert_p100, evoked, mne_file

STARTS = 2000 + 500 * np.arange(20)


def line(rest, pulse, length, starts=STARTS, *more):
    """At 1000 Hz. Each of `more` is a slice, and the level there."""
    levels = np.full(starts[-1] + length + 1500, float(rest))
    for at, start in enumerate(starts):
        levels[start : start + length] = np.take(pulse, at, mode="wrap")
    for part, level in more:
        levels[part] = level
    return levels


def live(levels, idle=None):
    decoder = TriggerDecoder(1000, None, idle)
    return [e[0] for at in range(0, len(levels), 37) for e in decoder.decode(levels[at : at + 37], at)]


def sampled(levels, idle=None):
    stream = Stream(name="port", rate_hz=1000, channels=(Channel(),))
    reader, rows = MarkerReader(stream, None, idle, None, lambda *_: None), np.arange(len(levels))
    parts = np.array_split(rows, len(rows) // 37)
    marks = [mark for part in parts for mark in reader.read(levels[part, None], part / 1000)]
    return [round(1000 * mark.time_s) for mark in marks if not mark.idle]


def from_file(levels, idle=None):
    return code_events(levels, 1000, Settings(trigger_idle=idle), [])[0].tolist()


BLOCKS = 1000 + 10_500 * np.arange(4)
CASES = {
    "one line": (line(1, 0, 30), STARTS),
    "a single sample": (line(255, 0, 1), STARTS),
    "long pulses": (line(5, 0, 200), STARTS),
    "slow edges": (line(5, 0, 50, STARTS, (STARTS, 3), (STARTS + 50, 2)), STARTS),
    "some bits": (line(255, [254, 0, 253], 20), STARTS),
    "a missing value": (line(255, 0, 20, STARTS, (np.s_[3200:3230], np.nan)), STARTS),
    "held codes": (line(0, 7, 470), STARTS),
    "held codes without a zero": (
        line(0, [1, 1, 1, 2], 500, STARTS, (np.s_[-1500:], 2)),
        STARTS[[0, 3, 4, 7, 8, 11, 12, 15, 16, 19]],
    ),
    "blocks": (line(0, 3, 10_400, BLOCKS), BLOCKS),
    "begun in a block": (line(0, 3, 10_000, BLOCKS)[3000:], BLOCKS[1:] - 3000),
    "begun in a code": (line(0, 3, 100)[2010:], STARTS[1:] - 2010),
}


@pytest.mark.parametrize("decode", [live, sampled, from_file])
@pytest.mark.parametrize("case", CASES)
def test_the_onset_is_where_the_trigger_leaves_its_rest(case, decode):
    levels, onsets = CASES[case]
    assert decode(levels) == onsets.tolist()


@pytest.mark.parametrize(
    ("levels", "onsets", "most_wrong"),
    [
        (line(1, 0, 30)[2010:], STARTS[1:] - 2010, 1),
        (line(255, 254, 30)[2010:], STARTS[1:] - 2010, 1),
        (line(1, 0, 250), STARTS, 0),
        (line(1, 0, 30, STARTS + 1000, (np.s_[:1000], 0)), STARTS + 1000, 3),
    ],
    ids=["begun in a pulse", "begun in a bit", "half of the time", "the port is set up late"],
)
def test_a_file_knows_at_once_what_takes_a_few_pulses_live(levels, onsets, most_wrong):
    assert from_file(levels) == onsets.tolist()
    for decode in (live, sampled):
        assert decode(levels)[-15:] == onsets[-15:].tolist()
        assert len(decode(levels)) <= len(onsets) + most_wrong


@pytest.mark.parametrize("decode", [live, sampled, from_file])
def test_the_idle_value_that_is_given_holds(decode):
    assert decode(line(1, 0, 30), idle=0) == (STARTS + 30).tolist()
    assert decode(line(1, 0, 450), idle=1) == STARTS.tolist()


VALUES, ROWS, _ = evoked()


def low_file(folder, suffix, rest):
    """It begins within a pulse."""
    levels = np.full(len(VALUES), float(rest))
    levels[:3] = levels[ROWS[:, None] + np.arange(10)] = 0
    path = folder / f"a{suffix}"
    if suffix == ".bdf":
        whole = {"physical_range": (-(2**23), 2**23 - 1), "digital_range": (-(2**23), 2**23 - 1)}
        status = edfio.BdfSignal(levels + 2**20, RATE_HZ, label="Status", **whole)
        edfio.Bdf(
            [edfio.BdfSignal(VALUES[:, 0], RATE_HZ, label="Oz", physical_dimension="uV"), status]
        ).write(path)
    elif suffix == ".csv":
        rows = np.c_[np.arange(len(levels)) / RATE_HZ, VALUES[:, 0], levels]
        np.savetxt(path, rows, "%.3f", ",", header="time,Oz (uV),Trigger", comments="")
    elif suffix == ".xdf":
        xdf = Xdf()
        stream = xdf.stream("amp", "EEG", ["Oz", "Trigger"], RATE_HZ, "double64")
        xdf.samples(stream, np.c_[VALUES[:, 0], levels], 9 + np.arange(len(levels)) / RATE_HZ)
        path.write_bytes(bytes(xdf))
    else:
        info = mne.create_info(["Oz", "Trigger"], RATE_HZ, ["eeg", "stim"])
        path = mne_file(folder, suffix, mne.io.RawArray([VALUES[:, 0] * 1e-6, levels], info, verbose="error"))
    return path


@pytest.mark.parametrize(
    ("suffix", "rest", "trigger"),
    [
        (".bdf", 65535, None),
        (".bdf", 255, "Status"),
        (".fif", 5, None),
        (".fif", 5, "2"),
        (".csv", 3.3, None),
        (".csv", 1, "Trigger"),
        (".xdf", 255, "Trigger"),
    ],
)
def test_files_give_the_fall_and_say_so(tmp_path, suffix, rest, trigger):
    out = tmp_path / "session"
    status = assert_p100(low_file(tmp_path, suffix, rest), len(ROWS), trigger=trigger, out=str(out)).status
    assert list(status.conditions) == [str(rest)]
    assert sum("rests high" in text for text in status.warnings) == 1
    assert_p100(out, len(ROWS))
