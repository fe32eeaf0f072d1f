"""Brings what an earlier release stored in a session folder up to today's fields."""

from collections.abc import Iterator
from typing import Any

import msgspec
from msgspec.structs import replace

from streamer.messages import Average, Decision, Finding, Interval, Message, Status, decode
from streamer.settings import P100, Settings

_DOUBT, _OVERLAP = "The P100 of {!r} is in doubt", "their responses overlap"


class _Difference(msgspec.Struct):
    condition: str
    other: str
    difference_ms: float
    interval_ms: Interval
    shift_ms: float | None = None
    shift_interval_ms: Interval | None = None


class _Doubted(msgspec.Struct):
    doubt: str | None = None


class _Removed(_Doubted):
    """The fields that messages no longer have."""

    channels: list[_Doubted] = []
    differences: list[_Difference] = []


def upgraded_settings(settings: Settings, stored: dict[str, Any]) -> Settings:
    """A release without `blank_ms` blanked nothing."""
    return settings if "blank_ms" in stored else replace(settings, blank_ms=0.0)


def settings_to_file(filed: str, settings: Settings) -> dict[str, Any]:
    """To analyse an examination again. A release without --main-peak judged P100, by P100's limits."""
    if filed == settings.main_peak:
        return {}
    return {"main_peak": filed, "latency_limits": None, "condition_limits": (), "goal": "precision"}


class Upgrade:
    """Decodes one session's lines, in order. `filed` is its examination's peak, and `main` its service's."""

    def __init__(self, filed: str, main: str) -> None:
        self._other_peak = filed if filed != main else None
        self._averages: dict[str, Average] = {}
        self._overlapped: set[str] = set()

    def __call__(self, line: bytes) -> Message:
        message = decode(line)
        if isinstance(message, Status):
            if len(message.warning_codes) != len(message.warnings):
                self._add_codes(message)
            if b'"findings":' not in line:
                message.findings = list(self._findings(_removed(line).differences))
        elif isinstance(message, Average) and message.frequency_hz is None:
            self._averages[message.condition] = message
            if b'"doubts":' not in line:
                self._add_doubts(message, _removed(line).channels)
        elif isinstance(message, Decision) and b'"doubts":' not in line:
            doubt = _removed(line).doubt or (message.second_peak and "double_peak")
            message.peak, message.doubts = message.p100, [doubt] if doubt else []
            if message.condition in self._overlapped:
                message.doubts.insert(0, "overlap")
        return message

    def _add_codes(self, status: Status) -> None:
        """There were no codes, so a doubt is known by its words."""
        texts, status.warnings = status.warnings, []
        for text in texts:
            doubted = [name for name in self._averages if text.startswith(_DOUBT.format(name))]
            if doubted and _OVERLAP in text:
                self._overlapped.add(doubted[0])
                self._add_overlap(self._averages[doubted[0]])
            # Such a warning was left standing once its condition was decided.
            if not doubted or self._averages[doubted[0]].deciding().doubts:
                status.warnings.append(text)
                status.warning_codes.append("doubt" if doubted else "other")

    def _add_doubts(self, average: Average, stored: list[_Doubted]) -> None:
        for channel, own in zip(average.channels, stored, strict=True):
            if self._other_peak:
                # The service judged P100, whatever the examination filed.
                average.main_peak = self._other_peak
                channel.second_peak = channel.standing = None
            elif channel.detected and (own.doubt or channel.second_peak):
                channel.doubts = [own.doubt or "double_peak"]
            elif channel.detected and channel.conventional.p100 is None:
                channel.doubts = ["no_peak"]
        self._add_overlap(average)

    def _add_overlap(self, average: Average) -> None:
        for channel in average.channels:
            if average.condition in self._overlapped and "overlap" not in channel.doubts:
                channel.doubts.insert(0, "overlap")

    def _findings(self, differences: list[_Difference]) -> Iterator[Finding]:
        """A status had only the differences of P100. A repeat may come to be held against the later eye."""
        for each in [] if self._other_peak else differences:
            both = [self._averages[name].deciding() for name in (each.condition, each.other)]
            doubts = list(dict.fromkeys(code for channel in both for code in channel.doubts))
            for measure, value, interval in (
                ("latency_difference", each.difference_ms, each.interval_ms),
                ("shift", each.shift_ms, each.shift_interval_ms),
            ):
                if value is None or interval is None:
                    continue
                found = Finding(measure=measure, channel=both[0].name, unit="ms", peak=P100, doubts=doubts)
                (low, high), one, other = interval, each.condition, each.other
                yield replace(found, condition=one, other_condition=other, value=value, low=low, high=high)
                yield replace(found, condition=other, other_condition=one, value=-value, low=-high, high=-low)


def _removed(line: bytes) -> _Removed:
    return msgspec.json.decode(line, type=_Removed)
