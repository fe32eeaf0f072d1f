"""`simulate` and `replay`, as a plain pylsl inlet sees them."""

import signal
import sys
import time
from types import SimpleNamespace

import mne
import numpy as np
import pylsl
import pytest

from streamer.cli.main import main
from streamer.inputs import Channel, Stream
from streamer.simulation.outlets import Outlet, Pace
from streamer.simulation.subject import Subject
from streamer.simulation.traits import Traits
from tests.support.lab import service_of
from tests.support.processes import start, unique, wait_for

QUIET = ["--noise-uv=0", "--alpha-uv=0", "--mains-uv=0", "--blinks-per-minute=0", "--jitter-ms=0"]


class Tap:
    def __init__(self, name):
        (found,) = pylsl.resolve_byprop("name", name, timeout=120)
        self.inlet = pylsl.StreamInlet(found, recover=False)
        self.info = self.inlet.info(30)
        self.inlet.open_stream(30)
        self.rows, self.stamps, self.lateness_s, self.closed = [], [], [], False

    def pull(self):
        try:
            rows, stamps = self.inlet.pull_chunk(0.0, max_samples=10_000)
        except pylsl.util.LostError:
            self.closed = True
            return 0
        self.rows += rows
        self.stamps += stamps
        self.lateness_s += [pylsl.local_clock() - stamp for stamp in stamps[-1:]]
        return len(self.stamps)


def record(name):
    taps = Tap(name), Tap(f"{name}-markers")
    wait_for(lambda: [tap.pull() for tap in taps] and all(tap.closed for tap in taps))
    return taps


def test_simulate_sends_every_sample_of_its_subject_and_none_early():
    name = unique("sim")
    options = ["--rate=256", "--channels=3", "--seed=5", "--trigger", "--chunk=7", "--seconds=2.5", "--wait"]
    with start("simulate", "--local", "--name", name, *options) as child:
        eeg, markers = record(name)
        child.finish()
    assert eeg.info.get_channel_labels() == ["Oz", "O1", "O2", "Trigger"]
    assert eeg.info.get_channel_units()[:3] == ["microvolts"] * 3
    assert (eeg.info.type(), eeg.info.nominal_srate()) == ("EEG", 256)
    assert markers.rows == [["reversal"]] * 2
    assert np.array(markers.stamps) - eeg.stamps[0] == pytest.approx([1, 1.5], abs=1e-6)
    assert np.array(eeg.stamps) - eeg.stamps[0] == pytest.approx(np.arange(640) / 256, abs=1e-6)
    assert min(eeg.lateness_s) > -0.001
    subject = Subject(Traits(rate=256, channels=3, seed=5, trigger=True))
    subject.stimulate(1)
    subject.stimulate(1.5)
    np.testing.assert_allclose(eeg.rows, subject.read(640), atol=1e-4)


def test_blocks_take_the_patterns_in_turn_and_fade_at_the_limit():
    name = unique("sim")
    patterns = [f"--spatial-frequency={each}" for each in ("coarse=2", "fine=8", "unseen=20")]
    options = ["--rate=250", "--limit-cpd=16", "--frequency=10", "--duration=1", "--seconds=9", "--speed=10"]
    with start("simulate", "--local", "--wait", "--name", name, *options, *patterns, *QUIET) as child:
        eeg, markers = record(name)
        child.finish()
    assert markers.rows == [["coarse"], ["fine"], ["unseen"], ["coarse"]]
    blocks = np.array(eeg.rows)[:, 0].reshape(9, 250)[1::2]
    assert np.abs(np.fft.rfft(blocks))[:, 10] / 125 == pytest.approx([10, 5, 0, 10], abs=0.1)


def test_late_wake_ups_do_not_add_up():
    clock = SimpleNamespace(now_s=50.0)

    def oversleep(seconds):
        clock.now_s += max(seconds, 0) + 0.003

    pace = Pace(SimpleNamespace(local_clock=lambda: clock.now_s), SimpleNamespace(wait=oversleep), speed=2)
    for step in range(1, 100_001):
        pace.reach(step * 0.01)
    assert clock.now_s - 50 == pytest.approx(500.003)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("number", "wait"), [(signal.SIGINT, "--no-wait"), (signal.SIGTERM, "--wait")])
def test_a_signal_stops_it_cleanly(number, wait):
    with start("simulate", "--local", "--name", unique("sim"), wait) as child:
        child.expect("Sending")
        child.process.send_signal(number)
        assert "Sent " in child.finish().stderr


def test_it_responds_to_a_stimulus_program_that_is_restarted():
    name = unique("sim")
    with start("simulate", "--local", "--name", name, "--respond-to", f"{name}-rig", *QUIET) as child:
        eeg = Tap(name)
        for life in (1, 2):
            outlet = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-rig", "Markers", 1, 0, "string", "rig"))
            wait_for(lambda life=life: child.stderr.count("Responding") >= life)
            onset_s = pylsl.local_clock() + 0.5
            outlet.push_sample(["go"], onset_s)
            wait_for(lambda onset_s=onset_s: eeg.pull() and eeg.stamps[-1] > onset_s + 0.3)
            after_s = np.array(eeg.stamps) - onset_s
            peak = np.argmax(np.array(eeg.rows)[:, 0] * (after_s > 0))
            assert after_s[peak] == pytest.approx(0.102, abs=0.002)
            del outlet


@pytest.fixture
def fif(tmp_path):
    volts = np.random.default_rng(0).normal(0, 2e-5, (2, 5000))
    raw = mne.io.RawArray(volts, mne.create_info(["Oz", "a<b>&c"], 250, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations([0, 3.1, 19.996], 0, ["first", "größer", "last"]))
    raw.save(tmp_path / "small_raw.fif", verbose=False)
    return tmp_path / "small_raw.fif", volts


def test_replay_waits_and_then_loses_nothing(fif):
    from streamer.amplifiers.labels import microvolts_per_unit

    (path, volts), name = fif, unique("replay")
    with start("replay", path, "--local", "--name", name, "--speed=40") as child:
        child.expect("Waiting for a consumer")
        time.sleep(0.6)
        eeg, markers = record(name)
        child.finish()
    assert eeg.info.get_channel_labels() == ["Oz", "a<b>&c"]
    microvolts = np.array(eeg.rows) * microvolts_per_unit(eeg.info.get_channel_units()[0])
    np.testing.assert_allclose(microvolts, volts.T * 1e6, atol=1e-3)
    assert np.diff(eeg.stamps) == pytest.approx(0.004, abs=1e-6)
    assert markers.rows == [["first"], ["größer"], ["last"]]
    assert np.array(markers.stamps) - eeg.stamps[0] == pytest.approx([0, 3.1, 19.996], abs=1e-5)


def test_replay_need_not_wait_and_can_end_early(fif, capsys):
    words = ["--local", "--name", unique("replay"), "--no-wait", "--speed=100", "--seconds=4.002"]
    assert main(["replay", str(fif[0]), *words]) == 0
    assert "Sent 1001 of 5000 samples, and 2 markers." in capsys.readouterr().err


def test_a_session_folder_is_replayed_as_it_was_recorded(tmp_path):
    first, second, folder = unique("sim"), unique("replay"), tmp_path / "session"
    options = ["--local", "--wait", "--speed=10"]
    with (
        service_of(first, out=str(folder)),
        start("simulate", "--name", first, "--seconds=4", *options) as child,
    ):
        child.finish()
    with start("replay", folder, "--name", second, *options) as child:
        eeg, markers = record(second)
        child.finish()
    subject, onsets_s = Subject(), [1, 1.5, 2, 2.5, 3]
    for onset_s in onsets_s:
        subject.stimulate(onset_s)
    np.testing.assert_allclose(eeg.rows, subject.read(4000), atol=1e-4)
    assert np.array(markers.stamps) - eeg.stamps[0] == pytest.approx(onsets_s, abs=1e-4)


def test_scaled_integers_go_out_in_their_unit():
    name = unique("scaled")
    stream = Stream(name=name, rate_hz=100, channels=(Channel("Oz", "uV", scale=0.1),), format="int16")
    outlet, tap = Outlet(pylsl, stream), Tap(name)
    wait_for(lambda: outlet.has_consumers)
    outlet.push(np.array([[5], [-32768]], np.int16), np.array([1.0, 1.01]))
    wait_for(lambda: tap.pull() == 2)
    assert np.ravel(tap.rows) == pytest.approx([0.5, -3276.8])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["simulate", "--rate=5"], "--rate must be from 100"),
        (["simulate", "--speed=0"], "--speed must be"),
        (["simulate", "--seconds=nan"], "--seconds must be"),
        (["simulate", "--frequency=600"], "half of --rate"),
        (["simulate", "--spatial-frequency=a=2"], "needs --frequency"),
        (["simulate", "--name="], "needs a name"),
        (["simulate", "--respond-to=x", "--speed=2"], "real time"),
        (["replay", "absent.xdf"], "absent.xdf"),
        (["replay", "absent.xdf", "--network"], "contradict"),
        (["replay", "."], "not a session folder"),
    ],
)
def test_mistakes_are_named(words, cause, capsys):
    assert main([*words, "--local"]) == 2
    assert cause in capsys.readouterr().err
