"""What each view makes of `inconclusive`, of a problem, and of a decision that is taken back."""

import pytest
from rich.console import Console

from streamer.client.live_state import LiveState
from streamer.messages import Counts, Quality, Snapshot, Status
from streamer.results.problems import PROBLEMS
from streamer.views import wording
from streamer.views.report.summary import summary_rows
from streamer.views.report.writer import write_report
from streamer.views.summary import summarise
from streamer.views.terminal.results import results_table
from tests.support.reports import Page, rows
from tests.support.results import average, decision, numbered, session_folder, trial


@pytest.fixture(autouse=True)
def without_drawings(monkeypatch):
    monkeypatch.setattr("streamer.views.report.page.data_uri", lambda *_: "")


def views(folder, last, *decisions, **given):
    """The text of the card, the terminal's table and the report; and the CSV files' verdicts."""
    status = Status(state="stopped", conditions={"left": Counts(last.k)})
    session_folder(folder, trial(block=last.block), last, *decisions, status, **given)
    write_report(folder)
    live, snapshot, console = LiveState(), Snapshot(status, [last], list(decisions[-1:])), Console(width=400)
    for message in (last, *decisions, status):
        live.add(message, 0)
    with console.capture() as table:
        console.print(results_table(snapshot))
    card = summarise(live.series.conditions["left"])
    verdicts = [row["verdict"] for row in (*rows(folder / "decisions.csv"), *summary_rows(snapshot))]
    return [" ".join([card.verdict, *card.flags]), table.get(), Page(folder).text], verdicts


@pytest.mark.parametrize("code", ["noise", "alpha", "silent"])
def test_inconclusive_has_its_cause_and_takes_no_response_back(tmp_path, code):
    later = decision(k=40, verdict="inconclusive", doubts=[code], detail=f"But {PROBLEMS[code].advice}")
    texts, verdicts = views(tmp_path, average(k=40, detected=False), decision(verdict="no_response"), later)
    for text in texts:
        assert "Inconclusive" in text and PROBLEMS[code].advice.rstrip(".") in text
        assert "no response" not in text.lower()
    assert verdicts == ["inconclusive"] * 2


def test_a_steady_states_block_may_be_inconclusive(tmp_path):
    verdict = decision(verdict="inconclusive", block=1, doubts=["silent"], detail=PROBLEMS["silent"].advice)
    last = average(detected=False, block=1, frequency_hz=15.0)
    for text in views(tmp_path, last, verdict, frequency=("15",))[0]:
        assert "Inconclusive" in text and PROBLEMS["silent"].cause in text
        assert "no response" not in text.lower()


@pytest.mark.parametrize("code", [code for code, each in PROBLEMS.items() if each.voids_peak])
def test_a_problem_has_its_cause_and_cure_and_takes_converged_back(tmp_path, code):
    last = average(k=40)
    last.channels[0].doubts = [code]
    texts, verdicts = views(tmp_path, last, decision(), decision(k=40, verdict="limit", doubts=[code]))
    for text in texts:
        assert "P100 in doubt" in text and PROBLEMS[code].advice.rstrip(".") in text
        assert "Converged" not in text
    assert verdicts == ["limit"] * 2


def test_without_a_verdict_nothing_says_no_response(tmp_path):
    for text in views(tmp_path, average(detected=False))[0]:
        assert "not detected" in text.lower() and "no response" not in text.lower()


def test_a_late_snapshot_does_not_bring_back_a_decision_that_was_taken_back():
    first, status, later = numbered(decision(), Status(state="running"), decision(verdict="limit"))
    live = LiveState()
    live.add(later, 0)
    live.add_snapshot(Snapshot(status, [], [first]))
    assert live.series.conditions["left"].decision == later


def test_the_reports_first_page_has_the_polarity_and_the_electrodes_faults(tmp_path):
    warnings = {"electrodes": "'T7' had strong mains.", "lag": "The light is late."}
    status = Status(state="stopped", warning_codes=[*warnings], warnings=[*warnings.values()])
    write_report(session_folder(tmp_path, trial(), average(), status))
    first_page = Page(tmp_path).text.partition("These are the service's own figures")[0]
    assert "Polarity not checked. 'T7' had strong mains." in first_page and "light is" not in first_page


def test_the_faults_of_many_electrodes_fit_in_a_line():
    sound, stored = Quality("Oz", 5, 1, False, False), Quality("O1", 0, 0, True, False)
    lost = [Quality(f"E{number}", None, None, False, False, ["no_data"]) for number in range(60)]
    text = wording.faults(Status(state="running", quality=[sound, stored, *lost]))
    assert text.startswith("O1: flat, E0: no data, ") and text.endswith("E6: no data, and 53 more")
