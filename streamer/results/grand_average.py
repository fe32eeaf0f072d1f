"""The mean of a study's people, each counted once, with its band."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from streamer.inputs import Floats


@dataclass(frozen=True)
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
