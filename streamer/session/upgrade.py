"""Brings the messages that an earlier release stored, or is sending, up to the fields of this one."""

from streamer.findings.spatial_limit import spatial_limit
from streamer.messages import Average, Decision, Finding, Message, Status

_DOUBT, _OVERLAP = "The P100 of {!r} is in doubt", "their responses overlap"


def released_findings(status: Status, channel: str) -> list[Finding]:
    """What a service from before findings has to say of several conditions."""
    differences = [
        Finding(
            measure="latency_difference",
            channel=channel,
            value=each.difference_ms,
            low=each.interval_ms[0],
            high=each.interval_ms[1],
            unit="ms",
            standing=each.standing,
            peak="P100",
            condition=each.condition,
            other_condition=each.other,
        )
        for each in status.differences
    ]
    return differences + [spatial_limit(each, channel) for each in status.spatial_limits]


class Upgrade:
    """For one session's messages, in order. `filed` is its examination's peak, and `main` its service's."""

    def __init__(self, filed: str, main: str) -> None:
        self._other_peak = filed if filed != main else None
        self._averages: dict[str, Average] = {}
        self._overlapped: set[str] = set()

    def __call__(self, message: Message) -> None:
        if isinstance(message, Status) and len(message.warning_codes) != len(message.warnings):
            self._add_codes(message)
        elif isinstance(message, Average) and message.frequency_hz is None:
            self._averages[message.condition] = message
            self._add_doubts(message)
        elif isinstance(message, Decision) and message.main_peak == "P100":
            message.peak = message.p100

    def _add_codes(self, status: Status) -> None:
        """There were no codes, so a doubt is known by its words, here alone."""
        texts, status.warnings = status.warnings, []
        for text in texts:
            doubted = [name for name in self._averages if text.startswith(_DOUBT.format(name))]
            if doubted and _OVERLAP in text:
                self._overlapped.add(doubted[0])
                self._add_doubts(self._averages[doubted[0]])
            # Such a warning was left standing once its condition was decided.
            if not doubted or self._averages[doubted[0]].deciding().doubts:
                status.warnings.append(text)
                status.warning_codes.append("doubt" if doubted else "other")

    def _add_doubts(self, average: Average) -> None:
        for channel in average.channels:
            if self._other_peak:
                # The service judged P100, whatever the examination filed.
                average.main_peak = self._other_peak
                channel.second_peak = channel.standing = channel.doubt = None
            elif channel.detected and not channel.doubts:
                if channel.doubt or channel.second_peak:
                    channel.doubts.append(channel.doubt or "double_peak")
                elif channel.conventional.peak(average.main_peak) is None:
                    channel.doubts.append("no_peak")
            if average.condition in self._overlapped and "overlap" not in channel.doubts:
                channel.doubts.insert(0, "overlap")
