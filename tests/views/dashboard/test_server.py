"""The `dashboard` command as a process, with a plain client in the browser's place."""

import asyncio
import http.client
import json
import socket
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from streamer.errors import UserError
from streamer.views.dashboard.access import Access
from streamer.views.dashboard.launch import start_dashboard
from tests.support.processes import wait_for
from tests.support.results import average, decision, trial
from tests.support.scripted_service import ScriptedService

COMMAND = [sys.executable, "-m", "streamer", "dashboard"]
TOKEN = "a-token-of-enough-length"


@contextmanager
def dashboard(service, *options):
    words = [*COMMAND, "--connect", service.publish, "--port", "0", *options]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process.stderr.readline().split()[-1]
        finally:
            process.terminate()
            log = process.communicate(timeout=30)[1]
    assert "Traceback" not in log


@pytest.fixture(scope="module")
def served():
    with ScriptedService() as service:
        service.emit(average())
        service.emit(decision(latency_ms=117.26))
        with dashboard(service) as url:
            yield service, url


def fetch(url, path="/", method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    connection.request(method, path, headers={name.replace("_", "-"): text for name, text in headers.items()})
    response = connection.getresponse()
    response.read()
    connection.close()
    return response


class Client:
    def __init__(self, url, query="", **headers):
        self.request = HTTPRequest(f"ws://{urlsplit(url).netloc}/live{query}", headers=headers)
        self.parts, self.frames, self.seq = {}, 0, 0

    def __enter__(self):
        self.loop = asyncio.new_event_loop()

        async def connect():
            return await websocket_connect(self.request)

        try:
            self.socket = self.loop.run_until_complete(connect())
        except BaseException:
            self.loop.close()
            raise
        return self

    def __exit__(self, *_):
        self.call(self.socket.close, wait=False)
        self.loop.close()

    def call(self, function, *arguments, wait=True):
        async def run():
            result = function(*arguments)
            return await asyncio.wait_for(result if wait else asyncio.sleep(0.05), 30)

        return self.loop.run_until_complete(run())

    def send(self, **request):
        self.call(self.socket.write_message, json.dumps(request))

    def read(self):
        message = json.loads(self.call(self.socket.read_message))
        if "parts" in message:
            self.parts |= message["parts"]
            self.frames, self.seq = self.frames + 1, message["seq"]
        return message

    def until(self, condition):
        def step():
            self.read()
            self.send(type="drawn")
            return condition(self.parts)

        wait_for(step)

    def press(self, action, **fields):
        self.send(**{"type": "press", "action": action, "session": self.parts["head"]["session"], **fields})
        return wait_for(lambda: (message := self.read()).get("pressed") and message)["failure"]


def test_a_dashboard_started_late_finds_the_control_socket_and_shows_the_decision(served):
    with Client(served[1]) as client:
        client.until(lambda parts: parts["cards"] and parts["head"]["can_press"])
        assert client.parts["cards"][0]["summary"]["verdict"] == "Converged"
        assert client.press("label", label="right") is None
        assert client.press("label", label="x" * 200) == "Cannot do this label."
        assert "Another session" in client.press("reset", session="an earlier one")
    assert [
        request["action"] for request in served[0].requests if request["action"] not in ("snapshot", "trace")
    ] == ["label"] * 2


def test_a_lost_decision_is_recovered(served):
    with Client(served[1]) as client:
        client.until(lambda parts: parts["cards"])
        served[0].emit(decision("missed", verdict="no_response"), lost=True)
        client.until(lambda parts: parts["cards"][-1]["summary"]["verdict"] == "No response")


def test_a_page_that_does_not_draw_is_sent_nothing_and_then_only_the_latest(served):
    service, url = served
    with Client(url) as slow, Client(url) as quick:
        slow.read()
        quick.until(lambda parts: parts["head"]["can_press"])
        for k in range(1, 101):
            service.emit(trial("busy", k))
            last = service.emit(average("busy", k))
        quick.until(lambda parts: quick.seq >= last.seq)
        slow.send(type="drawn")
        slow.read()
        assert slow.frames == 2 and slow.seq >= last.seq
        assert slow.parts["chart0"]["caption"].startswith("100 trials")


@pytest.mark.parametrize(
    "request_text", ["{", '{"type": "press", "action": "stop", "session": ""}', "x" * 70_000], ids=len
)
def test_a_bad_request_closes_that_page_alone(served, request_text):
    with Client(served[1]) as client:
        client.read()
        client.call(client.socket.write_message, request_text)
        assert client.call(client.socket.read_message) is None
    assert fetch(served[1]).status == 200
    assert all(request["action"] != "stop" for request in served[0].requests)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.invalid"},
        {"Host": "127.0.0.1.rebound.invalid:5558", "Origin": "http://127.0.0.1.rebound.invalid:5558"},
        {"Origin": "http://other.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"},
    ],
    ids=str,
)
def test_another_site_can_neither_read_nor_press(served, headers):
    assert fetch(served[1], **headers).status == 403
    with pytest.raises(HTTPClientError, match="403"), Client(served[1], **headers):
        pass


def test_only_the_page_and_its_files_are_served(served):
    url = served[1]
    assert urlsplit(url).hostname == "127.0.0.1"
    page = fetch(url, Host="localhost:9000", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document")
    assert page.status == 200
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert [fetch(url, path, "POST").status for path in ("/", "/live")] == [405, 405]
    assert fetch(url, "/static/../server.py").status == 404
    assert fetch(url, "/static/main.js").headers["Content-Type"].startswith("text/javascript")


def test_with_a_token_nothing_is_shown_without_it(served):
    with dashboard(served[0], "--token", TOKEN) as url:
        assert url.endswith(f"/?token={TOKEN}")
        queries = ["", "?token=wrong", "?token=%C3%BC", f"?token={TOKEN}"]
        assert [fetch(url, f"/{query}").status for query in queries] == [403, 403, 403, 200]
        with pytest.raises(HTTPClientError, match="403"), Client(url):
            pass
        with Client(url, queries[-1]) as client:
            client.until(lambda parts: parts["cards"])


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "rig", "localhost.invalid"])
def test_any_other_interface_gets_a_token(host):
    access = Access(host)
    assert len(access.token) >= 16 and access.token != Access(host).token
    assert access.refusal({"Host": "127.0.0.1"}, None, secret=True)
    assert access.refusal({"Host": "rig:5558"}, access.token, secret=True) is None


def test_the_buttons_stay_off_if_the_control_socket_is_another_services(served):
    with (
        ScriptedService() as other,
        dashboard(served[0], "--control", other.control) as url,
        Client(url) as client,
    ):
        client.until(lambda parts: any("another service" in text for text in parts["head"]["warnings"]))
        assert not client.parts["head"]["can_press"]
        assert "another service" in client.press("reset")
        assert {request["action"] for request in other.requests} == {"snapshot"}


def test_mistakes_exit_2_with_their_cause(served):
    for options, cause in [
        (["--port", str(urlsplit(served[1]).port)], "in use"),
        (["--port", "70000"], "65535"),
        (["--token", "short"], "16 to 256"),
        (["--control", "nonsense"], "nonsense"),
    ]:
        words = [*COMMAND, "--connect", served[0].publish, *options]
        result = subprocess.run(words, capture_output=True, text=True, timeout=60)
        assert (result.returncode, cause in result.stderr, "Traceback" in result.stderr) == (2, True, False)


def test_a_child_that_cannot_start_says_why(served):
    service, url = served
    taken = urlsplit(url).port
    with pytest.raises(UserError, match="in use"), start_dashboard(service.publish, service.control, taken):
        pass


def test_the_child_does_not_outlive_a_killed_parent(served):
    program = (
        "import sys, time; from streamer.views.dashboard.launch import start_dashboard\n"
        "with start_dashboard(sys.argv[1], sys.argv[2], 0) as url: print(url, flush=True); time.sleep(120)"
    )
    words = [sys.executable, "-c", program, served[0].publish, served[0].control]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as parent:
        try:
            url = parent.stdout.readline().strip()
            assert fetch(url).status == 200
        finally:
            parent.kill()

    def gone():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", urlsplit(url).port)) != 0

    wait_for(gone)
