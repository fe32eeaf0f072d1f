"""Real sockets with a script behind them, for faults that the real service cannot be made to show."""

import threading
import time
import uuid

import msgspec
import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from streamer.messages import Status, encode
from tests.support.processes import ANY_PORT
from tests.support.results import average, decision


class ScriptedService:
    """Clear `answering` to hold replies back, and `beating` to silence the status."""

    def __init__(self, publish=ANY_PORT, control=ANY_PORT, keys=None):
        self.session, self.seq, self.series = uuid.uuid4().hex, 0, 0
        self.state, self.label, self.status_fields = "running", None, {}
        self.averages, self.decisions, self.requests = {}, {}, []
        self.answering = self.beating = self._open = True
        self._lock = threading.RLock()
        self._context, self._guard = zmq.Context(), None
        self._pub, self._rep = self._context.socket(zmq.PUB), self._context.socket(zmq.REP)
        if keys:
            self._guard = ThreadAuthenticator(self._context)
            self._guard.start()
            self._guard.configure_curve(location=keys)
            for socket in (self._pub, self._rep):
                pair = zmq.auth.load_certificate(keys / "server.key_secret")
                socket.curve_publickey, socket.curve_secretkey = pair
                socket.curve_server = True
        self._pub.bind(publish)
        self._rep.bind(control)
        self.publish, self.control = (socket.last_endpoint.decode() for socket in (self._pub, self._rep))
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def emit(self, message, lost=False):
        with self._lock:
            self.seq += 1
            message.session, message.seq, message.series = self.session, self.seq, self.series
            if kept := {"average": [self.averages], "decision": [self.decisions]}.get(message.type):
                kept[0][message.condition, message.block] = message
            if not lost:
                self.send_frames(message.type.encode(), encode(message))
        return message

    def send_frames(self, *frames):
        with self._lock:
            self._pub.send_multipart(frames)

    def decide(self, name="reversal", block=None, k=20, lost=False):
        condition = f"{self.label}/{name}" if self.label else name
        with self._lock:
            self.emit(average(condition, k, block=block), lost)
            return self.emit(decision(condition, k, block=block, label=self.label), lost)

    def report(self):
        with self._lock:
            status = Status(state=self.state, label=self.label, control=self.control, **self.status_fields)
            return self.emit(status, lost=not self.beating)

    def reset(self):
        with self._lock:
            self.series += 1
            self.averages, self.decisions = {}, {}

    def _serve(self):
        while self._open:
            if not self.answering:
                time.sleep(0.05)
            elif self._rep.poll(50):
                with self._lock:
                    self._rep.send(msgspec.json.encode(self._answer(self._rep.recv_json())))
            self.report()

    def _answer(self, request):
        self.requests.append(request)
        if request["action"] == "snapshot":
            kept = {"averages": [*self.averages.values()], "decisions": [*self.decisions.values()]}
            return {"ok": True, "status": self.report(), **kept}
        if request["action"] == "reset":
            self.reset()
        elif request["action"] == "attend":
            self.status_fields["attending"] = request["attending"]
        elif request["action"] == "label" and len(request["label"]) < 100:
            self.label = request["label"] or None
        else:
            return {"ok": False, "error": f"Cannot do this {request['action']}."}
        return {"ok": True, "action": request["action"]}

    def close(self):
        if self._open:
            self._open = False
            self._thread.join()
            if self._guard:
                self._guard.stop()
            self._context.destroy(linger=0)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
