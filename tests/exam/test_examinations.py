"""Whole examinations: the real window on a virtual screen, LSL, ZeroMQ, Chromium and the report."""

import json
import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack, suppress

import pytest
import zmq

from streamer import Controller, UserError, messages
from streamer.client.subscription import Subscription
from streamer.exam.protocol import shipped_protocols
from streamer.session.monitor import Monitor
from streamer.session.schema import RESERVE
from streamer.session.visit import read_visit
from streamer.views.report.writer import write_report
from tests.support.browser import Watched, chromium_or_skip
from tests.support.display import ENOUGH_TRIALS, children, examine, is_alive, protocol_file, virtual_screen
from tests.support.processes import FREE_PORTS, ROOT, run_command, start, unique, wait_for
from tests.support.reports import Page, rows


@pytest.fixture
def screen():
    with virtual_screen() as server:
        yield server


def await_button(monitor, button):
    wait_for(lambda: monitor.progress and monitor.progress.start == button, button)


def test_a_simulated_examination_finds_the_delayed_eye(screen, tmp_path):
    norms = ROOT / "tests" / "exam" / "format-1" / "norms.toml"
    protocol = protocol_file(tmp_path, 'channel = ["O1?", "P7?"]\nmin_trials = 12')
    words = (protocol, "--simulate", "--subject", "=A/../17", "--age", 34, "--norms", norms, "--auto", 0.1)
    words += ("--operator", "On-duty", "--patient", "Patient-1")
    with (
        examine(screen, tmp_path, *words, "--no-dashboard") as exam,
        zmq.Context.instance().socket(zmq.SUB) as plain,
    ):
        plain.connect(exam.said("Messages: "))
        plain.subscribe(b"")
        exam.finish()
        heard = [messages.decode(plain.recv_multipart()[1]) for _ in iter(lambda: plain.poll(100), 0)]
    (folder,) = (tmp_path / "sessions").iterdir()
    assert re.fullmatch(r"[\d_-]+_A_17", folder.name)
    assert re.search(r"Right eye, 1° checks: P100 1\d\d.*Outside your lab's limits", exam.stderr)
    assert exam.stdout.strip() == f"Report: sessions/{folder.name}/report.html"

    # The trace was being published all along, and neither a subscriber nor the folder got any of it.
    assert [each.seq for each in heard] == list(range(heard[0].seq, heard[-1].seq + 1))
    with (folder / "messages.jsonl").open(encoding="utf-8") as lines:
        assert [json.loads(line)["seq"] for line in lines] == list(range(heard[-1].seq + 1))
    assert {tuple(c.name for c in each.channels) for each in heard if each.type == "average"} == {
        ("Oz", "O1")
    }

    left, right = rows(folder / "results.csv")
    assert (left["subject"], left["standing"], right["standing"]) == ("'=A/../17", "within", "outside")
    assert [float(row["latency_ms"]) for row in (left, right)] == pytest.approx([102, 128], abs=6)
    page = Page(folder)
    *_, difference, limit = page.tables["Results"][0]
    assert (float(difference.split()[0]), limit) == (pytest.approx(26, abs=8), "±8 ms")
    assert "Outside" in difference and "Right against left" in page.text
    stored = b"".join(path.read_bytes() for path in folder.iterdir() if path.suffix != ".pdf")
    assert (folder / "report.pdf").exists() and b"On-duty" in (folder / "exam.json").read_bytes()
    assert b"Patient-" not in stored and "Patient-" not in exam.stderr
    assert [
        text for text in ("=A/../17", "age 34", "Made up, version 1", "SIMULATED") if text not in page.text
    ] == []
    for step, row in zip(read_visit(folder).exam.steps, (left, right), strict=True):
        assert [run.trials for run in step.runs] == [int(row["trials"]) // 2, int(row["trials"])]


def test_an_operator_works_from_the_dashboard_and_the_amplifier_fails(screen, tmp_path):
    from playwright.sync_api import expect

    name = unique("exam")
    amplifier = (
        "simulate",
        "--local",
        "--name",
        name,
        "--respond-to",
        f"{name}-markers",
        "--amplitude-uv",
        40,
        "--rate",
        250,
    )
    words = (
        "--subject",
        "B2",
        "--eeg",
        name,
        "--markers",
        f"{name}-markers",
        "--out",
        "visit",
        "--dashboard-port",
        0,
    )
    with ExitStack() as stack:
        watched = Watched(stack.enter_context(chromium_or_skip()))
        exam = stack.enter_context(
            examine(screen, tmp_path, protocol_file(tmp_path, runs=1, trials=16), *words)
        )
        subject = stack.enter_context(start(*amplifier, "--no-wait", "--blinks-per-minute", 0))
        page, steps = watched.page, watched.page.locator(".step")
        page.goto(exam.said("Dashboard: "))
        expect(page.locator("#prompt")).to_contain_text("PHOTOSENSITIVITY")
        expect(page.locator("#electrodes li")).to_contain_text(["Oz good"])
        expect(page.locator("#placed li")).to_have_count(8)
        trace = page.locator("#electrodes polyline").first
        expect(trace).not_to_have_attribute("points", trace.get_attribute("points"))
        subject.expect("Responding")

        page.get_by_role("button", name="I have read the warning").click()
        page.get_by_role("button", name="Start").click()
        expect(steps.first).to_contain_text(re.compile("Run 1: [1-9]"))
        subject.process.send_signal(signal.SIGSTOP)
        expect(page.locator("#prompt")).to_contain_text("Paused")
        subject.process.send_signal(signal.SIGCONT)
        expect(steps.first).to_contain_text(re.compile("Run 1: 1[0-6]|Done"))

        steps.first.get_by_role("button", name="Repeat").click()
        expect(page.locator("#prompt")).to_contain_text("Left eye, 1° checks (2)")
        page.get_by_role("button", name="Start").click()
        expect(steps.nth(1)).to_have_attribute("data-state", "running")
        page.keyboard.press("Escape")
        expect(page.locator("#prompt")).to_contain_text("Paused")
        page.get_by_role("button", name="Resume").click()
        expect(steps.nth(1)).to_contain_text("Done, 16 trials")
        expect(steps.first).to_contain_text("Replaced")

        cursor, field = page.locator(".cursor[data-peak=P100]"), page.get_by_label("P100")
        expect(cursor).to_be_visible()
        automatic_ms = float(field.input_value())
        cursor.hover()
        box = cursor.bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + 20, box["y"] + 20, steps=2)
        page.mouse.up()
        expect(steps.nth(1)).to_contain_text("✎")
        corrected_ms = float(field.input_value())
        assert (automatic_ms, corrected_ms) == (
            pytest.approx(102, abs=6),
            pytest.approx(automatic_ms + 10, abs=4),
        )

        page.locator("#comment").click()
        page.keyboard.type("A. Tech\nTired at the end.")
        page.get_by_label("Patient's name").fill("Zoë Quixote")
        page.get_by_role("button", name="Save").click()
        expect(page.locator("#sign-dialog")).to_be_hidden()

        with (
            Controller(exam.said("Control: ")) as controller,
            pytest.raises(UserError, match="Repeat the step"),
        ):
            controller.send("reset")
        others = children(exam.process)
        exam.process.send_signal(signal.SIGINT)
        exam.finish(130)
    assert (len(others), list(filter(is_alive, others)), watched.errors) == (2, [], [])
    sheet = tmp_path / "visit" / "report.pdf"
    assert all(text in Page(tmp_path / "visit").text for text in ("A. Tech", "Tired at the end."))
    if shutil.which("pdftotext"):
        assert "Zoë Quixote" in subprocess.check_output(["pdftotext", sheet, "-"], encoding="utf-8")
    others = [path for path in tmp_path.rglob("*") if path.is_file() and path != sheet]
    assert [path for path in others if b"Quixote" in path.read_bytes()] == [] and "Quixote" not in exam.stderr
    report = Page(tmp_path / "visit")
    _, left, right = report.tables["Results"][0]
    assert f"{corrected_ms} ms ✎" in left and f"automatic: {automatic_ms} ms" in report.text
    assert "16 trials on Oz" in report.text
    assert right == "Not recorded"
    assert "1 step to go" in report.text and "lost once" in report.text
    # Had the pattern gone on while the amplifier was away, its stimuli would have been refused.
    assert sum(row["reason"] in ("no_data", "gap") for row in rows(tmp_path / "visit" / "trials.csv")) <= 12


def test_swapped_leads_end_an_examination_with_nobody_at_the_keys(screen, tmp_path):
    words = ("--simulate", "--trait", "swapped-leads", "--auto", "--no-dashboard", "--out", "visit")
    with examine(screen, tmp_path, protocol_file(tmp_path), *words, blinks=True) as exam:
        exam.finish(2)
    assert re.search("'Oz' and 'Fz'.*swapped", exam.err[-1])
    assert not any(step.stimuli for step in read_visit(tmp_path / "visit").exam.steps)


def test_an_operator_mends_swapped_leads_and_refuses_sweeps_from_the_windows_keys(screen, tmp_path):
    if not shutil.which("xdotool"):
        pytest.skip("needs xdotool")

    def press(key):
        subprocess.run(["xdotool", "key", key], env={**os.environ, "DISPLAY": screen.display}, check=True)

    protocol = protocol_file(tmp_path, eyes=["left"], runs=1, trials=ENOUGH_TRIALS)
    words = (protocol, "--simulate", "--trait", "swapped-leads", "--no-dashboard", "--out", "visit")
    with (
        examine(screen, tmp_path, *words, blinks=True) as exam,
        Subscription(exam.said("Messages: "), exam.said("Control: "), None) as service,
        Monitor(service) as monitor,
    ):
        for button in ("I have read the warning", "The leads are mended", "Start"):
            await_button(monitor, button)
            assert ("'Oz' and 'Fz'" in monitor.progress.prompt) == ("mended" in button)
            press("space")
        wait_for(lambda: service.live.status.accepted)
        press("a")
        wait_for(lambda: "Not looking" in monitor.progress.prompt and service.live.status.rejected >= 4)
        press("a")
        await_button(monitor, "Finish")
        press("space")
        wait_for(lambda: "Finish the examination?" in monitor.progress.prompt)
        press("space")
        exam.finish()
    (row,) = rows(tmp_path / "visit" / "results.csv")
    assert (float(row["latency_ms"]), row["doubts"]) == (pytest.approx(102, abs=6), "")
    report = Page(tmp_path / "visit").text
    assert "Polarity confirmed by blinks" in report and "while not looking" in report


def test_an_amplifier_that_inverts_is_put_right_before_the_first_step_and_not_after(screen, tmp_path):
    protocol = protocol_file(tmp_path, eyes=["left"], runs=1, trials=ENOUGH_TRIALS)
    words = (protocol, "--simulate", "--trait", "inverted", "--no-dashboard", "--out", "visit")
    with (
        examine(screen, tmp_path, *words, blinks=True) as exam,
        Subscription(exam.said("Messages: "), exam.said("Control: "), None) as service,
        Monitor(service) as monitor,
        Controller(exam.said("Control: ")) as controller,
    ):
        await_button(monitor, "I have read the warning")
        controller.send("start")
        await_button(monitor, "The leads are mended")
        with pytest.raises(UserError, match="not 'method'"):
            controller.set(method="kltm")
        controller.set(invert=True)
        await_button(monitor, "Start")
        controller.send("start")
        await_button(monitor, "Finish")
        with pytest.raises(UserError, match="only before its first step"):
            controller.set(invert=False)
        controller.send("start")
        exam.finish()
    (row,) = rows(tmp_path / "visit" / "results.csv")
    assert (float(row["latency_ms"]), row["doubts"]) == (pytest.approx(102, abs=6), "")
    report = Page(tmp_path / "visit").text
    assert "Polarity confirmed by blinks" in report and "polarity inverted" in report


def test_a_steady_state_shows_each_block_to_its_end_and_escape_keeps_them(screen, tmp_path):
    if not shutil.which("xdotool"):
        pytest.skip("needs xdotool")
    keys = {
        "stimulus": "onset",
        "rate_hz": 7.5,
        "on_ms": 33,
        "block_s": 3,
        "runs": 1,
        "check_deg": [0.5, 0.25],
    }
    words = (protocol_file(tmp_path, **keys), "--simulate", "--auto", 0.1, "--out", "visit", "--no-dashboard")
    with examine(screen, tmp_path, *words) as exam:
        exam.expect("Left eye, 0.25° checks: ")
        subprocess.run(
            ["xdotool", "key", "Escape"], env={**os.environ, "DISPLAY": screen.display}, check=True
        )
        exam.finish(1)
    blocks = rows(tmp_path / "visit" / "conditions.csv")[:2]
    assert [(row["condition"], row["blocks"]) for row in blocks] == [
        ("left/onset-0.5deg", "1"),
        ("left/onset-0.25deg", "1"),
    ]
    assert [float(row["cpd"]) for row in blocks] == pytest.approx([2**0.5, 2 * 2**0.5], rel=0.01)
    assert [float(row["amplitude_uv"]) for row in blocks] == pytest.approx([5.4, 5.4], abs=3)


def test_auto_does_not_confirm_the_screening(screen, tmp_path):
    with examine(screen, tmp_path, "sweep", "--subject", "A17", "--auto", 0.1, screened=False) as exam:
        assert "--screened" in exam.finish(2).stderr
    assert not (tmp_path / "sessions").exists()


def test_the_window_follows_the_advice_to_a_half_level(screen, tmp_path):
    keys = {"eyes": ["both"], "runs": 1, "stimulus": "onset", "on_ms": 100, "lowest_contrast": 0.012}
    protocol = protocol_file(tmp_path, "level_precision = 0.2", format=3, simulated_traits=[], **keys)
    with examine(
        screen, tmp_path, protocol, "--simulate", "--auto", 0.1, "--out", "v", "--no-dashboard"
    ) as exam:
        assert "at a contrast of 0.08" in exam.finish().stderr
    (row,) = rows(tmp_path / "v" / "results.csv")
    assert 0.04 < float(row["half_level"]) < 0.16
    (said,) = re.findall(r"checks: Half level ([\d.]+)", exam.stderr)
    assert float(said) == pytest.approx(float(row["half_level"]), rel=0.01)


@pytest.mark.parametrize("victim", ["stimulus", "examination"])
def test_a_crash_leaves_no_process_and_a_report(screen, tmp_path, victim):
    words = (protocol_file(tmp_path, runs=1, trials=2), "--simulate", "--auto", 0.1, "--out", "visit")
    with examine(screen, tmp_path, *words, "--dashboard-port", 0) as exam:
        exam.expect("Left eye, 1° checks: ")
        wait_for(lambda: read_visit(tmp_path / "visit").exam.steps[0].state == "done")
        others = children(exam.process)
        if victim == "stimulus":
            os.kill(next(pid for pid, words in others.items() if "stimulus" in words), signal.SIGKILL)
            assert "The stimulus program ended unexpectedly" in exam.finish(2).stderr
        else:
            exam.process.kill()
            write_report(tmp_path / "visit")
        wait_for(lambda: not any(map(is_alive, others)), "its children to end", 10)
    assert rows(tmp_path / "visit" / "results.csv")[0]["trials"] == "2"
    assert "1 step to go" in Page(tmp_path / "visit").text
    if victim == "examination":
        with examine(
            screen, tmp_path, "--resume", "visit", "--simulate", "--auto", 0.1, "--no-dashboard"
        ) as again:
            again.finish()
        assert [row["trials"] for row in rows(tmp_path / "visit" / "results.csv")] == ["2", "2"]
        assert "The examination was interrupted" in Page(tmp_path / "visit").text
        assert not (tmp_path / "visit" / RESERVE).exists()


def test_a_flash_runs_from_another_programs_trigger_channel_with_no_display(tmp_path):
    name = unique("lamp")
    amplifier = ("--flash", "--trigger", "--no-markers", "--latency-ms", 120, "--amplitude-uv", 40)
    words = ("--trigger", "Trigger", "--eeg", name, "--subject", "C3", "--trials", 6, "--out", "visit")
    env = os.environ | {"DISPLAY": "", "XDG_CONFIG_HOME": str(tmp_path)}
    protocol = tmp_path / "child.toml"
    shipped = shipped_protocols()["flash"].read_text(encoding="utf-8")
    protocol.write_text(shipped.replace('eyes = ["left", "right"]', 'eyes = ["both"]'), encoding="utf-8")
    with (
        start("simulate", "--local", "--name", name, *amplifier, "--blinks-per-minute", 0),
        start(
            "exam", protocol, "--local", *FREE_PORTS, *words, "--no-dashboard", env=env, cwd=tmp_path
        ) as exam,
    ):
        exam.expect("(?s)cannot stop the stimulator.*Press Enter")
        exam.tell("")
        exam.expect("(?s)Leave both eyes open.*Press Enter")
        with Controller(exam.said("Control: ")) as controller:
            wait_for(lambda: controller.snapshot().status.accepted >= 2)
            assert list(controller.snapshot().status.conditions) == ["flash"]
        assert children(exam.process) == {}
        exam.tell("")
        exam.expect("(?s)is finished.*Press Enter")
        exam.tell("")
        exam.expect("(?s)Finish the examination.*Press Enter")
        exam.tell("")
        exam.finish()
    (row,) = rows(tmp_path / "visit" / "results.csv")
    assert (row["eye"], float(row["latency_ms"])) == ("both", pytest.approx(120, abs=6))
    assert 12 <= int(row["trials"]) <= 14
    assert "outside stimulator, timed by the channel Trigger" in Page(tmp_path / "visit").text


def test_a_protocol_whose_channel_the_amplifier_lacks_shows_no_stimulus(screen, tmp_path):
    name = unique("narrow")
    words = ("misrouting", "--subject", "D4", "--eeg", name, "--auto", 0.1, "--no-dashboard", "--jsonl")
    with (
        start("simulate", "--local", "--name", name, "--channels", 2, "--no-markers"),
        examine(screen, tmp_path, *words) as exam,
    ):
        exam.finish(2)
    assert "'O2'" in exam.err[-1]
    assert {json.loads(line).get("state") for line in exam.out} <= {"waiting", "stopped"}
    assert not list(tmp_path.glob("sessions/*"))


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", disk], capture_output=True
    ).returncode:
        pytest.skip("needs the right to mount a small disk")
    yield disk
    subprocess.run(["umount", "-l", disk], check=True)


def test_on_a_disk_that_fills_it_pauses_and_every_finished_step_is_in_the_report(
    screen, small_disk, tmp_path
):
    def fill():
        with suppress(OSError):
            (small_disk / "other").write_bytes(bytes(25 << 20))
        exam.expect("NOT RECORDING")

    protocol, visit = protocol_file(tmp_path, runs=1, trials=8, check_deg=[1, 2]), small_disk / "visit"
    with examine(
        screen, tmp_path, protocol, "--simulate", "--auto", 0.1, "--out", visit, "--no-dashboard"
    ) as exam:
        exam.expect("Left eye, 1° checks: ")
        fill()
        with Controller(exam.said("Control: ")) as controller:
            time.sleep(1.5)
            accepted = controller.snapshot().status.accepted
            time.sleep(2)
            assert controller.snapshot().status.accepted == accepted
        (small_disk / "other").unlink()
        exam.expect("Left eye, 2° checks: ")
        fill()
        exam.process.send_signal(signal.SIGINT)
        exam.finish(130)
    assert [row["trials"] for row in rows(visit / "results.csv")][:2] == ["8", "8"]


@pytest.mark.parametrize("display", ["", ":9876"])
def test_without_a_display_it_points_to_the_demo(tmp_path, display):
    if not shutil.which("Xvfb"):
        pytest.skip("only X11 can be without a display")
    env = os.environ | {"DISPLAY": display and f"unix{display}", "XDG_CONFIG_HOME": str(tmp_path)}
    result = run_command("exam", "--simulate", env=env, cwd=tmp_path)
    assert (result.returncode, "no display" in result.stderr, "vep-streamer demo" in result.stderr) == (
        2,
        True,
        True,
    )
    assert not any(tmp_path.iterdir())
