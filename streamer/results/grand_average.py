"""The mean of a study's people, each counted once, with its band."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from streamer.inputs import Floats

# Where people's usual correlation is below the first, they share no wave to differ from. The ten of the
# public recordings of pictures lie from 0.37 to 0.92.
_SHARED, _DIFFERS = 0.5, 0.2
_FEWEST_PEOPLE = 4


@dataclass(frozen=True, eq=False)
class Wave:
    """One file's average of one condition, by channel. `channel` is the deciding one."""

    trials: int
    times_ms: Floats
    channels: dict[str, Floats]
    channel: str

    def on(self, name: str, times_ms: Floats) -> Floats:
        return np.interp(times_ms, self.times_ms, self.channels[name])

    def less(self, other: "Wave") -> "Wave":
        """Of one file, and so on one axis."""
        channels = {name: wave - other.channels[name] for name, wave in self.channels.items()}
        return Wave(min(self.trials, other.trials), self.times_ms, channels, self.channel)


@dataclass(frozen=True)
class GrandAverage:
    """`people` has, for each channel, a row for each person who has it. `channel` decided most often."""

    condition: str
    times_ms: Floats
    people: dict[str, Floats]
    channel: str

    def band(self, name: str) -> tuple[Floats, Floats, Floats]:
        """The mean and the ends of its 95% interval across people, which are NaN for one person."""
        waves = self.people[name]
        mean, count = waves.mean(axis=0), len(waves)
        reach = (
            stdtrit(count - 1, 0.975) * waves.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else np.nan
        )
        return mean, mean - reach, mean + reach


def grand_average(condition: str, people: Sequence[Sequence[Wave]]) -> GrandAverage:
    """A person's files count by their trials. The axis is the commonest, as far as all files reach."""
    every = [wave for own in people for wave in own]
    usual = Counter((wave.times_ms[0], len(wave.times_ms)) for wave in every).most_common(1)[0][0]
    times_ms = next(wave.times_ms for wave in every if (wave.times_ms[0], len(wave.times_ms)) == usual)
    first_ms, last_ms = max(wave.times_ms[0] for wave in every), min(wave.times_ms[-1] for wave in every)
    times_ms = times_ms[(times_ms > first_ms - 1e-6) & (times_ms < last_ms + 1e-6)]
    rows: dict[str, list[Floats]] = {}
    for own in people:
        for name in dict.fromkeys(name for wave in own for name in wave.channels):
            # A channel that was faulty throughout has been set to zero.
            if waves := [wave for wave in own if name in wave.channels and wave.channels[name].any()]:
                mean = np.average(
                    [wave.on(name, times_ms) for wave in waves], 0, [wave.trials for wave in waves]
                )
                rows.setdefault(name, []).append(mean)
    channel = Counter(wave.channel for wave in every).most_common(1)[0][0]
    return GrandAverage(condition, times_ms, {name: np.array(each) for name, each in rows.items()}, channel)


@dataclass(frozen=True)
class Likeness:
    """How a file's wave after the onset correlates with the other people's."""

    correlation: float
    differs: bool


def likenesses(grand: GrandAverage, people: Mapping[str, Sequence[Wave]]) -> dict[Wave, Likeness]:
    """On the grand average's channel. Each of the others counts alike, so that one wild wave hides none."""
    name, times_ms = grand.channel, grand.times_ms[grand.times_ms >= 0]
    shapes = {
        person: {wave: _shape(wave.on(name, times_ms)) for wave in own if name in wave.channels}
        for person, own in people.items()
    }
    means = {person: _shape(np.sum(list(own.values()), axis=0)) for person, own in shapes.items() if own}
    if len(means) < _FEWEST_PEOPLE:
        return {}
    total = np.sum(list(means.values()), axis=0)
    # One who is upside down would make others look odd too.
    means = {person: mean * (mean @ (total - mean) > 0) for person, mean in means.items()}
    total = np.sum(list(means.values()), axis=0)
    found = {
        wave: float(shape @ _shape(total - means[person]))
        for person, own in shapes.items()
        for wave, shape in own.items()
    }
    # By their sizes, since in a small group one who is upside down would spoil the others'.
    is_shared = bool(np.median(np.abs(list(found.values()))) >= _SHARED)
    return {wave: Likeness(value, is_shared and value < _DIFFERS) for wave, value in found.items()}


def _shape(wave: Floats) -> Floats:
    """With no mean and a power of 1, so that a product is a correlation."""
    centred = wave - wave.mean()
    return np.asarray(centred / (np.linalg.norm(centred) + 1e-30))
