"""The line above the table: the answer to the protocol's question, and then what is outside."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from streamer.results.judge import CHANGED
from streamer.session.sheet import Row
from streamer.session.visit import Exam
from streamer.views import wording
from streamer.views.results_table.cells import CROSSED, NOT_RECORDED, SKIPPED, UNCROSSED
from streamer.views.results_table.description import WORDS, MeasureRow, Result, ResultsTable, Standing

_BETWEEN = "between the eyes"
_MOST_NAMED = 4
_OF_RESPONSE = ("latency", "half_level", "steady_amplitude", "spatial_limit")
_READINGS = {
    ("misrouting", CROSSED): "Crossed: left minus right reverses with the eye",
    ("asymmetry", CROSSED): "Crossed: the larger side swaps with the eye",
    ("misrouting", UNCROSSED): "Uncrossed: left minus right is alike for both eyes",
}


class _Place(NamedTuple):
    """A result, with its section's title and its column's."""

    stimulus: str
    eye: str
    row: MeasureRow
    result: Result


def add_headline(table: ResultsTable, rows: Sequence[Row], exam: Exam | None, alarms: Sequence[str]) -> None:
    places = list(_places(table))
    by_standing = {each: [place for place in places if place.result.standing == each] for each in WORDS}
    table.standing = next((standing for standing, own in by_standing.items() if own), None)
    # An eye without a response differs from the other, and that need not be said.
    lost = {(place.stimulus, _BETWEEN) for place in by_standing["absent"]}

    def listed(heading: str, standing: Standing) -> str:
        own = [each for each in by_standing[standing] if each.row.measure != "misrouting"]
        own = [each for each in own if (each.stimulus, each.eye) not in lost and each.result.word != CROSSED]
        own = [each for each in own if not _is_implied(each)]
        return f"{heading}: {_by_eye(own, table)}" if own else ""

    main = [place for place in places if place.row.measure in _OF_RESPONSE and place.eye != _BETWEEN]
    first = [
        *alarms,
        *_answers(places, main, table, exam),
        _where("No response", by_standing["absent"], table),
        listed("Outside the lab's limits", "outside"),
    ]
    missing = [place for place in main if place.result.value in (NOT_RECORDED, SKIPPED)]
    unfinished = {row.step.condition for row in rows if row.step and row.is_unfinished}
    rest = [
        _where(
            WORDS["inconclusive"], [each for each in main if each.result.standing == "inconclusive"], table
        ),
        listed(WORDS["in_doubt"], "in_doubt"),
        listed(WORDS["borderline"], "borderline"),
        _where("Averaged across a change", list(filter(_has_changed, main)), table),
        _where("Unfinished", [place for place in main if place.result.condition in unfinished], table),
        _where(NOT_RECORDED, missing, table),
    ]
    first, rest = list(filter(None, first)), list(filter(None, rest))
    if alarms and table.standing != "absent":
        table.standing = "outside"
    elif table.standing == "within" and rest:
        table.standing = None
    unjudged = [each for each in places if each.result.is_measured and not each.result.standing]
    unjudged = [each for each in unjudged if each.row.measure != "misrouting"]
    if table.standing == "within" and unjudged:
        first.append("The results that have limits are within them")
        rest.append(f"Not judged: {_by_eye(unjudged, table)}")
    elif table.standing == "within":
        first.append("All results are within the lab's limits")
    elif not (first or rest):
        first = [
            _differences(places, table),
            "No limits were applied" if unjudged else "There are no results",
        ]
    elif not first:
        first.append(rest.pop(0))
    table.finding, table.reservations = wording.sentences(*first), wording.sentences(*rest)


def _has_changed(place: _Place) -> bool:
    return place.result.finding is not None and CHANGED in place.result.finding.doubts


def _places(table: ResultsTable) -> Iterator[_Place]:
    eyes = [name.lower() if name.endswith((" eye", " eyes")) else name for name in table.columns]
    for section in table.sections:
        for row in section.rows:
            # A row of two conditions names them itself.
            between = "" if row.measure in ("latency_difference", "amplitude_ratio") else _BETWEEN
            for eye, result in (*zip(eyes, row.results, strict=True), (between, row.difference)):
                if result:
                    yield _Place(section.title, eye, row, result)


def _answers(
    places: list[_Place], main: list[_Place], table: ResultsTable, exam: Exam | None
) -> Iterator[str]:
    """To a question that no limit answers."""

    def reading(place: _Place) -> str:
        read = {(each.row.measure, each.result.word) for each in places if each.stimulus == place.stimulus}
        answers = (text for key, text in _READINGS.items() if key in read)
        return next(answers, "Whether the response is crossed cannot be told")

    for answer, own in _grouped(
        (each for each in places if each.row.measure == "misrouting"), reading
    ).items():
        is_of_all = len(own) == _stimuli(table)
        yield answer if is_of_all else f"{answer} ({_few((each.stimulus for each in own), ', ')})"
    has_halves = exam is not None and any(each.half_field for each in exam.patterns.values())
    if has_halves and all(each.result.is_measured and each.result.standing != "in_doubt" for each in main):
        yield "Each half field has a response"
    fitted = [
        each for each in main if each.row.measure in ("half_level", "spatial_limit", "steady_amplitude")
    ]
    fitted = [each for each in fitted if each.result.is_measured or each.result.value.startswith("at ")]
    for name, own in _grouped(fitted, lambda place: place.row.name).items():
        figures = (
            " ".join(filter(None, (each.eye, each.stimulus if table.sections[1:] else "", each.result.value)))
            + (" (in doubt)" if each.result.standing == "in_doubt" else "")
            for each in own
        )
        yield f"{name}: {_few(figures, ', ')}"


def _where(heading: str, places: list[_Place], table: ResultsTable) -> str:
    """Names whole responses: by their eyes alone, if that is all of those eyes'."""
    by_eye = _grouped(places, lambda place: place.eye)
    if by_eye and all(eye and len(own) == _stimuli(table) for eye, own in by_eye.items()):
        return f"{heading}: {_eyes(list(by_eye))}"
    texts = (
        ", ".join(filter(None, (stimulus, _eyes([place.eye for place in own]))))
        for stimulus, own in _grouped(places, lambda place: place.stimulus).items()
    )
    return f"{heading}: {_few(texts, '; ')}".removesuffix(": ") if places else ""


def _by_eye(places: list[_Place], table: ResultsTable) -> str:
    """Such as "right eye, P100 late and small". Eyes of which the same is said are named together."""
    eyes: dict[str, list[str]] = {}
    by_eye = _grouped(sorted(places, key=lambda place: place.eye == _BETWEEN), lambda place: place.eye)
    for eye, own in by_eye.items():
        key = _measures(own, table)
        eyes.setdefault(f"{key} " if eye == _BETWEEN else key, []).append(eye)
    return _few((", ".join(filter(None, (_eyes(own), text.strip()))) for text, own in eyes.items()), "; ")


def _measures(places: list[_Place], table: ResultsTable) -> str:
    """With their stimuli, unless each holds for them all."""
    groups = _grouped(places, _what)
    stimuli = {
        what: _few((each.stimulus for each in own), ", ")
        for what, own in groups.items()
        if len(own) < _stimuli(table) and any(own[0].row.results)
    }
    named = (f"{what} ({stimuli.get(what, 'throughout')})" if stimuli else what for what in groups)
    peaks = [each.row.name.rpartition(" ")[0] for each in places if each.result.direction]
    return " ".join([*peaks[:1], _joined(named)])


def _is_implied(place: _Place) -> bool:
    """Whether it is a difference that one eye's own result accounts for."""
    own = [each.standing for each in place.row.results if each]
    return place.eye == _BETWEEN and own.count(place.result.standing) == 1


def _what(place: _Place) -> str:
    if place.result.direction:
        return place.result.direction
    is_plain = place.row.measure in ("latency", "amplitude", "asymmetry")
    return place.row.measure if is_plain else place.row.name if not place.eye else place.row.name.lower()


def _differences(places: list[_Place], table: ResultsTable) -> str:
    """Without limits, a reader still looks first at how the eyes' latencies differ."""
    own = [each for each in places if (each.eye, each.row.measure) == (_BETWEEN, "latency")]
    texts = [
        each.result.value + (f" ({each.stimulus})" if table.sections[1:] else "")
        for each in own
        if each.result.is_measured
    ]
    return f"{own[0].row.name}, {table.between.lower()}: {_few(texts, ', ')}" if texts else ""


def _eyes(names: list[str]) -> str:
    return "each eye" if sorted(names) == ["left eye", "right eye"] else _joined(names)


def _stimuli(table: ResultsTable) -> int:
    return sum(any(any(row.results) for row in section.rows) for section in table.sections)


def _grouped(places: Iterable[_Place], key: Callable[[_Place], str]) -> dict[str, list[_Place]]:
    groups: dict[str, list[_Place]] = {}
    for place in places:
        groups.setdefault(key(place), []).append(place)
    return groups


def _joined(texts: Iterable[str]) -> str:
    *first, last = list(texts) or [""]
    return f"{_few(first, ', ')} and {last}" if first else last


def _few(texts: Iterable[str], separator: str) -> str:
    every = list(texts)
    more = [f"{len(every) - _MOST_NAMED} more"] if every[_MOST_NAMED:] else []
    return separator.join(every[:_MOST_NAMED] + more)
