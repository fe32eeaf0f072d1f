"""Time stamps with known truth, spoiled as amplifiers and their transports spoil them."""

import numpy as np
import pytest

from streamer.errors import UserError
from streamer.sources.files.stamps.file_dejitter import evened, in_sequence


def clock(rate_hz=500.0, seconds=60):
    return 1000.0 + np.arange(int(rate_hz * seconds)) / rate_hz


def run(stamps, declared_hz=500.0, sent=None, counter=None, **more):
    """The straightening, and the true number of each sample that it kept."""
    sent = np.arange(len(stamps)) if sent is None else sent
    straight = evened(in_sequence(stamps, np.sin(sent)[:, None], counter), declared_hz, **more)
    return straight, sent[straight.rows]


def gaps(straight):
    return np.flatnonzero(np.diff(straight.stamps) * straight.rate_hz > 1.4)


def exact(truth, rng):
    return truth.copy()


def rounded(truth, rng):
    return truth.round(3)


def jittered(truth, rng):
    return truth + rng.normal(0, 0.001, len(truth))


def in_chunks(truth, rng):
    """Each chunk is stamped when it is pushed, and its earlier samples are counted back from that."""
    return truth + np.repeat(rng.exponential(0.001, len(truth) // 12 + 1), 12)[: len(truth)]


def in_bursts(truth, rng):
    """Every sample is stamped when it arrives, nine at a time."""
    index = np.arange(len(truth))
    return truth[np.minimum(index // 9 * 9 + 8, index[-1])] + 1e-5 * (index % 9)


def with_stalls(truth, rng):
    stamps = truth.copy()
    for at in rng.integers(0, len(truth) - 1000, 4):
        stamps[at : at + 80] = np.maximum(stamps[at : at + 80], truth[at + 80])
    return stamps


TRANSPORTS = [exact, rounded, jittered, in_chunks, in_bursts, with_stalls]


@pytest.mark.parametrize("declared_hz", [500.0, 0.0])
@pytest.mark.parametrize("transport", TRANSPORTS)
def test_jitter_is_removed_and_the_true_rate_followed(transport, declared_hz):
    truth = clock(499.83)
    straight, kept = run(transport(truth, np.random.default_rng(1)), declared_hz)
    assert (len(kept), straight.rate_hz, straight.warnings) == (len(truth), 500.0, [])
    assert np.ptp(straight.stamps - truth) < 0.3e-3
    assert np.abs(straight.stamps - truth).max() < 1.2e-3


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("transport", TRANSPORTS)
def test_losses_and_repeats_never_leave_a_sample_at_a_wrong_time(transport, seed):
    rng = np.random.default_rng(seed)
    rate_hz = float(rng.choice([250, 256, 500, 1000, 2048]))
    truth = clock(rate_hz * (1 + rng.uniform(-3e-4, 3e-4)), 40)
    stamps, sent = transport(truth, rng), np.arange(len(truth))
    starts = (np.array([0.2, 0.45, 0.7]) + rng.uniform(0, 0.15, 3)) * len(truth)
    lost = [range(int(at), int(at + rng.uniform(0.05, 1) * rate_hz)) for at in starts]
    sent = np.delete(sent, np.concatenate(lost))
    at = int(rng.integers(100, len(sent) - 100))
    sent = np.concatenate([sent[:at], sent[at - 20 :]])
    straight, kept = run(stamps[sent], rate_hz, sent)
    assert len(set(kept)) == len(kept) >= len(set(sent)) - 40
    # What is left of a burst beside a loss has no fresh stamp, and may become a stretch of its own.
    distance = np.min([np.maximum(each.start - kept, kept - each.stop) for each in lost], axis=0)
    assert set(np.flatnonzero(np.diff(kept) != 1)) <= set(gaps(straight))
    assert distance[gaps(straight)].max() <= 9
    assert np.abs(straight.stamps - truth[kept])[distance > 9].max() < 1.5e-3
    assert any("came twice" in warning for warning in straight.warnings)


def test_one_lost_sample_shows_in_exact_stamps():
    sent = np.delete(np.arange(30_000), 12_345)
    straight, _ = run(clock()[sent], sent=sent)
    assert gaps(straight).tolist() == [12_344]
    assert straight.warnings == ["The recording has 1 gap, 0.002 s in all. Trials across a gap are refused."]


@pytest.mark.parametrize("cycle", [256, 2**32])
def test_a_counter_shows_a_loss_that_the_jitter_hides(cycle):
    sent = np.delete(np.arange(30_000), [5_000, 20_000, 20_001])
    stamps = clock()[sent] + np.random.default_rng(0).normal(0, 0.004, len(sent))
    straight, kept = run(stamps, sent=sent, counter=(sent % cycle).astype(float))
    assert kept[gaps(straight)].tolist() == [4_999, 19_999]
    assert np.abs(straight.stamps - clock()[kept]).max() < 0.3e-3


def test_a_channel_that_does_not_count_is_not_believed():
    straight, _ = run(clock(), counter=np.random.default_rng(0).normal(size=30_000))
    assert not len(gaps(straight))
    assert "does not count samples" in straight.warnings[0]


def test_when_only_55_percent_arrive_exact_stamps_keep_their_times():
    sent = np.flatnonzero(np.random.default_rng(0).random(30_000) < 0.55)
    straight, kept = run(clock()[sent], sent=sent)
    assert straight.rate_hz == 500
    assert np.abs(straight.stamps - clock()[kept]).max() < 1e-6


def test_when_only_55_percent_arrive_rough_stamps_are_refused():
    rng = np.random.default_rng(0)
    sent = np.flatnonzero(rng.random(30_000) < 0.55)
    with pytest.raises(UserError, match=r"Only 5[45]\.\d% of the samples.*--counter"):
        run(clock()[sent] + rng.normal(0, 0.003, len(sent)), sent=sent)


def test_times_that_a_backward_jump_covers_twice_are_left_out():
    stamps = clock()
    stamps[20_000:] -= 5
    straight, kept = run(stamps)
    assert not np.any((kept > 17_500) & (kept < 22_500))
    assert len(kept) > 24_990
    assert np.abs(straight.stamps - stamps[kept]).max() < 1e-6
    assert "jump back 1 time, by up to 5.000 s" in straight.warnings[0]


def test_with_onsets_in_the_samples_a_backward_jump_costs_only_a_gap():
    stamps = clock()
    stamps[20_000:] -= 5
    straight, kept = run(stamps, self_timed=True)
    assert kept.tolist() == list(range(30_000))
    assert gaps(straight).tolist() == [19_999]


def test_a_rate_that_follows_the_temperature_is_followed_for_an_hour():
    even = clock(250.0, 3600)
    truth = even + 0.01 * ((even - even[0]) / 3600) ** 2
    straight, _ = run(jittered(truth, np.random.default_rng(0)), 250.0)
    assert not straight.warnings
    assert np.abs(straight.stamps - truth).max() < 0.2e-3


def test_a_wrong_declared_rate_is_corrected_with_a_warning():
    straight, _ = run(clock(512.0), 500.0)
    assert straight.rate_hz == 512
    assert straight.warnings == ["The declared rate is 500 Hz, but the time stamps show 512.0 Hz."]


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [([5.0] * 100, "do not advance"), ([5.0], "only 1 sample"), ([np.nan] * 9, "only 0 samples")],
)
def test_useless_stamps_are_refused(stamps, cause):
    with pytest.raises(UserError, match=cause):
        run(np.array(stamps))


@pytest.mark.parametrize("seed", range(40))
def test_nonsense_gives_rising_times_or_a_refusal(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.choice([2, 3, 5, 17, 300]))
    steps = rng.choice([0.002, 0.0, -0.002, 0.004, 7.0, -7.0], count, p=rng.dirichlet([4, 1, 1, 1, 0.3, 0.3]))
    counter = np.cumsum(rng.choice([1.0, 1, 1, 1, 2, 0, -3], count)) if seed % 3 == 0 else None
    try:
        straight, _ = run(np.cumsum(steps), 500.0 * (seed % 2), counter=counter, self_timed=seed % 4 < 2)
    except UserError as error:
        assert "stamp" in str(error)
    else:
        assert np.all(np.diff(straight.stamps) > 0)
