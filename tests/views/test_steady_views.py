"""What blocks add up to, in the terminal, on a card, in a chart and in the report's exports."""

from streamer.cli.main import main
from streamer.messages import Snapshot, SpatialLimit, Status, SteadyResponse
from streamer.results.measures.spatial_limit import spatial_limit
from streamer.results.series import Series
from streamer.views import wording
from streamer.views.charts.spatial import spatial_chart
from streamer.views.summary import summarise
from streamer.views.terminal.results import results_table, show
from tests.support.reports import Page, rows
from tests.support.results import average, numbered, session_folder


def messages():
    responses = [
        SteadyResponse("left/coarse", "left", 7.5, "Oz", 3, 2, 54, True, 1e-5, 4.25, (3.5, 5.0), 0.9, 2.0),
        SteadyResponse("left/fine", "left", 7.5, "Oz", 3, 0, 54, False, 0.4, 0.3, (0.0, 1.25), 0.9, 16.0),
    ]
    limits = [
        SpatialLimit("left", 12.3, (9.0, 17.0), "From six.", 8.0, [(2.0, 4.2), (3.0, 4.2), (12.3, 0.0)]),
        SpatialLimit("right", None, None, "It does not fall.", 16.0),
    ]
    averages = [average(each.condition, block=n, frequency_hz=7.5) for n, each in enumerate(responses)]
    status = Status(state="stopped", steady_responses=responses, spatial_limits=limits)
    status.findings = [spatial_limit(each, "Oz") for each in limits]
    return numbered(*averages, status)


def test_the_terminal_has_conditions_and_limits_before_blocks(capsys):
    *averages, status = messages()
    show(results_table(Snapshot(status, averages, [])))
    text = capsys.readouterr().out
    parts = [
        "3.50 to 5.00",
        "0.30†",
        "left: 12.3 cpd (95%: 9.0 to 17.0)",
        "right: at least 16.0 cpd",
        "block 0",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_a_card_shows_an_amplitude_only_if_the_blocks_together_back_it():
    series = Series()
    for message in messages():
        series.add(message)
    coarse, fine = map(summarise, series.conditions.values())
    assert (coarse.value, coarse.interval) == ("4.25", "95%: 3.50 to 5.00")
    assert (fine.value, fine.basis) == (wording.NOTHING, "At most 1.25 µV in 3 blocks on Oz")


def test_the_chart_has_the_points_the_fit_and_the_interval():
    chart = spatial_chart(messages()[-1])
    assert [(dots.x, dots.y, dots.filled) for dots in chart.dots] == [
        ([2], [4.25], True),
        ([16], [0.3], False),
    ]
    assert ([line.x[-1] for line in chart.lines], [box.x for box in chart.boxes]) == ([12.3], [(9, 17)])
    assert spatial_chart(Status(state="running")) is None


def test_the_report_and_its_exports(tmp_path):
    session_folder(tmp_path, *messages(), frequency=(7.5,), spatial_frequency=("coarse=2", "fine=16"))
    assert main(["report", str(tmp_path)]) == 0
    assert Page(tmp_path).tables["Steady-state responses"][1][-3:] == ["0.30†", "0.00 to 1.25", "0.90"]
    assert [row["high_uv"] for row in rows(tmp_path / "conditions.csv")] == ["5.0", "1.25"]
    assert [(row["cpd"], row["at_least_cpd"]) for row in rows(tmp_path / "spatial_limits.csv")] == [
        ("12.3", "8.0"),
        ("", "16.0"),
    ]
