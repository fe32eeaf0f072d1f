"""What stands beside a report is of its session and its making, and it lacks no change."""

import json
import shutil

import pytest

from streamer.errors import UserError
from streamer.messages import Change, Status
from streamer.views.report.writer import write_report, write_visits
from tests.support.reports import Page
from tests.support.results import average, session_folder, trial


def session(folder, *messages):
    folder.mkdir()
    session_folder(folder, trial(), *messages)
    manifest = json.loads((folder / "session.json").read_text())
    (folder / "session.json").write_text(json.dumps(manifest | {"session": folder.name}))
    return folder


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_folder_with_anything_of_another_session_is_refused_and_left_as_it_is(tmp_path):
    ann, bob, out = session(tmp_path / "ann"), session(tmp_path / "bob"), tmp_path / "out"
    write_report(ann, out)
    bare, older = (shutil.copytree(out, tmp_path / name) for name in ("bare", "older"))
    (bare / "report.html").unlink()
    (older / "report.html").write_bytes(held(out)["report.html"].partition(b"<!-- contents")[0])
    for folder in (ann, out, bare, older):
        before = held(folder)
        with pytest.raises(UserError, match="nothing was written"):
            write_report(bob, folder)
        assert held(folder) == before
    with pytest.raises(UserError, match="another session"):
        write_visits([bob, session(tmp_path / "bob2")], ann)
    assert write_report(ann, older)[0] == older / "report.html"


def test_a_report_written_again_removes_its_stale_exports_and_nothing_of_the_users(tmp_path):
    ann, out = session(tmp_path / "ann", average()), tmp_path / "out"
    out.mkdir()
    (out / "conditions.csv").write_text("the user's own")
    first = {path.name for path in write_report(ann, out, waveforms=True)}
    (out / "results.csv").write_text("with the user's remarks")
    (ann / "messages.jsonl").write_text("")
    second = {path.name for path in write_report(ann, out)}
    assert {"trial_waveforms.csv", "averages-ave.fif", "results.csv"} <= first - second
    assert set(held(out)) == second | {"conditions.csv", "results.csv"}


def test_the_table_of_changes_has_those_that_the_last_status_no_longer_lists(tmp_path):
    name = trial().condition
    changes = [Change(name, "amplitude", 10 * n, 10 * n + 5, f"Change {n}.") for n in range(1, 131)]
    statuses = [Status(state="running", changes=changes[max(n - 100, 0) : n]) for n in (60, 100, 130)]
    write_report(folder := session(tmp_path / "ann", average(), *statuses))
    assert [row[-1] for row in Page(folder).tables["Changes of the response"]] == [c.detail for c in changes]
