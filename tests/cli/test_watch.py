import io
import re

import pytest
from rich.console import Console

from streamer.cli.main import main
from streamer.client.subscription import Subscription
from streamer.messages import Counts, Finding, Harmonic
from streamer.views.terminal.live import LiveView
from tests.support.processes import start, wait_for
from tests.support.results import average
from tests.support.scripted_service import ScriptedService


@pytest.fixture
def service():
    with ScriptedService() as scripted:
        yield scripted


@pytest.fixture
def screen(service):
    """Waits until a terminal of 80 by 24 shows a text, and gives all that it shows."""

    def draw():
        file = io.StringIO()
        terminal = {"force_terminal": True, "force_interactive": True, "legacy_windows": False}
        console = Console(file=file, width=80, height=24, _environ={}, **terminal)
        with LiveView(subscription, console):
            pass
        return re.sub(r"\x1b\[[0-9;]*m|\x1b\[\?25[lh]|\x1b\[(2K|1A)|\r", "", file.getvalue())

    with Subscription(service.publish, None, None) as subscription:
        yield lambda text: wait_for(lambda: text in (shown := draw()) and shown)


def test_the_table_has_counts_latency_rho_and_verdict(service, screen):
    pair = {"condition": "right", "other_condition": "left"}
    service.status_fields = {
        "conditions": {"reversal": Counts(20, 3, {"large": 3})},
        "warnings": ["Check the lead."],
        "findings": [Finding(measure="latency_difference", channel="Oz", unit="ms", value=12.0, **pair)],
    }
    service.decide(lost=True)
    shown = screen("Converged at 20")
    assert re.search(r"reversal +20 +3 +101\.0 ms \(95%: 98\.0 to 104\.0\) +2\.5 +Converged", shown)
    for text in ("RUNNING", "Warning: Check the lead.", "3 too large", "right minus left: +12.0 ms"):
        assert text in shown


def test_an_undetected_peak_shows_no_latency(service, screen):
    service.emit(average("control", detected=False, latency_ms=143.0))
    assert "143" not in screen("not detected")


def test_steady_state_shows_its_clearest_harmonic(service, screen):
    message = average("flicker", block=2)
    message.frequency_hz = 15
    message.channels[0].conventional.harmonics = [Harmonic(15, 1.0, 0, 2.0), Harmonic(30, 4.3, 0, 50.0)]
    service.emit(message)
    assert "flicker, block 2" in screen("4.3 µV at 30 Hz")


def test_names_stay_text(service, screen):
    service.status_fields = {"warnings": ["[/red]\x1b[2J"]}
    service.emit(average("[bold]:smile:\x07"))
    shown = screen("[bold]:smile:\\x07")
    assert "[/red]\\x1b[2J" in shown and "\x1b" not in shown and "\x07" not in shown


def test_many_conditions_leave_room_for_the_latest(service, screen):
    for number in range(60):
        service.emit(average(f"size{number}"))
    screen("more conditions")  # a late joiner has the earliest only after its snapshot
    assert "more conditions" in screen("size59")


def test_a_silent_service_looks_stale_and_a_new_one_starts_empty(service, screen):
    service.decide()
    screen("Converged")
    service.close()
    assert "RUNNING" not in screen("STALE")
    with ScriptedService(service.publish, service.control):
        assert "Converged" not in screen("RUNNING")


def test_in_a_pipe_each_event_is_one_plain_line(service):
    service.decide()
    with start("watch", "--connect", service.publish) as child:
        child.expect(r"reversal: Converged at 20 trials, P100 101\.0 ms")
        service.reset()
        child.expect("started afresh")
        service.state = "paused"
        child.expect("PAUSED")
        assert "\x1b" not in child.stdout
        assert (child.stdout.count("RUNNING"), child.stdout.count("Converged")) == (1, 1)


def test_it_says_what_it_waits_for(service, capsys):
    service.close()
    assert main(["watch", "--connect", service.publish, "--seconds=0"]) == 0
    assert capsys.readouterr().out == f"Waiting for a service at {service.publish}\n"
    assert main(["watch", "--connect", "5556"]) == 2
