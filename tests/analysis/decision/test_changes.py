"""A response that changes, through the engine: what is told, and what only looks like a change."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import UserError
from streamer.analysis.decision.course import Course
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.estimation.cosines import Cosines
from streamer.analysis.estimation.learner import Learner
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.inputs import Action
from streamer.messages import Change
from streamer.results.judge import judge
from streamer.results.series import Series
from streamer.settings import Settings
from streamer.views.charts.course import trend_charts
from tests.support import backgrounds
from tests.support.signals import Live, analyse, evoked, of, response

RATE_HZ = 250


def session(*stretches, seed=0, louder=None):
    """Each stretch is a count of trials, an amplitude in µV and a latency. `louder` is a span of trials."""
    wave, onsets_s = backgrounds.session(
        "plain", np.random.default_rng(seed), sum(each[0] for each in stretches)
    )
    times_s, first = np.arange(len(wave)) / RATE_HZ, 0
    if louder:
        wave[slice(*np.searchsorted(times_s, onsets_s[list(louder[:2])]))] *= louder[2]
    for count, amplitude_uv, latency_ms in stretches:
        wave += evoked(times_s, onsets_s[first : first + count], latency_ms, amplitude_uv)
        first += count
    return wave, onsets_s


def run(*stretches, seed=0, louder=None, **given):
    return analyse(RATE_HZ, *session(*stretches, seed=seed, louder=louder), **{"method": "none"} | given)


def finding(messages, measure="latency"):
    return next(each for each in messages[-1].findings if each.measure == measure)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("changed", "kind", "amplitude", "shift_ms"),
    [
        ((0, 110), "amplitude", 0, None),
        ((4, 110), "amplitude", 0.33, None),
        ((26, 110), "amplitude", 2.2, None),
        ((12, 125), "latency", 1, 15),
        ((12, 95), "latency", 1, -15),
        ((12, 140), "latency", 1, 30),
    ],
)
def test_a_change_is_told_at_once_with_its_beginning_and_so_is_its_end(
    changed, kind, amplitude, shift_ms, seed
):
    messages = run((100, 12, 110), (70, *changed), (60, 12, 110), seed=seed)
    found, back = messages[-1].changes
    assert (found.kind, back.kind, found.lasts, back.detail) == (
        kind,
        kind,
        False,
        "The response has come back.",
    )
    assert (found.since_trial, back.since_trial) == pytest.approx((101, 171), abs=12)
    # A fall to a part of the baseline is the hardest to tell from noise.
    assert found.found_at_trial < (160 if 0 < amplitude < 1 else 140) and back.found_at_trial < 215
    assert found.since_s == pytest.approx((found.since_trial - 1) / 2, abs=0.1)
    at = next(i for i, each in enumerate(messages) if each.type == "status" and each.changes)
    assert (messages[at - 1].k, messages[at].changes[0].lasts) == (found.found_at_trial, True)
    trend = of(messages, "average")[167].trend
    # The baseline's own error grows with the size.
    assert trend.amplitude == pytest.approx(amplitude, abs=0.35, rel=0.2)
    assert trend.latency_ms == (pytest.approx(110 + (shift_ms or 0), abs=5) if amplitude else None)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([0, 3, 10, 40]), st.sampled_from([1, 1e3]))
def test_a_steady_response_of_any_size_or_none_raises_no_alarm(seed, amplitude_uv, scale):
    wave, onsets_s = session((220, amplitude_uv, 110), seed=seed)
    status = analyse(RATE_HZ, scale * wave, onsets_s, method="none", reject_uv=0)[-1]
    assert status.changes == [] and "changed" not in status.findings[0].doubts


def test_each_trials_relative_amplitude_and_the_trends_bands_hold_the_truth():
    held, trends = [], []
    for seed in range(6):
        messages = run((64, 12, 110), (64, 6, 110), seed=seed)
        trials = of(messages, "trial")
        assert all((each.relative_amplitude is not None) == each.channels[0].detected for each in trials[4:])
        held += [each.relative_interval[0] <= 0.5 <= each.relative_interval[1] for each in trials[64:]]
        trends.append(of(messages, "average")[-1].trend)
    assert 0.92 < np.mean(held) < 0.995
    assert sum(each.amplitude_interval[0] <= 0.5 <= each.amplitude_interval[1] for each in trends) >= 5
    assert all(each.interval_ms[0] <= 110 <= each.interval_ms[1] for each in trends if each.interval_ms)


@pytest.mark.parametrize(("times", "code"), [(3, "noise"), (20, "refused")])
def test_more_noise_and_refused_trials_are_told_as_such(times, code):
    messages = run((260, 12, 110), louder=(90, 200, times), reject_uv=300)
    assert messages[-1].changes == [] and code not in messages[-1].warning_codes
    assert any(code in each.warning_codes for each in of(messages, "status"))


def test_a_pause_is_no_change_and_a_new_baseline_ends_the_alarm():
    wave, onsets_s = session(
        (80, 14, 110), (30, 0, 110), (20, 14, 110), (40, 14, 130), (100, 14, 130), (40, 0, 0)
    )
    live, times_s, start = Live(RATE_HZ, method="none", baseline_trials=48), np.arange(len(wave)) / RATE_HZ, 0
    for until, action in (
        (80, "pause"),
        (110, "resume"),
        (170, "baseline"),
        (270, "resume"),
        (309, "resume"),
    ):
        end = np.searchsorted(times_s, onsets_s[until] - 0.01)
        own = onsets_s[(times_s[start] <= onsets_s) & (onsets_s < times_s[end])]
        live.play(times_s[start:end], wave[start:end], own, chunk=50)
        before, start = live.core.status.snapshot(), end
        live.core.feed(Action(action))
        lasting = [
            [each.kind for each in state.status.changes if each.lasts]
            for state in (before, live.core.status.snapshot())
        ]
        assert lasting == {170: [["latency"], []], 309: [["amplitude"]] * 2}.get(until, [[], []])
        assert not {"noise", "refused"} & set(before.status.warning_codes)
        if until == 270:
            trend = before.averages[0].trend
            assert (trend.amplitude, trend.latency_ms) == (
                pytest.approx(1, abs=0.3),
                pytest.approx(130, abs=4),
            )
    with pytest.raises(UserError, match="steady state"):
        Live(RATE_HZ, frequency=8).core.feed(Action("baseline"))


@pytest.mark.parametrize("absent", [30, 160])
def test_a_response_that_begins_late_has_appeared_and_is_followed_from_there(absent):
    messages = run((absent, 0, 110), (140, 12, 110))
    (appeared,) = messages[-1].changes
    assert (appeared.since_trial, appeared.lasts) == (pytest.approx(absent + 1, abs=6), False)
    assert of(messages, "average")[-1].trend.amplitude == pytest.approx(1, abs=0.3)
    assert (finding(messages).doubts, finding(messages).changed_s) == (["changed"], appeared.since_s)


@pytest.mark.parametrize("method", ["adaptive", "kltm"])
def test_no_trial_has_a_peak_once_the_response_has_gone(method):
    messages = run((100, 12, 110), (80, 0, 110), (60, 12, 110), method=method, peak="P2:+:90:130")
    channels = [each.channels[0] for each in of(messages, "trial")]
    for peak in ("P100", "P2"):
        there, gone, back = (
            np.mean([bool(c.peak(peak)) for c in channels[low:high]])
            for low, high in ((40, 100), (130, 180), (200, 240))
        )
        assert (there > 0.7, gone < 0.1, back > 0.7) == (True, True, True)


def test_after_the_alarm_only_a_channel_whose_own_response_lasts_has_peaks():
    waves = [
        session((100, 8, 110), (120, later_uv, 110), seed=seed) for seed, later_uv in enumerate((0, 0, 8))
    ]
    columns = np.column_stack([wave[: min(len(wave) for wave, _ in waves)] for wave, _ in waves])
    messages = analyse(RATE_HZ, columns, waves[0][1], names=("Oz", "O1", "O2"), channel="all")
    late = [each for each in of(messages, "trial")[140:] if each.accepted]
    deciding, gone, lasting = np.mean([[bool(c.p100) for c in each.channels] for each in late], axis=0)
    assert (deciding < 0.05, gone < 0.05, lasting > 0.5) == (True, True, True)


@pytest.mark.parametrize(
    ("later", "limits_ms", "standing"),
    [((0, 110), (90, 120), "within"), ((14, 124), (90, 135), "within"), ((14, 124), (90, 119), None)],
)
def test_a_changed_result_loses_its_standing_only_if_its_parts_would_stand_differently(
    later, limits_ms, standing
):
    messages = run((200, 14, 110), (60, *later), latency_limits=limits_ms)
    found = finding(messages)
    assert (found.doubts, found.standing, found.changed_s) == (
        ["changed"],
        standing,
        pytest.approx(100, abs=5),
    )
    assert of(messages, "average")[-1].deciding().standing == standing
    assert found.parts == (pytest.approx((110, 124), abs=3) if later[0] else None)
    size = finding(messages, "amplitude")
    assert size.parts[0] < size.value * (0.25 if not later[0] else 1.05) and size.parts[1] > 0.95 * size.value


@pytest.mark.parametrize(
    ("interval", "parts", "standing"),
    [
        ((1, 2), (0.5, 9), "within"),
        ((1, 2), (-5, 15), None),
        ((9, 11), (8, 9), "borderline"),
        ((11, 12), (8, 9), None),
    ],
)
def test_parts_are_judged_as_a_whole(interval, parts, standing):
    assert judge(interval, (0, 10), ["changed"], parts) == standing
    assert judge(interval, (0, 10), ["changed", "overlap"], parts) is None


def test_memory_does_not_grow_through_many_changes():
    grid, random = Grid(RATE_HZ, 83, 84), np.random.default_rng(0)
    learner = Learner(Cosines(Settings(), grid), 0, None, Settings().baseline_trials)
    course, wave, turns, sizes = Course(Settings(), learner), response(grid.times_ms / 1000), 0, []
    tracemalloc.start()
    for k in range(3000):
        trial = random.normal(0, 8, (1, grid.size)) + wave * (k % 200 < 120)
        learner.join(Epoch(trial, trial))
        turns += bool(course.add(k / 2, True, True, 110))
        if k in (999, 2999):
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert turns == 29 and sizes[1] < sizes[0] + 20_000


def monitored(stretches, actions):
    """`actions` are by the trial that they come before."""
    wave, onsets_s = session(*stretches)
    live, times_s, start = Live(RATE_HZ, method="none", baseline_trials=32), np.arange(len(wave)) / RATE_HZ, 0
    for until, action in [*actions.items(), (None, None)]:
        end = np.searchsorted(times_s, onsets_s[until] - 0.01) if action else len(wave) - 1
        own = onsets_s[(times_s[start] <= onsets_s) & (onsets_s < times_s[end])]
        live.play(times_s[start:end], wave[start:end], own, chunk=50)
        start = end
        if action:
            live.core.feed(action)
    return live.finish()


def test_a_new_baseline_during_an_alarm_draws_no_recovery():
    series = Series()
    for message in monitored([(60, 30, 110), (140, 11, 110)], {110: Action("baseline")}):
        series.add(message)
    trends = (condition := series.conditions["r"]).trends.items()
    assert (trends[-1].amplitude, trends[-1].baseline) == pytest.approx((1, 0.37), rel=0.3)
    *dotted, line = trend_charts(condition)[0].lines
    assert [each.y[0] for each in dotted] == [100, pytest.approx(37, abs=10)]
    later = {k: percent for k, percent in zip(line.x, line.y, strict=True) if k > 100}
    assert max(later.values()) < 60 and max(np.diff(list(later))) <= 12
    assert not any(each.lasts or each.amplitude is None for each in condition.changes)


def test_a_new_baseline_without_a_response_is_told_and_monitoring_goes_on():
    messages = monitored([(60, 20, 110), (130, 0, 110), (40, 20, 110)], {100: Action("baseline")})
    meanwhile = [each for each in of(messages, "status") if each.accepted < 190][-1]
    assert "baseline" in meanwhile.warning_codes and meanwhile.changes[-1].lasts
    assert meanwhile.changes[-1].found_at_trial > 100
    assert max(each.trend.amplitude for each in of(messages, "average")[100:185]) < 0.4
    assert sum(bool(each.channels[0].p100) for each in of(messages, "trial")[100:185]) < 5
    assert messages[-1].changes[-1].detail == "The response has come back."
    assert "baseline" not in messages[-1].warning_codes


def test_an_alarm_outlasts_a_new_label():
    messages = monitored([(60, 20, 110), (50, 0, 110)], {100: Action("label", "later")})
    assert messages[-1].label == "later"
    assert [(each.condition, each.lasts) for each in messages[-1].changes] == [("r", True)]


def test_an_alarm_outlasts_a_hundred_later_changes():
    log = MessageLog("s", print, list)
    for k in range(130):
        log.add_change(Change("b" if k else "a", "amplitude", k, k, "", lasts=k == 0))
    assert [each.since_trial for each in log.changes] == [0, *range(31, 130)]
