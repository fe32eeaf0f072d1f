"""CURVE keys: making them, and reading those that a service needs."""

import os
from dataclasses import dataclass
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from streamer.errors import UserError, listing

_KEY_LENGTH = 40


@dataclass(frozen=True)
class ServerKeys:
    """The service's secret key, and the public keys of the clients that it admits."""

    secret: bytes
    clients: frozenset[bytes]


def make_keys(folder: Path) -> list[Path]:
    """Write a server's and a client's key pair as ZeroMQ certificates. Nothing is overwritten."""
    contents: dict[Path, str] = {}
    for owner in ("server", "client"):
        public, secret = (key.decode("ascii") for key in zmq.curve_keypair())
        body = f'metadata\ncurve\n    public-key = "{public}"\n'
        contents[folder / f"{owner}.key"] = f"# The {owner}'s public CURVE key.\n{body}"
        contents[folder / f"{owner}.key_secret"] = (
            f'# The {owner}\'s secret CURVE key. Keep it private.\n{body}    secret-key = "{secret}"\n'
        )
    if present := [path.name for path in contents if os.path.lexists(path)]:
        raise UserError(f"{str(folder)!r} has keys already ({listing(present)}). Name another folder.")
    written: list[Path] = []
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for path, text in contents.items():
            # zmq.auth's own writer overwrites, and leaves a secret readable by all.
            mode = 0o600 if path.suffix == ".key_secret" else 0o644
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
            written.append(path)
            with os.fdopen(descriptor, "w", encoding="ascii") as file:
                file.write(text)
    except OSError as error:
        for path in written:
            path.unlink()
        raise UserError(f"Cannot write keys into {str(folder)!r}: {error.strerror}.") from None
    return written


def read_server_keys(folder: Path) -> ServerKeys:
    """The keys in server.key_secret and in every client*.key."""
    server, clients = folder / "server.key_secret", sorted(folder.glob("client*.key"))
    if not server.is_file() or not clients:
        present = listing(sorted(path.name for path in folder.glob("*")))
        raise UserError(
            f"--keys needs server.key_secret and a client*.key in {str(folder)!r}; "
            f"'vep-streamer keys FOLDER' makes them. It holds: {present}."
        )
    return ServerKeys(_key(server, secret=True), frozenset(_key(path, secret=False) for path in clients))


def _key(path: Path, *, secret: bool) -> bytes:
    try:
        key = zmq.auth.load_certificate(path)[secret]
    except OSError as error:
        raise UserError(f"Cannot read {str(path)!r}: {error.strerror or error}.") from None
    except (ValueError, IndexError):
        key = None
    if key is None or len(key) != _KEY_LENGTH or not set(key) <= set(z85.Z85CHARS):
        raise UserError(f"{str(path)!r} holds no {'secret' if secret else 'public'} CURVE key.")
    return key
