"""Which markers have proved to be conditions, and whether there is room for another."""

from streamer import capacity
from streamer.analysis.timing.stimulus import Stimulus
from streamer.messages import Counts
from streamer.results.series import shown

_MOST_REMEMBERED = 10_000


class Conditions:
    """Those of one series. `counts` are of all that were admitted, in the order of their first stimuli.

    A marker that comes once, such as "expStart", cannot be told from a condition's first stimulus. It is
    analysed like one, but in room of its own, and proves to be a condition only when it comes again.
    """

    def __init__(self) -> None:
        self.counts: dict[str, Counts] = {}
        self._proved: set[str] = set()
        self._names: set[str] = set()
        self._came_once: dict[str, Stimulus] = {}

    def admits(self, stimulus: Stimulus, n_channels: int) -> bool:
        """Whether there is room for its condition, which then has its counts."""
        condition = stimulus.condition
        if condition in self._proved:
            return True
        if len(self._proved) >= capacity.MAX_CONDITIONS:
            return False
        first = self._came_once.setdefault(condition, stimulus)
        if len(self._came_once) > _MOST_REMEMBERED:
            del self._came_once[next(iter(self._came_once))]
        room = max(capacity.MAX_CONDITIONS, capacity.MAX_ONCE_TIMES_CHANNELS // n_channels)
        if first is not stimulus or stimulus.is_named or stimulus.name in self._names:
            self.prove(stimulus)
        elif condition not in self.counts and self.once >= room:
            return False
        self.counts.setdefault(condition, Counts())
        return True

    def prove(self, stimulus: Stimulus) -> None:
        """A marker that is a condition under one label is one under every label."""
        self.counts.setdefault(stimulus.condition, Counts())
        self._proved.add(stimulus.condition)
        if stimulus.name not in self._names:
            self._names.add(stimulus.name)
            earlier = (name for name, first in self._came_once.items() if first.name == stimulus.name)
            self._proved.update(name for name in earlier if name in self.counts)

    @property
    def once(self) -> int:
        """How many markers have come only once."""
        return len(self.counts) - len(self._proved)

    def shown(self) -> dict[str, Counts]:
        """A copy of the counts of those that have had a trial, and that the results are about."""
        tried = {name: each for name, each in self.counts.items() if each.accepted or each.rejected}
        return {
            name: Counts(tried[name].accepted, tried[name].rejected, dict(tried[name].reasons))
            for name in shown(tried, self._proved)
        }
