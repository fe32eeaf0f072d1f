"""One finding as a cell of the table."""

from streamer.messages import Finding, SteadyResponse
from streamer.results.judge import WITHOUT_PEAK
from streamer.results.series import Condition
from streamer.session.sheet import Row
from streamer.session.visit import Exam
from streamer.views import wording
from streamer.views.results_table import notes
from streamer.views.results_table.description import WORDS, Result, Standing
from streamer.views.wording import CORRECTED, NOTHING
from streamer.visible import visible

NOT_RECORDED, SKIPPED = "Not recorded", "Skipped"
CROSSED, UNCROSSED = "Crossed", "Uncrossed"
# Below the limits, and above them.
_DIRECTIONS = {"latency": ("early", "late"), "amplitude": ("small", "large")}
# These say that a limit is not for the value, and nothing against the value itself.
_UNFIT = {"combined", "same_eye"}


def result(value: str, standing: Standing | None = None, *texts: str) -> Result:
    word = WORDS[standing] if standing else ""
    return Result(value, standing=standing, word=word, notes=list(filter(None, texts)))


def was_recorded(cell: Result) -> bool:
    return cell.value not in (NOT_RECORDED, SKIPPED, NOTHING)


def of_finding(found: Finding, *, signed: bool = False) -> Result:
    """Its value or its bound, or why it is withheld."""
    if found.value is None and found.low is None and found.high is None:
        if cause := next((wording.WITHHELD[code] for code in found.doubts if code in wording.WITHHELD), None):
            standing: Standing = "in_doubt" if "other_wave" in found.doubts else "inconclusive"
            return result("Not given", standing, f"Not given, because {cause}")
        return result(NOTHING)
    # A bound holds without a peak.
    harmless = _UNFIT if found.value is not None else {*_UNFIT, *WITHOUT_PEAK, "no_limit"}
    is_in_doubt = bool(set(found.doubts) - harmless)
    unjudged = "" if found.standing else wording.judgement(found)
    cell = result("", found.standing or ("in_doubt" if is_in_doubt else None), unjudged)
    cell.value, cell.interval = wording.figure_and_interval(found, signed=signed)
    cell.is_measured, cell.condition, cell.finding = found.value is not None, found.condition, found
    if found.measure == "amplitude_ratio":
        cell.value = f"ratio {cell.value}"
    if found.standing == "outside" and found.limits and found.measure in _DIRECTIONS:
        is_above = (found.value if found.value is not None else found.high or 0.0) > found.limits[1]
        cell.direction = _DIRECTIONS[found.measure][is_above]
        cell.word += f": {cell.direction}"
    return cell


def limits_of(found: Finding | None) -> str:
    if found is None or found.limits is None:
        return ""
    low, high = (round(end, 2) for end in found.limits)
    return f"{f'±{high:g}' if low == -high else f'{low:g} to {high:g}'} {found.unit}".strip()


def main_result(row: Row, exam: Exam | None) -> Result:
    """The latency or the half level. It has all the notes on the row."""
    found = row.half_level or row.latency
    if row.half_level and "not_detected" not in row.half_level.doubts:
        cell = of_level(row, row.half_level)
    elif found and found.value is not None:
        cell = of_finding(found)
    else:
        cell = _without_peak(row)
    history = notes.history(row.step, exam) if row.response else ""
    cell.notes = list(filter(None, (*notes.flags(row), *cell.notes, *_corrections(row), history)))
    cell.condition = row.step.condition if row.step else row.condition.name if row.condition else None
    return cell


def of_level(row: Row, found: Finding) -> Result:
    curve = row.condition.level_curve if row.condition else None
    if "not_detected" in found.doubts:
        return result(NOTHING)
    return _of_fit(found, curve.detail if curve else "")


def of_spatial_limit(found: Finding, detail: str) -> Result:
    cell = _of_fit(found, detail)
    cell.notes = wording.problems(found.doubts) + cell.notes
    return cell


def _of_fit(found: Finding, detail: str) -> Result:
    """`detail` says why a curve gives no value."""
    cell = of_finding(found)
    if cell.value == NOTHING:
        cell = result("Not found", "inconclusive")
    if found.value is None and detail:
        cell.notes.append(visible(detail).rstrip("."))
    return cell


def of_misrouting(found: Finding) -> Result:
    """No lab's limit is needed to tell which side of zero it is on."""
    cell = of_finding(found)
    if found.reading:
        cell.standing, cell.word = ("outside", CROSSED) if found.reading == "crossed" else (None, UNCROSSED)
    elif "delayed_eye" in found.doubts:
        cell.notes.append("A delay of one eye distorts the correlation")
    elif cell.standing is None:
        cell.standing, cell.word = "inconclusive", WORDS["inconclusive"]
    return cell


def of_asymmetry(found: Finding) -> Result:
    """Of one eye, or the eyes' difference. Where it is not judged, its word is its side."""
    cell = of_finding(found)
    if found.reading == "crossed":
        cell.standing, cell.word = "outside", CROSSED
    elif found.reading and not cell.word:
        cell.word = f"Larger {found.reading}" if found.measure == "asymmetry" else UNCROSSED
    return cell


def of_steady(response: SteadyResponse, condition: Condition | None) -> Result:
    doubts = wording.against(condition) if condition else []
    size, interval = wording.amplitude(response)
    if response.detected:
        cell = result(f"{size} µV", "in_doubt" if doubts else None, *doubts)
        cell.interval, cell.is_measured = interval, True
    elif condition and condition.decision and condition.decision.verdict == "no_response":
        cell = result("No response", "absent", *doubts)
    else:
        cell = result("Not detected", "inconclusive", *doubts)
    cell.condition = response.condition
    return cell


def _without_peak(row: Row) -> Result:
    if row.latency is None:
        if row.step and row.step.state == "skipped":
            return result(SKIPPED)
        if row.condition and row.condition.counts.rejected:
            return result("No accepted trial", "inconclusive")
        return result(NOT_RECORDED)
    if "not_detected" in row.latency.doubts:
        is_ruled_out = row.is_called_empty and row.decision and row.decision.verdict == "no_response"
        return result("No response", "absent") if is_ruled_out else result("Not detected", "inconclusive")
    if row.condition and row.condition.level_curve:
        return result("Not filed")
    has_peak = row.response and row.response.peak()
    return result("Not measured" if has_peak else f"No {visible(row.peak_name)}", "in_doubt")


def _corrections(row: Row) -> list[str]:
    if (response := row.response) is None:
        return []
    return [
        f"{CORRECTED} The operator moved {visible(name)} to {wording.decimal(moved_ms)} ms, so it has no "
        f"interval (automatic: {wording.latency(peak) if (peak := response.automatic(name)) else 'none'})"
        for name, moved_ms in response.corrections_ms.items()
    ]
