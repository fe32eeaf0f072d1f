"""What a calibration found, in words, and as one page for the lab's file."""

import itertools
import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from streamer.errors import UserError, counted
from streamer.exam.calibration.delay import Delay
from streamer.exam.calibration.greys import LEVELS, Greys
from streamer.exam.rigs import Rig
from streamer.exam.window import Opened
from streamer.messages import Average
from streamer.session.folder import replace_file
from streamer.views.charts.chart import GREY, Chart, Dots, Line, style
from streamer.views.report import page
from streamer.visible import visible

_NOT_MEASURED = "Not measured this time"
# A scatter above this blurs a P100, and makes it smaller.
_NOTABLE_SCATTER_MS = 5.0
_FEWEST_CONTROL_TRIALS = 16


@dataclass(frozen=True)
class Control:
    """The run with the screen covered. There is no `average` if every trial was refused."""

    stimuli: int
    average: Average | None


@dataclass
class Calibration:
    """`source` is the recording that the delay is from, if it was not measured on the spot."""

    rig: Rig
    source: Path | None = None
    opened: Opened | None = None
    delay: Delay | None = None
    greys: Greys | None = None
    control: Control | None = None


def facts(calibration: Calibration) -> list[tuple[str, str]]:
    """Headings with their text."""
    rig, opened, greys = calibration.rig, calibration.opened, calibration.greys
    entries = {"Rig": rig.name + (f", on the monitor {rig.monitor}" if rig.monitor else "")}
    if opened:
        sync = "with vertical sync" if opened.synchronised else "WITHOUT vertical sync, paced by the clock"
        size = "{} by {} pixels".format(*opened.size_px)
        entries["Picture"] = f"{size}, {opened.refresh_hz:.2f} frames a second, {sync}"
    entries["Delay"] = _delay(calibration)
    for heading, size_cm in (("Width", rig.width_cm), ("Distance", rig.distance_cm)):
        entries[heading] = f"{size_cm:g} cm" if size_cm else "Not known; the first examination asks for it"
    entries["Greys"] = f"{_NOT_MEASURED}; the gamma is taken as {rig.gamma:g}"
    if greys:
        entries["Greys"] = (
            f"Gamma {greys.gamma:g}; mean luminance {rig.luminance:g} cd/m²; contrast {greys.contrast:.0%}"
        )
    entries["Screen covered"] = _control(calibration.control)
    return [(heading, visible(f"{text}.")) for heading, text in entries.items()]


def _delay(calibration: Calibration) -> str:
    rig, delay = calibration.rig, calibration.delay
    if delay is None:
        return _NOT_MEASURED + (f"; the rig keeps its {rig.delay_ms:g} ms" if rig.delay_ms else "")
    centre = f"plus an allowance of {rig.centre_ms:g} ms for the centre, which is drawn later"
    text = (
        f"{rig.delay_ms:g} ms: {delay.mean_ms:.1f} ms to the sensor, "
        f"{centre if rig.centre_ms else 'with no allowance for the centre'}. "
        f"It scatters by {delay.scatter_ms:.1f} ms (SD), over {len(delay.lags_ms)} of {delay.markers} markers"
    )
    text += f" in {calibration.source.name}" if calibration.source else ""
    if delay.scatter_ms > _NOTABLE_SCATTER_MS:
        text += ". That blurs a response: keep --photodiode on this rig"
    return text


def _control(control: Control | None) -> str:
    if control is None:
        return "The control run was not made"
    average = control.average
    if average is None or average.k < max(_FEWEST_CONTROL_TRIALS, control.stimuli / 2):
        accepted = average.k if average else 0
        return f"No answer, since only {accepted} of {counted(control.stimuli, 'trial')} could be used"
    channel = average.deciding()
    found = f"at {channel.name} in {counted(average.k, 'trial')}"
    if not channel.detected:
        return f"Nothing was detected {found}"
    return (
        f"A RESPONSE WAS DETECTED {found}. The luminance dips at a reversal, or the display leaks into the "
        "electrodes. Mend that before testing anyone"
    )


def write_page(calibration: Calibration, folder: Path) -> Path:
    """An earlier page of the same day stays."""
    rig, today = calibration.rig, date.today()
    html = page.template("calibration.html.jinja").render(
        title=visible(f"calibration of {rig.name}"),
        date=today,
        notices=["SIMULATED: the light sensor was synthetic. A real examination refuses this calibration."]
        if rig.simulated
        else [],
        facts=facts(calibration),
        drawings=page.halves(_charts(calibration)),
    )
    name = re.sub(r"\W+", "-", rig.name).strip("-")[:40]
    endings = (f"-{number}" if number > 1 else "" for number in itertools.count(1))
    paths = (folder / f"calibration-{name}-{today}{ending}.html" for ending in endings)
    path = next(each for each in paths if not each.exists())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        replace_file(path, html.encode())
    except OSError as error:
        raise UserError(
            f"The rig is remembered, but {str(path)!r} cannot be written: {error.strerror}."
        ) from None
    return path


def _charts(calibration: Calibration) -> list[Chart]:
    charts, colour = [], style(0).colour
    if delay := calibration.delay:
        span_s = (0.0, float(delay.times_s[-1]))
        chart = Chart("From marker to light", "Time (s)", "ms", "The line is the mean.", span_s)
        chart.y_range = float(delay.lags_ms.min()) - 2, float(delay.lags_ms.max()) + 2
        chart.lines = [Line(list(span_s), [delay.mean_ms] * 2, GREY)]
        chart.dots = [Dots(delay.times_s.tolist(), delay.lags_ms.tolist(), colour, size=4)]
        charts.append(chart)
    if greys := calibration.greys:
        chart = Chart("Luminance", "Grey level", "cd/m²", "The line is the fitted gamma.", (-5.0, 260.0))
        chart.y_range, levels = (0.0, 1.05 * max(greys.readings)), np.linspace(0, 255, 52)
        chart.lines = [Line(levels.tolist(), greys.curve(levels).tolist(), GREY)]
        chart.dots = [Dots(list(LEVELS), list(greys.readings), colour)]
        charts.append(chart)
    return charts
