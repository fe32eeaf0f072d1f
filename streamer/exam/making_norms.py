"""Reference limits from a lab's own healthy sessions: the 2.5th and 97.5th percentiles."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import Any, get_args

import msgspec
import numpy as np

from streamer.errors import UserError, counted
from streamer.messages import COMBINED, Finding
from streamer.results.limits import ENOUGH_PEOPLE, FORMAT, Limit, Norms
from streamer.session.saved import SavedSession, read_session
from streamer.session.visit import Visit, read_visit
from streamer.settings import Sex

# With fewer than 39 values, the 2.5th percentile lies below the lowest of them.
FEWEST_PEOPLE = 40
_BETWEEN_EYES = "latency_difference", "amplitude_ratio"


def make_norms(
    folders: Sequence[Path],
    name: str,
    version: str,
    ages: Sequence[float],
    say: Callable[[str], None],
    *,
    by_sex: bool = False,
) -> Norms:
    """`ages` are the edges of the groups. Without them, one group spans the people's ages."""
    people, basis = _people(folders, say)
    known = [visit.age for visit, _ in people if visit.age is not None]
    if not ages and len(known) == len(people) > 0:
        ages = [int(min(known)), int(max(known)) + 1]
    limits = []
    sexes: Sequence[Sex | None] = get_args(Sex) if by_sex else [None]
    for (low, high), sex in product(pairwise(ages or (0, 200)), sexes):
        steps: dict[tuple[str, str], list[list[Finding]]] = defaultdict(list)
        for visit, findings in people:
            is_of_age = not ages or (visit.age is not None and low <= visit.age < high)
            if is_of_age and sex in (None, visit.sex):
                for step, peak in dict.fromkeys((each.stimulus or "", each.peak or "") for each in findings):
                    steps[step, peak].append([each for each in findings if each.stimulus == step])
        group = f", age {low:g} to under {high:g}" if ages else ""
        group += f", {sex}" if sex else ""
        if not steps:
            say(f"Too few{group}: nobody.")
        for (step, peak), eyes in steps.items():
            count = f"{step}{group}: {len(eyes)} {'person' if len(eyes) == 1 else 'people'}"
            if len(eyes) < FEWEST_PEOPLE:
                say(f"{count}, too few for percentiles, which need {FEWEST_PEOPLE}. Left out.")
                continue
            say(
                f"{count}."
                if len(eyes) >= ENOUGH_PEOPLE
                else f"{count}, too few to establish limits, which takes {ENOUGH_PEOPLE}: provisional."
            )
            who: dict[str, Any] = {"age_from": low, "age_below": high, "sex": sex, "people": len(eyes)}
            limits.append(Limit(step=step, peak=peak, **(who | _percentiles(eyes))))
    if by_sex and (unknown := sum(visit.sex is None for visit, _ in people)):
        say(f"Left out for want of --sex: {counted(unknown, 'session')}.")
    if ages and len(known) < len(people):
        say(f"Left out for want of --age: {counted(len(people) - len(known), 'session')}.")
    if not limits:
        raise UserError(
            f"There are too few people: a step and age group needs at least {FEWEST_PEOPLE}, "
            f"and should have {ENOUGH_PEOPLE}. Nothing was written."
        )
    return Norms(format=FORMAT, name=name, version=version, limits=limits, **basis)


def _percentiles(people: list[list[Finding]]) -> dict[str, Any]:
    """Both eyes count, since one eye is what is judged, and their mean would vary less."""

    def percentile(
        measure: str, share: float, digits: int, size: Callable[[float], float] = abs
    ) -> float | None:
        sizes = [
            [size(each.value) for each in own if each.measure == measure and each.value is not None]
            for own in people
        ]
        if sum(map(bool, sizes)) < FEWEST_PEOPLE:
            return None
        return round(float(np.percentile(np.concatenate(sizes), share, method="weibull")), digits)

    latency_ms, amplitude_uv = (
        (percentile(measure, 2.5, 1), percentile(measure, 97.5, 1)) for measure in ("latency", "amplitude")
    )
    most_ms = percentile("latency_difference", 95, 1)
    if latency_ms[0] == latency_ms[1] or most_ms == 0:
        raise UserError("The latencies do not vary. Are these copies of one session?")
    ratio = percentile("amplitude_ratio", 95, 2, lambda ratio: max(ratio, 1 / max(ratio, 0.01)))
    return {
        "latency_ms": latency_ms,
        "difference_ms": most_ms,
        "amplitude_uv": None if amplitude_uv[0] == amplitude_uv[1] else amplitude_uv,
        "amplitude_ratio": ratio if ratio and ratio > 1 else None,
        "asymmetry": percentile("asymmetry", 95, 2) or None,
    }


def sound_findings(saved: SavedSession) -> list[Finding]:
    """The latencies that nothing speaks against, and the other findings of those eyes that have limits."""
    sound = [row.latency for row in saved.rows if row.latency and row.is_sound]
    conditions = {None, *(each.condition for each in sound)}
    return sound + [
        each
        for each in saved.findings
        if each.measure in ("amplitude", "asymmetry") or (each.measure in _BETWEEN_EYES and each.eye)
        if not each.doubts and {each.condition, each.other_condition} <= conditions
    ]


def _people(
    folders: Sequence[Path], say: Callable[[str], None]
) -> tuple[list[tuple[Visit, list[Finding]]], dict[str, Any]]:
    """Each person's first visit with its sound results, and how they were all recorded."""
    people: dict[str, tuple[Visit, list[Finding]]] = {}
    basis: dict[str, Any] = {}
    for visit, folder in sorted(
        ((read_visit(folder), folder) for folder in folders), key=lambda pair: pair[0].started
    ):
        if not visit.subject or visit.subject in people:
            say(
                f"Left out {folder}: "
                + ("an earlier visit of this person counts." if visit.subject else "it has no --subject.")
            )
            continue
        saved = read_session(folder)
        sound = sound_findings(saved)
        latencies = [each for each in sound if each.measure == "latency"]
        if len(latencies) < max(len(saved.rows), 1):
            say(
                f"Left out of {folder}: {len(saved.rows) - len(latencies) or 'all'} of its results, "
                "as absent, unfinished or in doubt."
            )
        if corrected := sum(each.corrected for each in latencies):
            say(f"Taken as the operator corrected them, in {folder}: {counted(corrected, 'peak')}.")
        if not sound:
            continue
        own = msgspec.structs.asdict(visit.setup) | {
            "rig": visit.setup.rig or "unnamed",
            "channel": saved.channel,
        }
        if visit.simulated:
            own |= {"rig": "simulated", "delay_measured": False}
        basis = basis or own
        differing = [key for key in own if own[key] != basis[key]]
        # Rigs that were measured may differ, and so may their way to the centre, if all count from there.
        if own["delay_measured"] and "rig" in differing:
            differing.remove("rig")
        if own["centre_ms"] and basis["centre_ms"] and "centre_ms" in differing:
            differing.remove("centre_ms")
        if differing or saved.channel == COMBINED:
            key = next(iter(differing), "channel")
            raise UserError(
                f"{str(folder)!r} cannot be pooled with the others: its {key} is {own[key]}"
                + (f", not {basis[key]}." if differing else ".")
            )
        people[visit.subject] = visit, sound
    return list(people.values()), basis
