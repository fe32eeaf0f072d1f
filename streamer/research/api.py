"""`streamer.analyze`: one call from a path or one of MNE's objects to the results."""

import html
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import threadpool_limits

from streamer.analysis.waves import as_json
from streamer.errors import UserError, unknown
from streamer.messages import Average, Decision, Finding, Message, Snapshot, Trial, decode
from streamer.results.series import Series
from streamer.session import offline
from streamer.settings import Settings, given_in
from streamer.sources.files.read import recording_from_mne
from streamer.views.charts import waveforms
from streamer.views.report import csv_rows
from streamer.views.report.summary import summary_rows
from streamer.views.summary import summarise
from streamer.visible import visible

if TYPE_CHECKING:
    import mne
    from matplotlib.figure import Figure

Kind = TypeVar("Kind", Trial, Average, Decision)

_KINDS = ("conventional", "subspace")
_MOST_PLOTTED = 12
_KEY_STYLES: dict[str, dict[str, Any]] = {"thin": {"lw": 0.6}, "box": {"lw": 6}, "dashed": {"ls": "dashed"}}


def analyze(
    source: "str | os.PathLike[str] | mne.io.BaseRaw | mne.BaseEpochs", settings: Settings | None = None
) -> "Results":
    """Analyse a recording, a session folder, a `Raw` or `Epochs`, as the `analyze` command does.

    MNE's objects are left as they are. Bad input raises `UserError`.
    """
    given = given_in(settings)
    if isinstance(source, str | os.PathLike):
        opened: Any = Path(source).expanduser()
    else:
        import mne

        if not isinstance(source, mne.io.BaseRaw | mne.BaseEpochs):
            raise UserError(f"analyze takes a path, a Raw or Epochs, not {type(source).__name__}.")
        opened = recording_from_mne(source, Settings(**given))
    payloads: list[tuple[type[Message], bytes]] = []

    def keep(message: Message, payload: bytes) -> None:
        payloads.append((type(message), payload))

    # The matrices are small: more threads only wait for each other.
    with threadpool_limits(1):
        engine = offline.analyze(opened, given, keep, as_waves=as_json)
    return Results(payloads, engine.outcome())


class Results:
    """`messages` are all that the command prints with `--jsonl`. The rest is of the last series."""

    def __init__(self, payloads: Sequence[tuple[type[Message], bytes]], snapshot: Snapshot) -> None:
        self.warnings: list[str] = snapshot.status.warnings
        self.findings: list[Finding] = snapshot.status.findings
        self.difference_wave = snapshot.status.difference_wave
        self._payloads, self._snapshot = payloads, snapshot

    @cached_property
    def messages(self) -> list[Message]:
        """They are kept as JSON until they are asked for, since their lists take long to make."""
        return [decode(payload) for _, payload in self._payloads]

    @cached_property
    def decisions(self) -> list[Decision]:
        """Without those that a later one took back."""
        return list({(each.condition, each.block): each for each in self._latest(Decision)}.values())

    def _latest(self, kind: type[Kind]) -> list[Kind]:
        messages = (decode(payload) for own_kind, payload in self._payloads if own_kind is kind)
        series = self._snapshot.status.series
        return [each for each in messages if isinstance(each, kind) and each.series == series]

    def evokeds(self, kind: str = "conventional") -> "list[mne.Evoked]":
        """The last average of each condition, or steady-state block. Its `comment` is the condition."""
        from streamer.views.report.fif import evoked

        if kind not in _KINDS:
            raise unknown("kind of average", kind, _KINDS)
        # The snapshot has only the last block of each condition.
        has_blocks = any(each.frequency_hz for each in self._snapshot.averages)
        averages = self._latest(Average) if has_blocks else self._snapshot.averages
        last = {(each.condition, each.block): each for each in averages}
        return [evoked(average, kind) for average in last.values()]

    def trial_table(self) -> list[dict[str, Any]]:
        """A row for each trial and channel, for `pandas.DataFrame`. The columns are those of trials.csv."""
        trials = self._latest(Trial)
        channels = [channel for trial in trials for channel in trial.channels]
        further = list(dict.fromkeys(name for channel in channels for name in channel.peaks))
        means = list(dict.fromkeys(name for channel in channels for name in channel.means_uv))
        rows = [row for trial in trials for row in csv_rows.trial_rows(trial, further, means)]
        return _named(csv_rows.trial_header(further, means), rows)

    def decision_table(self) -> list[dict[str, Any]]:
        """A row for each decision. The columns are those of decisions.csv."""
        return _named(csv_rows.DECISION_HEADER, [csv_rows.decision_row(each) for each in self.decisions])

    def summary_table(self) -> list[dict[str, Any]]:
        """A row for each condition, from all its trials. The columns are those of summary.csv."""
        return summary_rows(self._snapshot)

    def plot(self, channel: str | None = None) -> "Figure":
        """The averages of the first dozen conditions on one channel, by default the deciding one."""
        from matplotlib import pyplot
        from matplotlib.lines import Line2D

        from streamer.views.report.drawing import draw

        series = self._series()
        conditions = [each for each in series.conditions.values() if each.average][:_MOST_PLOTTED]
        if not conditions:
            raise UserError("No condition has an accepted trial, so there is nothing to plot.")
        if (name := channel or series.decide_channel or "") not in series.channels:
            raise unknown("analysed channel", name, series.channels)
        figure, rows = pyplot.subplots(
            len(conditions),
            sharey=True,
            squeeze=False,
            figsize=(7, 0.4 + 2.8 * len(conditions)),
            layout="constrained",
        )
        charts = [waveforms.average_chart(condition, name, series.steady) for condition in conditions]
        for axes, condition, chart in zip(rows.flat, conditions, charts, strict=True):
            draw(axes, chart)
            axes.set_title(
                f"{visible(condition.name)} on {visible(name)}\n{chart.caption}",
                fontsize=10,
                parse_math=False,
            )
            keys = [
                Line2D([], [], c=key.colour, label=key.label, **_KEY_STYLES.get(key.mark, {}))
                for key in chart.legend
            ]
            axes.legend(handles=keys, fontsize=7, loc="upper left", frameon=False)
        ends_uv = [end for chart in charts for end in chart.y_range or ()]
        rows[0, 0].set_ylim(min(ends_uv), max(ends_uv))
        return figure

    def _series(self) -> Series:
        series = Series()
        messages: list[Message] = [self._snapshot.status, *self._snapshot.averages, *self._snapshot.decisions]
        for message in messages:
            series.add(message)
        return series

    def _cells(self) -> list[list[str]]:
        rows = []
        for condition in self._series().conditions.values():
            found, counts = summarise(condition), condition.counts
            value = f"{found.value} {found.unit} ({found.interval})" if found.unit else found.value
            remarks = ". ".join(filter(None, (found.basis, found.now, *found.flags)))
            rows.append(
                [
                    visible(condition.name),
                    f"{counts.accepted} of {counts.accepted + counts.rejected} trials",
                    found.verdict,
                    value,
                    remarks,
                ]
            )
        return rows

    def __repr__(self) -> str:
        lines = [f"{name}: {'; '.join(rest)}" for name, *rest in self._cells()]
        return "\n  ".join(
            ["<VEP results>", *lines, *(f"Warning: {visible(text)}" for text in self.warnings)]
        )

    def _repr_html_(self) -> str:
        head = "".join(
            f"<th>{text}</th>" for text in ("Condition", "Accepted", "Verdict", "Result", "Remarks")
        )
        rows = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in self._cells())
        warnings = "".join(f"<p>Warning: {html.escape(visible(text))}</p>" for text in self.warnings)
        return f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>{warnings}"


def _named(header: Sequence[str], rows: list[Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(header, row, strict=True)) for row in rows]
