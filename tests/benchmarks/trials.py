"""What a single trial tells: its size, its P100 and its latency, at one electrode and at many.

python -m tests.benchmarks.trials [PART ...]
"""

import numpy as np

from tests.benchmarks.common import each, percent, run_parts, table
from tests.support import caps
from tests.support.caps import CHOSEN_ON, PICTURES, SPELLERS
from tests.support.recorded import REVERSALS
from tests.support.signals import of

ONE, MANY = {}, {"channel": "posterior", "combine": True}
GAINS, BASELINE, LEARNED = (0, 0.25, 0.5, 1), 64, 32
# The pictures have only 60 trials a person.
SHORT, ENDS = {"baseline_trials": 24}, 32
# Where the rest has its eyes open.
OTHER_NOISE = range(6, 12)


def _title(names):
    return "chosen on" if CHOSEN_ON.issuperset(names) else "scored"


def _reversals():
    """Each set's title, and the arguments of its sessions."""
    own = {
        name: [(name, first) for first in range(0, known.stimuli, 30)] for name, known in REVERSALS.items()
    }
    other = [(name, 0, 230, noise) for name in REVERSALS for noise in OTHER_NOISE]
    return {"`a1`, `a2` (chosen on)": own["a1"] + own["a2"], "`b1`": own["b1"], "in other noise": other}


def _columns(messages):
    """For each stimulus: its size, that size's interval, its latency and its shift. NaN where it has none."""
    rows = [
        (
            trial.relative_amplitude,
            *(trial.relative_interval or (None, None)),
            latency_ms(trial),
            trial.shift_ms,
        )
        for trial in of(messages, "trial")
    ]
    return np.array(rows, dtype=float).T


def latency_ms(trial):
    """Of the main peak."""
    peaks = [trial.channels[0].p100, *trial.channels[0].peaks.values()] if trial.accepted else [None]
    return peaks[-1] and peaks[-1].latency_ms


def _session(source):
    return caps.person(source) if isinstance(source, str) else caps.reversal(*source)


def blanked(source, seed, settings):
    """Whether each blank trial has a P100, and whether each other has, from the detection on."""
    session = _session(source)
    is_shown = np.random.default_rng([1, seed]).random(len(session.onsets)) > 1 / 3
    sizes, _, _, latencies_ms, _ = _columns(session.scaled(is_shown).analyse(**settings))
    has_peak, is_sized = ~np.isnan(latencies_ms), ~np.isnan(sizes)
    return has_peak[is_sized & ~is_shown], has_peak[is_sized & is_shown]


def sized(source, seed, settings):
    """The true gains of the trials after a baseline of whole responses, their sizes, and their intervals."""
    session, count = _session(source), settings.get("baseline_trials", BASELINE)
    gains = np.random.default_rng([2, seed]).choice(GAINS, len(session.onsets))
    gains[: count + 4] = 1
    rows = np.vstack([gains, _columns(session.scaled(gains).analyse(**settings))[:3]])[:, count + 4 :]
    return rows[:, ~np.isnan(rows[1])]


def sizes():
    sets = [(title, sources, ONE) for title, sources in _reversals().items()]
    sets += [
        (f"pictures, posterior ({_title(some)})", 3 * some, MANY | SHORT)
        for some in (PICTURES[:5], PICTURES[5:])
    ]
    rows = []
    for title, sources, settings in sets:
        cases = [(source, seed, settings) for seed, source in enumerate(sources)]
        blank, shown = map(np.concatenate, zip(*each(blanked, cases), strict=True))
        gains, found, lows, highs = np.hstack(each(sized, cases))
        means = [f"{found[gains == gain].mean():z.2f}" for gain in GAINS]
        rows.append(
            [title, percent(blank), percent(shown), *means, percent((lows <= gains) & (gains <= highs))]
        )
    header = ["responses", "P100 in blanks", "in the others", "size at 0", "¼", "½", "1", "interval holds"]
    table("A third of the trials blank; and trials at four sizes after a baseline", header, rows)


def first_detected(messages):
    return next((each.k for each in of(messages, "average") if each.deciding().detected), np.inf)


def worth(name):
    """The trials to a detection at Oz and with many electrodes, and both d′ on the same later trials."""
    session = caps.person(name)
    one, many = (session.analyse(**settings) for settings in (ONE, MANY))
    # A lenient test gives Oz its sizes sooner, and changes nothing else.
    both = np.array([_columns(each)[0][LEARNED:] for each in (session.analyse(alpha=0.2), many)])
    shared = ~np.isnan(both).any(axis=0)
    kept = [row[shared if shared.sum() >= 20 else ~np.isnan(row)] for row in both]
    primes = [row.mean() / row.std(ddof=1) if len(row) >= 20 else np.nan for row in kept]
    return first_detected(one), first_detected(many), *primes


def _alarms(number, seed):
    messages = caps.rest(number, seed).analyse(**MANY, method="none")
    return of(messages, "average")[-1].deciding().p_value


def electrodes():
    rows = []
    for title, names in (("pictures", PICTURES), ("spellers", SPELLERS)):
        for some in (names[: len(names) // 2], names[len(names) // 2 :]):
            at_oz, with_many, one, many = np.array(each(worth, [(name,) for name in some])).T
            ratios = (many / one) ** 2
            listed = (
                ", ".join(f"{x:.{n}f}" if np.isfinite(x) else "–" for x in xs)
                for xs, n in ((one, 1), (many, 1), (ratios, 1), (at_oz, 0), (with_many, 0))
            )
            rows.append([f"{title} ({_title(some)})", *listed])
    header = ["people", "d′ at Oz", "posterior", "worth, in trials at Oz", "detected at Oz", "posterior"]
    table("Each person, learned on earlier trials alone", header, rows)
    p_values = np.array(each(_alarms, [(seed % 2, seed) for seed in range(200)]))
    rows = [[alpha, f"{100 * np.mean(p_values <= alpha):.1f}%"] for alpha in (0.01, 0.05)]
    table(
        "False alarms with the posterior electrodes, in 200 runs of resting EEG", ["`--alpha`", "runs"], rows
    )


def timed(source, seed, settings):
    """For each stimulus: the errors of its latency and of the average's before it; the same by its shift."""
    session = _session(source)
    moves_ms = np.random.default_rng([3, seed]).normal(0, 8, len(session.onsets)).clip(-20, 20)
    moves = np.round(moves_ms * session.rate_hz / 1000).astype(int)
    moves_ms = moves * 1000 / session.rate_hz
    messages, before_ms, ignoring_ms = session.moved(moves).analyse(**settings), np.nan, []
    for message in messages:
        if message.type == "trial":
            ignoring_ms.append(before_ms)
        elif message.type == "average":
            before_ms = _main_ms(message)
    true_ms = _main_ms(of(session.analyse(**settings), "average")[-1]) + moves_ms
    later_ms = moves_ms - np.r_[0, np.cumsum(moves_ms)[:-1] / np.arange(1, len(moves))]
    latencies_ms, shifts_ms = _columns(messages)[3:]
    return np.abs([latencies_ms - true_ms, ignoring_ms - true_ms, shifts_ms - later_ms, later_ms])


def _main_ms(average):
    peak = average.deciding().conventional.peak(average.main_peak)
    return peak.latency_ms if peak else np.nan


def _ratio(errors_ms):
    own_ms, ignoring_ms = errors_ms[:, ~np.isnan(errors_ms).any(axis=0)].mean(axis=1)
    return f"{own_ms:.1f} of {ignoring_ms:.1f}: {own_ms / ignoring_ms:.2f}"


def latency():
    sets = [(title, sources[::2], [ONE]) for title, sources in _reversals().items()]
    sets += [(f"pictures ({_title(some)})", 4 * some, [ONE, MANY]) for some in (PICTURES[:5], PICTURES[5:])]
    rows = []
    for title, sources, kinds in sets:
        cases = [[(source, seed, settings) for seed, source in enumerate(sources)] for settings in kinds]
        errors_ms = np.array([np.hstack(each(timed, some)) for some in cases])
        errors_ms = errors_ms[:, :, ~np.isnan(errors_ms[:, 2]).any(axis=0)]
        for settings, own in zip(kinds, errors_ms, strict=True):
            rows.append(
                [title, "posterior" if settings else "one", own.shape[1], _ratio(own[:2]), _ratio(own[2:])]
            )
    header = ["responses", "electrodes", "trials", "the main peak's latency", "`shift_ms`"]
    table("Markers moved by 8 ms SD: the mean error in ms, against that of ignoring the trial", header, rows)


def told(name, settings):
    """Trials from the response's end to the alarm, or infinity."""
    session, stimuli = caps.person(name), 0
    for message in session.scaled(np.arange(len(session.onsets)) < ENDS).analyse(**settings | SHORT):
        stimuli += message.type == "trial"
        if message.type == "status" and message.changes and stimuli > ENDS:
            return stimuli - ENDS
    return np.inf


def vanished():
    rows = []
    for title, settings in (("Oz", ONE), ("posterior", MANY)):
        delays = np.array(each(told, [(name, settings) for name in PICTURES]))
        median = f"{np.median(delays):.0f}" if np.isfinite(np.median(delays)) else "–"
        rows.append([title, f"{np.isfinite(delays).sum()} of {len(delays)}", median])
    table(
        "The pictures' response ends after 32 of their 60 trials",
        ["electrodes", "told", "median trials"],
        rows,
    )


if __name__ == "__main__":
    PARTS = {"sizes": sizes, "electrodes": electrodes, "latency": latency, "vanished": vanished}
    run_parts(__doc__, PARTS, needs_recordings=PARTS)
