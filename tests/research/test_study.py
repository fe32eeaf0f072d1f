"""`analyze` on many files."""

import pandas as pd
import pytest

from streamer.cli.main import main
from streamer.research.summary import COLUMNS
from streamer.session.schema import read_manifest
from tests.support.processes import ROOT, run_command
from tests.support.sample_files import P100_MS, mne_file


def test_one_bad_file_does_not_stop_the_others(tmp_path):
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
        mne_file(tmp_path / name, ".vhdr")
    (tmp_path / "=bad.edf").write_text("nothing")
    done = run_command(
        "analyze", "one/a_raw.vhdr", "=bad.edf", "t*/*.vhdr", "--event=r=*", "--out=out", cwd=tmp_path
    )
    assert done.returncode == 2 and "=bad.edf: " in done.stderr and "1 of 3 files" in done.stderr
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert (summary.file[1], summary.error.notna().tolist()) == ("'=bad.edf", [False, True, False])
    assert summary.p100_latency_ms[::2].tolist() == pytest.approx([P100_MS] * 2, abs=0.3)
    assert summary.folder[::2].tolist() == ["one-a_raw", "two-a_raw"]
    assert {read_manifest(tmp_path / "out" / name).source for name in summary.folder[::2]} == {"a_raw.vhdr"}
    assert done.stdout.count("112.0") == 2


@pytest.mark.parametrize(
    ("option", "words"), [("--jsonl", "for one recording"), ("--out=.", "exists already")]
)
def test_what_cannot_work_is_refused_first(option, words, capsys):
    assert main(["analyze", "a.vhdr", "b.vhdr", option]) == 2
    assert words in capsys.readouterr().err


def test_every_column_is_documented():
    manual = (ROOT / "docs" / "research.md").read_text(encoding="utf-8")
    assert [name for name in COLUMNS if f"`{name}`" not in manual] == []
