"""What the amplifier itself says against its samples."""

import numpy as np
import pytest
from msgspec.structs import replace

from streamer.inputs import Channel, Connected
from tests.support.signals import Live, analyse, of, p100_ms, reasons, recording

# BioSemi's word as its connector sends it: a Mk2's upper bit makes it negative.
LOST_HEAD = 0x820000 - 2**24
IN_RANGE = LOST_HEAD + 2**20


def flagged_run(label, good, bad, spans_s, kind="", chunk=10, **given):
    times_s, wave, onsets_s = recording()
    is_bad = np.any([(times_s >= low) & (times_s < high) for low, high in spans_s], axis=0)
    live = Live(names=("Oz", label), **given)
    channels = live.stream.channels[0], Channel(label, kind=kind)
    live.core.feed(Connected("eeg", replace(live.stream, channels=channels)))
    live.play(times_s, np.column_stack([wave, np.where(is_bad, bad, good)]), onsets_s, chunk=chunk)
    return live.finish()


@pytest.mark.parametrize("chunk", [7, 500])
@pytest.mark.parametrize(
    ("label", "good", "bad"),
    [("Trig1", IN_RANGE, LOST_HEAD), ("Status", 2**20 + 3, 3), ("Interpolate", 0, 1), ("Validation", 1, 0)],
)
def test_trials_are_refused_and_a_warning_stands_while_a_flag_does(label, good, bad, chunk):
    messages = flagged_run(label, good, bad, [(4.0, 6.0)], chunk=chunk)
    assert reasons(messages) == [None] * 6 + ["flagged"] * 5 + [None] * 9
    assert label in of(messages, "trial")[6].detail
    assert p100_ms(messages) == pytest.approx(110, abs=0.5)
    shown = ["flagged" in status.warning_codes for status in of(messages, "status")]
    assert any(shown) and not shown[-1]


def test_one_flagged_sample_refuses_a_trial_of_a_steady_state():
    messages = flagged_run("Interpolate", 0, 1, [(4.2, 4.202)], frequency=8, duration=20)
    assert reasons(messages).count("flagged") == 1


@pytest.mark.parametrize(
    ("label", "usual", "other"),
    [("Trig1", LOST_HEAD, LOST_HEAD + 1), ("Valid", 0, 0), ("Status", -1, 5), ("Artefact", 0, np.nan)],
)
def test_a_flag_that_is_never_good_or_never_bad_refuses_nothing(label, usual, other):
    assert reasons(flagged_run(label, usual, other, [(4.0, 6.0)])) == [None] * 20


@pytest.mark.parametrize(("kind", "refused"), [("", 0), ("flag", 4)])
def test_only_a_flag_that_is_known_to_be_in_use_counts_before_it_is_good(kind, refused):
    messages = flagged_run("Status", 2**20, 0, [(0.0, 2.5)], kind)
    assert reasons(messages) == ["flagged"] * refused + [None] * (20 - refused)


def test_a_flag_is_not_among_all_channels_and_a_measure_of_that_name_is_no_flag():
    times_s, wave, onsets_s = recording()
    samples = np.column_stack([wave, np.arange(len(times_s)) % 5])
    messages = analyse(500, samples, onsets_s, names=["Oz", "Artifact"], channel="all")
    assert reasons(messages) == [None] * 20
    assert [channel.name for channel in of(messages, "average")[-1].channels] == ["Oz"]
