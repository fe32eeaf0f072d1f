"""One call from a path or from MNE's objects."""

import json
import re

import matplotlib
import mne
import numpy as np
import pandas as pd
import pytest

import streamer
from streamer.cli.main import main
from streamer.messages import encode
from tests.support.processes import ROOT
from tests.support.sample_files import P100_MS, mne_file, mne_raw

matplotlib.use("Agg")
POOLED = streamer.Settings(event="reversal=Stimulus*")


def plain(lines):
    return [json.loads(line) | {"session": ""} for line in lines]


def test_it_gives_the_commands_messages(tmp_path, capsys):
    path = mne_file(tmp_path, ".vhdr")
    assert main(["analyze", str(path), "--jsonl", "--event=reversal=Stimulus*"]) == 0
    results = streamer.analyze(path, POOLED)
    assert plain(map(encode, results.messages)) == plain(capsys.readouterr().out.splitlines())
    assert [each.verdict for each in results.decisions] == ["converged"]


def test_raw_and_epochs_give_mnes_own_average_and_stay_as_they_were():
    raw = mne_raw()
    epochs = mne.Epochs(raw, mne.events_from_annotations(raw)[0], tmin=-0.2, tmax=0.4, verbose="error")
    before, unfiltered = raw.get_data(), streamer.Settings(event="all=*", no_filter=True)
    for source in (raw, epochs):
        (evoked,) = streamer.analyze(source, unfiltered).evokeds()
        assert (evoked.comment, evoked.nave, evoked.ch_names) == ("all", 20, ["Oz"])
        ours, theirs = (each.get_data("Oz", tmin=0, tmax=0.3) for each in (evoked, epochs.average()))
        np.testing.assert_allclose(ours, theirs, atol=3e-8)
    assert np.array_equal(raw.get_data(), before) and not epochs.preload


def test_the_manuals_example_goes_from_a_raw_to_a_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mne_raw().save("recording_raw.fif", verbose="error")
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "research.md").read_text("utf-8"), re.DOTALL)[1]
    exec(code, names := {})
    assert len(code.splitlines()) <= 10 and (tmp_path / "vep.png").stat().st_size > 10_000
    assert names["trials"].p100_latency_ms.mean() == pytest.approx(P100_MS, abs=0.5)
    assert 1000 * names["evoked"].get_peak(mode="pos")[1] == pytest.approx(P100_MS)
    assert "reversal: 20 of 20 trials; Converged; 112.0 ms" in capsys.readouterr().out


def test_tables_are_typed_and_a_notebook_shows_names_as_text():
    results = streamer.analyze(mne_raw(), streamer.Settings(event="<b>$x$=*"))
    decisions, summary = pd.DataFrame(results.decision_table()), pd.DataFrame(results.summary_table())
    assert (decisions.trials.dtype, decisions.detected.dtype, summary.p100_latency_ms.dtype) == (
        int,
        bool,
        float,
    )
    assert "&lt;b&gt;$x$" in results._repr_html_() and "<b>" not in results._repr_html_()
    assert results.plot().axes[0].get_title().startswith("<b>$x$ on Oz")


def test_a_bad_channel_is_not_among_all():
    raw = mne_raw()
    raw.info["bads"] = ["Cz"]
    results = streamer.analyze(raw, streamer.Settings(channel="all"))
    assert results.evokeds()[0].ch_names == ["Oz"] and "'Cz'" in results.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((np.zeros(3),), "not ndarray"), (("absent.vhdr",), "does not exist"), (("a.vhdr", {}), "not dict")],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(streamer.UserError, match=words):
        streamer.analyze(*arguments)
