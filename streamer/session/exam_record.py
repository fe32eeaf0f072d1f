"""An examination's own record, carried over to a new analysis of its session."""

from streamer.messages import Average, Message, decode
from streamer.session.visit import Exam, Run, encode_exam
from streamer.settings import Settings


class ExamRecord:
    """The steps and the operator's corrections stay. Each run's average is taken from the new analysis."""

    def __init__(self, exam: Exam, delay_ms: float) -> None:
        self.exam, self._delay_ms = exam, delay_ms
        self._steps = {(step.series, name): step for step in exam.steps for name in exam.conditions(step)}
        self._runs: dict[str, dict[int, Run]] = {}
        self._last: dict[str, bytes] = {}

    def set_delay(self, delay_ms: float) -> None:
        """A corrected peak stays on its wave when another delay moves that."""
        for correction in (each for step in self.exam.steps for each in step.corrections.values()):
            correction.latency_ms = round(correction.latency_ms + self._delay_ms - delay_ms, 1)
        self._delay_ms = delay_ms

    def note(self, message: Message, payload: bytes) -> None:
        if isinstance(message, Average) and (step := self._steps.get((message.series, message.condition))):
            self._last[step.condition] = payload
            if message.k in [run.trials for run in step.runs]:
                self._runs.setdefault(step.condition, {})[message.k] = _run(payload)

    def document(self, settings: Settings) -> bytes | None:
        """None if other settings have left no condition that is a step."""
        if not self._last:
            return None
        self.exam.peak = settings.main_peak
        for step in self.exam.steps:
            if step.runs and not self.exam.patterns[step.pattern].block_cycles:
                # Other settings may accept more trials or fewer. The last run ends with the last of them.
                ends = [_run(self._last[step.condition])] if step.condition in self._last else []
                earlier = [*self._runs.get(step.condition, {}).values()][: len(step.runs) - 1]
                step.runs = [run for run in earlier if run.trials < ends[0].trials] + ends
        return encode_exam(self.exam)


def _run(payload: bytes) -> Run:
    average = decode(payload)
    assert isinstance(average, Average)
    return Run(average.k, average.deciding().conventional.waveform)
