"""A made-up subject whose response grows with the level, and rigs that show it levels."""

import json
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from streamer import Engine, Settings
from tests.support import backgrounds
from tests.support.caps import Session
from tests.support.signals import of, response

LOWEST, HIGHEST = 0.01, 1.0
SEVEN = np.geomspace(LOWEST, HIGHEST, 7)


class Truth(NamedTuple):
    """A Naka-Rushton curve. A response is later by `late_ms` times what it lacks of the largest."""

    half: float = 0.15
    exponent: float = 2.0
    late_ms: float = 0.0
    largest: float = 1.0

    def share(self, level):
        return level**self.exponent / (level**self.exponent + self.half**self.exponent)

    @property
    def threshold(self):
        return self.half / 9 ** (1 / self.exponent)


def random_truth(random):
    return Truth(
        np.exp(random.uniform(np.log(0.05), np.log(0.3))), random.uniform(1.5, 3), random.uniform(0, 15)
    )


def in_turn(levels):
    return lambda number, advice: levels[number % len(levels)]


def as_advised(number, advice):
    return advice or HIGHEST


def play(session, truth, rig=as_advised, trials=200, until_decided=False, **settings):
    """All messages of a `caps.Session` whose responses follow the levels that `rig` chooses.

    Each level is chosen from the advice that has come by its onset.
    """
    values, steps = session.scaled(np.zeros(len(session.onsets))).values, np.arange(len(session.response))
    shape = CubicSpline(steps, session.response, extrapolate=False)
    settings = {"levels": (LOWEST, HIGHEST) if rig is as_advised else None} | session.settings | settings
    engine = Engine(session.rate_hz, session.names, Settings(**settings))
    messages, advice, done = [], None, 0
    for number, onset in enumerate(session.onsets[:trials]):
        news, done = engine.push_samples(values[done:onset]), onset
        advice = next((each.next_level for each in of(news, "average")), advice)
        level = float(rig(number, advice))
        share = truth.share(level)
        late = truth.late_ms * (1 - share) * session.rate_hz / 1000
        values[onset + steps] += truth.largest * share * np.nan_to_num(shape(steps - late))
        marker = json.dumps({"condition": "grating", "level": level, "trial": number})
        messages += news + engine.push_marker(marker, onset / session.rate_hz)
        if until_decided and of(news, "decision"):
            break
    return messages + engine.push_samples(values[done : done + len(steps)]) + engine.finish()


def finding(messages, measure="half_level"):
    return next((each for each in of(messages, "status")[-1].findings if each.measure == measure), None)


def holds(found, true_level):
    return (found.low or 0) <= true_level <= (found.high or np.inf)


def made_up(seed=0, trials=130, amplitude_uv=20.0, names=("Oz",)):
    """A `caps.Session` that needs no recording."""
    random, onsets = np.random.default_rng(seed), 150 + 126 * np.arange(trials)
    values = np.column_stack([backgrounds.pink(random, onsets[-1] + 250) for _ in names])
    wave = np.outer(response(np.arange(110) / 250, amplitude_uv=amplitude_uv), np.ones(len(names)))
    return Session(250.0, values, list(names), onsets, wave, {}).scaled(np.full(trials, 2))
