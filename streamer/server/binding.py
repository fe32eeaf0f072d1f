"""Binding the service's sockets: where they may listen, and whom they admit."""

import ipaddress
import re
from collections.abc import Mapping
from pathlib import Path

import zmq

from streamer.errors import UserError
from streamer.server.keys import read_server_keys
from streamer.settings import Settings

_DOMAIN = "vep-streamer"
_TCP = re.compile(r"tcp://(?P<host>[^;\s]+):(?P<port>\*|[0-9]{1,5})")


def is_this_machine(host: str) -> bool:
    """Whether a host is this machine by its very spelling. DNS is not asked, since it can lie."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def is_loopback(option: str, endpoint: str) -> bool:
    """Whether only this machine can reach an endpoint. One that cannot be bound raises UserError."""
    if endpoint.startswith("ipc://"):
        return True
    match = _TCP.fullmatch(endpoint)
    # ZeroMQ would take a port above 65535 modulo 65536.
    if match is None or (match["port"] != "*" and int(match["port"]) > 65535):
        raise UserError(
            f"{option} cannot be {endpoint!r}. An endpoint looks like {Settings().publish}, "
            "with a port up to 65535, or * for a free one."
        )
    return is_this_machine(match["host"]) or match["host"] in ("lo", "lo0")


def exposure(settings: Settings) -> str | None:
    """A warning if other machines get in without a key. An open control socket must be asked for."""
    open_publish = not is_loopback("--publish", settings.publish)
    open_control = not is_loopback("--control", settings.control)
    if settings.keys is not None:
        return None
    if open_control and not settings.insecure_control:
        raise UserError(
            f"--control {settings.control} would let anyone on the network reset or stop a session. "
            "Make keys with 'vep-streamer keys FOLDER' and give --keys FOLDER, or allow it with "
            "--insecure-control."
        )
    if open_control:
        return "Anyone on the network can read, reset or stop this session. --keys prevents it."
    return "Anyone on the network can read these results. --keys prevents it." if open_publish else None


class Sockets:
    """A ZeroMQ context of the service's own. With keys, its sockets admit only the clients named there."""

    def __init__(self, keys: str | None) -> None:
        self._secret, self._clients = (b"", []) if keys is None else read_server_keys(keys)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._sockets: list[zmq.Socket[bytes]] = []
        self._authenticator = None
        if self._secret:
            from zmq.auth.thread import ThreadAuthenticator  # brings asyncio

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.configure_curve_callback(_DOMAIN, credentials_provider=self)
            self._authenticator.start()

    def callback(self, _domain: str, key: bytes) -> bool:
        """Whether a client's public key is admitted. The name is the one that zmq.auth calls."""
        return key in self._clients

    def bind(self, kind: int, option: str, endpoint: str, options: Mapping[int, int]) -> zmq.Socket[bytes]:
        """A socket that listens at `endpoint`, which `option` set."""
        socket = self._context.socket(kind)
        self._sockets.append(socket)
        for name, value in {zmq.LINGER: 0, zmq.IPV6: int("[" in endpoint), **options}.items():
            socket.set(name, value)
        # Without a domain ZeroMQ takes its first framing too, which a web page's POST can pass for.
        socket.zap_domain = _DOMAIN.encode()
        if self._secret:
            socket.curve_server = True
            socket.curve_secretkey = self._secret
        if endpoint.startswith("ipc://") and (path := Path(endpoint[6:])).exists() and not path.is_socket():
            raise UserError(f"{option} {endpoint} would replace a file. Name another path.")
        try:
            # ZeroMQ binds to addresses and interfaces, not to names.
            socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        except zmq.ZMQError as error:
            if error.errno == zmq.EADDRINUSE:
                raise UserError(
                    f"{endpoint} is already in use, perhaps by another vep-streamer. Stop that program, "
                    f"or give {option} another port; tcp://127.0.0.1:* picks a free one."
                ) from None
            raise UserError(
                f"Cannot listen at {endpoint!r}: {error.strerror}. {option} takes an address of this machine."
            ) from None
        return socket

    def close(self) -> None:
        """Close every socket, after its LINGER at most."""
        for socket in self._sockets:
            socket.close()
        if self._authenticator:
            self._authenticator.stop()
            self._authenticator = None
        self._context.term()
