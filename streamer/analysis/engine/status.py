"""The `status` message: what goes into it, and when it is sent."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from msgspec.structs import replace

from streamer.analysis.checks.watch import Watch
from streamer.analysis.decision.steady_summary import SteadySummary
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.refusal import Refusal
from streamer.analysis.signal.eeg import EegStream
from streamer.analysis.timing.onsets import Lags
from streamer.messages import DifferenceWave, Finding, Polarity, Quality, Snapshot, State, Status
from streamer.results.filing import Filing
from streamer.results.gather import results, steady_results
from streamer.results.measurement import Measurement
from streamer.results.problems import PROBLEMS
from streamer.results.series import MOST_ONCE_SHOWN

_NOTABLE_RATE_ERROR = 0.02
_PAUSED = Refusal("paused", "The session was paused.")
_NOT_ATTENDING = Refusal("not_attending", "The subject was not looking.")
_MANY_ONCE = (
    "Many markers have come only once, so they are in no result. If they are stimuli, pool them with "
    "--event NAME=PATTERN or, if they are JSON, name their condition's field with --condition-key."
)


class StatusReporter:
    """Sends the status at each change of state, label, description or warnings."""

    def __init__(self, log: MessageLog) -> None:
        self.state: State = "waiting"
        self.label: str | None = None
        self.paused, self.attending, self.standby = False, True, False
        self.filing = Filing()
        self.difference_wave: Callable[[], DifferenceWave | None] = lambda: None
        # The end of the latest series that a reset closed, of those that had a stimulus.
        self.closed: Snapshot | None = None
        self.lags = Lags()
        self.watch: Watch | None = None
        # The codes of the warnings that put results in doubt.
        self.problems: list[str] = []
        self._log = log
        self._warnings: dict[str, str] = {}
        self._fields: dict[str, Any] = {}
        self._measured_hz: float | None = None
        self._held = False
        self._steady: SteadySummary | None = None
        # The latest findings and difference wave, and what they were made of.
        self._findings: list[Finding] = []
        self._wave: DifferenceWave | None = None
        self._basis: tuple[dict[str, Measurement], Filing] = {}, self.filing

    @property
    def withheld(self) -> Refusal | None:
        """Why the operator wants no trial now."""
        if self.paused:
            return _PAUSED
        return None if self.attending else _NOT_ATTENDING

    @property
    def polarity(self) -> Polarity | None:
        return self.watch.eyes.votes.polarity if self.watch else None

    def warn(self, key: str, text: str | None) -> bool:
        """Show a warning, replace the one with this key, or withdraw it. Gives whether that is news.

        A key is the warning's code, and after a colon what it is about, where several have that code.
        """
        if is_news := self._warnings.get(key) != text:
            if text is None:
                del self._warnings[key]
            else:
                self._warnings[key] = text
            self.problems = [code for code in self._warnings if code in PROBLEMS]
            self.send()
        return is_news

    def withdraw(self, *codes: str) -> None:
        """Take back every warning that has one of these codes."""
        for key in [key for key in self._warnings if key.partition(":")[0] in codes]:
            self.warn(key, None)

    def describe(self, **fields: object) -> None:
        """Set fields of the status by name."""
        if any(self._fields.get(name) != value for name, value in fields.items()):
            self._fields |= fields
            self.send()

    def file(self, **fields: Any) -> None:
        """Set fields of the filing by name. The results that follow from them are sent at once."""
        before, self.filing = self.filing, replace(self.filing, **fields)
        if self.filing != before and self._log.conditions.counts:
            self.send()

    def start_series(self) -> None:
        """The series that ends keeps its findings, in a last status."""
        if self._log.accepted or self._log.rejected:
            self.send()
            self.closed = self.snapshot()
        self._log.start_series()
        self._steady = None

    def snapshot(self) -> Snapshot:
        """The state now. It sends nothing."""
        status = self.status()
        averages = [each for name, each in self._log.averages.items() if name in status.conditions]
        # A later decision takes the earlier one back.
        standing = {(each.condition, each.block): each for each in self._log.decisions}
        return Snapshot(status, averages, list(standing.values()))

    def summarise(self, summary: SteadySummary) -> None:
        """A steady-state block has ended. What the blocks add up to holds for this series."""
        self._steady = summary
        self.send()

    def set_state(self, state: State) -> None:
        if state != self.state:
            self.state = state
            if state == "lost":
                self._measured_hz = None
            self.send()

    def set_label(self, label: str | None) -> None:
        self.label = label
        self.send()

    def measure(self, eeg: EegStream | None) -> None:
        """Renew what is read from the signal."""
        measured_hz = eeg.timeline.measured_rate_hz() if eeg else None
        self._measured_hz = None if measured_hz is None else round(measured_hz, 3)
        self.warn("lag", self.lags.warning())
        if eeg is None:
            return
        self.warn("unit", eeg.screening.unit_warning(eeg.stream.name, self._quality()))
        text = "Some samples came twice; the repeats were dropped."
        self.warn("repeats", text if eeg.timeline.repeated else None)
        is_off = measured_hz is not None and abs(measured_hz / eeg.rate_hz - 1) > _NOTABLE_RATE_ERROR
        text = (
            f"Samples do not arrive at the declared rate of {eeg.rate_hz:g} Hz, so trials are refused. "
            "Either many are lost on the way, or the true rate must be given with --rate."
        )
        self.warn("rate", text if is_off else None)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Gather changes, and send the status once."""
        was_held, self._held = self._held, True
        try:
            yield
        finally:
            self._held = was_held
        self.send()

    def close(self) -> None:
        """Send nothing more."""
        self._held = True

    def status(self) -> Status:
        """The status now, under the number of the last message that was sent."""
        log = self._log
        # What was being waited for may be taken back a moment after it has come.
        fields = dict(self._fields)
        if self.state in ("running", "paused"):
            fields["detail"] = fields["detail_code"] = None
        conditions = log.conditions.shown()
        self._renew_results(conditions)
        summary, findings, discarded = self._steady, self._findings, self.filing.discarded
        # A doubt is the operator's concern only while the finding has it.
        doubted = {
            f"doubt:{each.condition}" for each in findings if each.measure == "latency" and each.doubts
        }
        warnings = {
            key: text
            for key, text in self._warnings.items()
            if key in doubted or not key.startswith("doubt:")
        }
        if log.conditions.once > MOST_ONCE_SHOWN:
            warnings["once"] = _MANY_ONCE
        status = Status(
            session=log.session,
            seq=max(log.seq - 1, 0),
            series=log.series,
            state=self.state,
            paused=self.paused,
            attending=self.attending,
            standby=self.standby,
            warnings=list(warnings.values()),
            warning_codes=[key.partition(":")[0] for key in warnings],
            label=self.label,
            accepted=log.accepted,
            rejected=log.rejected,
            conditions=conditions,
            findings=findings,
            difference_wave=self._wave,
            changes=list(log.changes),
            steady_responses=summary.responses(discarded) if summary else [],
            spatial_limits=summary.limits(discarded) if summary else [],
            measured_rate_hz=self._measured_hz,
            quality=self._quality(),
            polarity=self.polarity,
            lag=self.lags.summary(),
            **fields,
        )
        return replace(status, findings=steady_results(status, self.filing)) if summary else status

    def _quality(self) -> list[Quality]:
        return self.watch.survey.quality if self.watch else []

    def _renew_results(self, conditions: Iterable[str]) -> None:
        """Only what bears on a condition that has changed is worked out again."""
        log, (before, filing) = self._log, self._basis
        now = {name: log.measurements[name] for name in conditions if name in log.measurements}
        if now != before or filing != self.filing:
            kept = {None, *(name for name in now if now[name] is before.get(name))}
            known = [
                each for each in self._findings if each.condition in kept and each.other_condition in kept
            ]
            self._findings, self._basis = results(now.values(), self.filing, known), (now, self.filing)
            self._wave = self.difference_wave()

    def send(self) -> None:
        if not self._held:
            self._log.send(self.status())
