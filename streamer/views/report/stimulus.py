"""An examination's stimulus in words, and where the examination departs from usual practice."""

from collections.abc import Iterator

from streamer.errors import counted
from streamer.session.visit import Display, Exam, Pattern
from streamer.settings import Settings


def description(exam: Exam, settings: Settings) -> str:
    display, patterns = exam.display, _boards(exam)
    if display is None:
        source = f"the channel {settings.trigger}" if settings.trigger else "its markers"
        return f"Flashes of an outside stimulator, timed by {source}; their strength and field are not known"
    shown = _flash(patterns[0], display) if patterns[0].kind == "flash" else _checks(patterns, display)
    if exam.sweeps:
        shown += f"; the sizes in turn, for {patterns[0].block_s:.3g} s each"
    if exam.jitter_frames:
        shown += (
            f"; each interval longer by a random 0 to {1000 * exam.jitter_frames / display.refresh_hz:.0f} ms"
        )
    shown += f"; seen from {display.distance_cm:g} cm; {display.refresh_hz:.0f} frames a second"
    return f"{shown}; rig calibrated on {display.calibrated}" if display.calibrated else shown


def departures(exam: Exam, settings: Settings, delay_measured: bool) -> Iterator[str]:
    """From what clinics usually do. That is no standard, and none is claimed."""
    display, patterns = exam.display, _boards(exam)
    first = patterns[0]
    if display and first.kind == "flash":
        yield "a screen's flash is not the standard one, which is brighter and lasts 5 ms at most"
    is_timed = not (first.block_cycles or first.greys)
    if is_timed:
        yield from _of_recording(exam, settings)
    if display is None:
        return
    if first.greys and not display.calibrated:
        yield "the display was not calibrated, so the contrasts rest on the gamma that was given or assumed"
    if first.greys and display.contrast and display.contrast < 0.98:
        yield f"the levels are nominal, and the measured contrasts {display.contrast:g} times as high"
    if is_timed:
        yield from _of_stimulus(patterns, display)
        if not delay_measured:
            yield "the display's delay was not measured, and is part of every latency"
    for wanted_deg, check_deg in {each.wanted_deg: each.check_deg for each in patterns}.items():
        if abs(check_deg - wanted_deg) > 0.1 * wanted_deg:
            yield f"the {wanted_deg:g}° checks were {check_deg:.2g}°, to be whole pixels"
    if display.luminance_cd_m2 is None:
        yield "the luminance was not measured"
    elif first.kind != "flash" and not 40 <= display.luminance_cd_m2 <= 60:
        yield f"a mean luminance of {display.luminance_cd_m2:g} cd/m² (usually 50)"
    if not display.full_screen:
        yield "shown in a window"
    if not display.synchronised:
        yield "the display had no steady vertical sync"
    if dropped := sum(step.dropped_frames for step in exam.steps):
        yield counted(dropped, "dropped frame")
    if faults := sum(step.faults for step in exam.steps):
        yield f"{counted(faults, 'fault')} of the display, whose trials were refused"
    if unfocused := sum(step.unfocused for step in exam.steps):
        yield f"the window lacked the focus at {unfocused} of the stimuli, which can delay them by a frame"


def _boards(exam: Exam) -> list[Pattern]:
    return [board for pattern in exam.patterns.values() for board in pattern.boards]


def _flash(flash: Pattern, display: Display) -> str:
    # The rig's luminance is that of its grey, which is half of white.
    luminance = f" of about {2 * display.luminance_cd_m2:g} cd/m²" if display.luminance_cd_m2 else ""
    return (
        f"Flash of the screen from black to white{luminance}, {flash.rate_hz:.3g} a second, "
        f"for {_on_ms(flash, display):.0f} ms, in a field of {_field([flash])}"
    )


def _checks(patterns: list[Pattern], display: Display) -> str:
    first = patterns[0]
    timing = f"reversal, {first.rate_hz:.3g} a second"
    if first.on_frames:
        timing = f"onset from grey, {first.rate_hz:.3g} a second, for {_on_ms(first, display):.0f} ms"
    sizes_deg = {each.wanted_deg: each.check_deg for each in patterns}.values()
    sizes = ", ".join(f"{size:.3g}°" if size < 0.1 else f"{size:.2f}°" for size in sizes_deg)
    field = f"a field of {_field(patterns)}"
    if sides := dict.fromkeys(each.half_field for each in patterns if each.half_field):
        field = f"a half field of {_field(patterns)}, to the {' or '.join(sides)} of the fixation dot"
    luminance = f", mean {display.luminance_cd_m2:g} cd/m²" if display.luminance_cd_m2 else ""
    lowest, highest = (_contrast(each, display) for each in (first, patterns[-1]))
    contrast = (
        f"contrasts of {lowest:.1%} to {highest:.0%}, chosen trial by trial,"
        if first.greys
        else f"contrast {lowest:.0%}"
    )
    contrast = f"{'measured' if display.contrast else 'nominal'} {contrast}"
    return (
        f"Pattern {timing}; checks of {sizes} in {field}; "
        f"{contrast} at a gamma of {display.gamma:g}{luminance}"
    )


def _contrast(pattern: Pattern, display: Display) -> float:
    return pattern.contrast * (display.contrast or 1.0)


def _on_ms(pattern: Pattern, display: Display) -> float:
    return 1000 * (pattern.on_frames or 0) / display.refresh_hz


def _field(patterns: list[Pattern]) -> str:
    return "{:.0f}° by {:.0f}°".format(*min(each.field_deg for each in patterns))


def _of_recording(exam: Exam, settings: Settings) -> Iterator[str]:
    done = [step for step in exam.filed() if step.runs]
    if settings.no_filter or settings.band != (1, 100):
        band = "no filter" if settings.no_filter else "a band of {:g} to {:g} Hz".format(*settings.band)
        yield f"{band} (usually 1 to 100 Hz)"
    if (fewest := min((step.runs[0].trials for step in done), default=50)) < 50:
        yield f"runs of as few as {counted(fewest, 'trial')} (usually 50 or more)"
    if any(len(step.runs) < 2 for step in done):
        yield "not every step was run twice"
    if (settings.reference or "").strip().casefold() != "fz":
        yield f"the reference is {settings.reference or 'the amplifier’s own'} (usually Fz)"


def _of_stimulus(patterns: list[Pattern], display: Display) -> Iterator[str]:
    first = patterns[0]
    usual_deg = 20 if first.kind == "flash" else 15
    if (field_deg := min(min(each.field_deg) for each in patterns)) < usual_deg - 0.5:
        field = "half field" if first.half_field else "field"
        yield f"a {field} of {field_deg:.0f}° (usually {usual_deg}° or more)"
    if first.kind != "flash" and (contrast := _contrast(first, display)) < 0.8:
        yield f"a contrast of {contrast:.0%} (usually 80% or more)"
    if first.kind == "reversal" and abs(first.rate_hz - 2) > 0.2:
        yield f"{first.rate_hz:.3g} reversals a second (usually 2)"
    if first.kind == "flash" and abs(first.rate_hz - 1) > 0.1:
        yield f"{first.rate_hz:.3g} flashes a second (usually 1)"
