"""How a session was recorded and analysed, in enough detail to repeat it."""

from streamer.amplifiers.found import NO_FILTER, NOTHING, band_in_words
from streamer.errors import counted
from streamer.results.limits import Limits
from streamer.session.saved import SavedSeries, SavedSession
from streamer.session.visit import Exam
from streamer.settings import AVERAGE, CONDITION_KEY, OWN, Settings, main_peak
from streamer.version import __version__
from streamer.views.wording import decimal, step_saving
from streamer.visible import visible

_MOST_NAMED = 16


def describe(saved: SavedSession, part: SavedSeries | None) -> list[tuple[str, str]]:
    """Headings with their text."""
    settings = saved.manifest.settings
    delay = f"{settings.delay_ms:g} ms added to each onset" if settings.delay_ms else "none added"
    if settings.centre_ms:
        delay += f"; latencies count from the screen's centre, {settings.centre_ms:g} ms after its corner"
    band = (saved.manifest.found or NOTHING).recorder_band
    entries = [
        ("Source", _source(saved)),
        ("Derivation", derivation(saved)),
        ("Stimuli", _stimuli(settings)),
        ("Timing source", _timing(saved, part)),
        ("Display delay", delay),
        ("Filters", filters(settings)),
        ("Recorder's filter", f"{band_in_words(band)}, as the source declares" if band != NO_FILTER else ""),
        ("Trials", _trials(settings)),
        ("Method", _method(settings, part)),
        ("Stopping rule", _stopping(settings)),
        ("Sweeps", _sweeps(saved, exam) if (exam := saved.visit.exam) else ""),
        ("Lab's limits", _limits(saved.visit.limits)),
        ("Version", _versions(saved)),
    ]
    return [(heading, visible(text)) for heading, text in entries if text]


def _source(saved: SavedSession) -> str:
    manifest, status = saved.manifest, saved.connected
    facts = ["live, over LSL" if manifest.source == "lsl" else manifest.source]
    if status is not None:
        facts.append(f"EEG stream “{status.eeg}”" + (f" at {status.rate_hz:g} Hz" if status.rate_hz else ""))
        if status.measured_rate_hz:
            facts[-1] += f" (measured: {status.measured_rate_hz:.2f} Hz)"
    if device := manifest.device or (status.device if status else None):
        facts.append(f"device profile {device}")
    return "; ".join(facts)


def derivation(saved: SavedSession) -> str:
    settings = saved.manifest.settings
    names = (
        (saved.parts[-1].series.channels if saved.parts else [])
        or list(settings.channel)
        or ["the default channel"]
    )
    text = ", ".join(names) if len(names) <= _MOST_NAMED else counted(len(names), "channel")
    reference = (
        "the average of the EEG channels"
        if (settings.reference or "").casefold() == AVERAGE
        else settings.reference
    )
    text += f" minus {reference}" if reference else ", with the reference as recorded"
    text += "; polarity inverted" if settings.invert else "; polarity as recorded"
    return text + (f"; input read as {settings.unit}" if settings.unit else "")


def _stimuli(settings: Settings) -> str:
    text = ", ".join(settings.event) or "every marker, each label a condition"
    if settings.condition_key != CONDITION_KEY:
        text += f"; a JSON marker's label is its field “{settings.condition_key}”"
    return text


def _timing(saved: SavedSession, part: SavedSeries | None) -> str:
    settings, status = saved.manifest.settings, saved.connected
    stream = f" of “{status.markers}”" if status and status.markers else ""
    words = {
        "marker": f"markers{stream}",
        "trigger": f"trigger channel {settings.trigger or ''}".strip(),
        "photodiode": f"photodiode {settings.photodiode or ''}".strip(),
    }
    planned = "photodiode" if settings.photodiode else "trigger" if settings.trigger else "marker"
    used = list(part.onset_sources) if part and part.onset_sources else [planned]
    text = " and ".join(words[source] for source in used)
    for role, lag_ms in status.declared_lags_ms.items() if status else []:
        text += f"; the {role} stream's declared lag of {lag_ms:g} ms was taken off"
    if status and status.lag:
        lag = status.lag
        text += f"; the light came {decimal(lag.median_ms)} ms after its marker"
        text += f" (jitter {decimal(lag.jitter_ms)} ms, drift {decimal(lag.drift_ms)} ms)"
    elif "photodiode" not in used and not saved.visit.setup.delay_measured:
        text += "; latencies include any lag of the display"
    return text


def filters(settings: Settings) -> str:
    if settings.no_filter:
        return "none"
    low_hz, high_hz = settings.band
    mains = {"auto": "50 and 60 Hz removed", "off": "no mains filter"}.get(settings.mains)
    band = f"band-pass {low_hz:g} to {high_hz:g} Hz" if low_hz else f"low-pass {high_hz:g} Hz"
    text = f"{band}; {mains or f'{settings.mains} Hz removed'}"
    if settings.blank_ms and not settings.frequency:
        text += f"; the first {settings.blank_ms:g} ms bridged"
    return text


def _trials(settings: Settings) -> str:
    limit = (
        f"rejected above {settings.reject_uv:g} µV peak to peak"
        if settings.reject_uv
        else "no amplitude limit"
    )
    if not settings.frequency:
        low_ms, high_ms = main_peak(settings).window_ms
        window = f"{settings.pre_ms:g} ms before to {settings.post_ms:g} ms after the onset"
        return f"{window}; {limit}; {settings.main_peak} sought from {low_ms:g} to {high_ms:g} ms"
    rates = ", ".join(f"{entry} Hz" for entry in settings.frequency)
    length = f"blocks of {settings.duration:g} s" if settings.duration else "blocks up to the next marker"
    cycles = counted(settings.cycles, "cycle") if settings.cycles else "whole cycles"
    pooled = ", pooled" if settings.pool_blocks else ""
    harmonics = counted(settings.harmonics, "harmonic")
    return f"steady state at {rates}; {harmonics}; {length}{pooled}, cut into {cycles}; {limit}"


def _sweeps(saved: SavedSession, exam: Exam) -> str:
    """Of the finished steps, with every run and every attempt counted."""
    done = [row.step for row in saved.rows if row.step and row.step.state == "done" and not row.half_level]
    conditions = {attempt.condition for step in done for attempt in exam.attempts(step)}
    trials = sum(average.k for average in saved.averages() if average.condition in conditions)
    return f"{trials} in {counted(len(done), 'step')}; {step_saving(trials, len(done))}" if done else ""


def _method(settings: Settings, part: SavedSeries | None) -> str:
    averages = "conventional and subspace averages"
    if settings.frequency:
        return averages
    order = f", order {settings.order}" if settings.order else ""
    text = f"{averages}; decisions use the conventional one. "
    name = str(settings.method).removeprefix(OWN)
    about = f"μ = {settings.mu:g}{order}" if name == settings.method else "an estimator of the user's own"
    text += f"Single trials: {name} ({about})"
    if part and set(part.methods) - {name}:
        text += "; used: " + ", ".join(f"{name} on {counted(n, 'trial')}" for name, n in part.methods.items())
    return text


def _stopping(settings: Settings) -> str:
    known = (
        "within or outside the lab's limits"
        if settings.goal == "standing"
        else f"within ±{settings.precision_ms:g} ms"
    )
    goal = "" if settings.frequency else f" and {settings.main_peak} {known}"
    absent = (
        f"; or a {settings.main_peak} of {settings.smallest_uv:g} µV ruled out"
        if settings.smallest_uv
        else ""
    )
    trials = f"after {settings.min_trials} to {settings.max_trials} accepted trials"
    return f"a detection at α = {settings.alpha:g}{goal}, {trials}{absent}"


def _limits(limits: Limits) -> str:
    """A file's are named on the first page."""
    texts = [
        f"{limits.peak} of {name} from {low:g} to {high:g} ms"
        for name, (low, high) in limits.condition_ms.items()
    ]
    if limits.latency_ms:
        texts.insert(0, "{} from {:g} to {:g} ms".format(limits.peak, *limits.latency_ms))
    if limits.difference_ms is not None:
        texts.append(f"a difference of up to {limits.difference_ms:g} ms")
    return f"{'; '.join(texts)}. The lab set these; they are not a diagnosis" if texts else ""


def _versions(saved: SavedSession) -> str:
    text = ", ".join(f"{name} {version}" for name, version in saved.manifest.versions.items())
    same = saved.manifest.versions.get("vep-streamer") == __version__
    return text if same else f"{text}; this report by vep-streamer {__version__}"
