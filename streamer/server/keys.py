"""CURVE keys: making them, and reading those that a service needs."""

import os
from pathlib import Path

import zmq

from streamer.client.sockets import read_key
from streamer.errors import UserError, listing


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


def read_server_keys(keys: str | Path) -> tuple[bytes, list[bytes]]:
    """The service's secret key, and the public key in every client*.key, whose owners it admits."""
    folder = Path(keys).expanduser()
    server, clients = folder / "server.key_secret", sorted(folder.glob("client*.key"))
    if not server.is_file() or not clients:
        present = listing(sorted(path.name for path in folder.glob("*")))
        raise UserError(
            f"--keys needs server.key_secret and a client*.key in {str(folder)!r}; "
            f"'vep-streamer keys FOLDER' makes them. It holds: {present}."
        )
    return read_key(server, secret=True), [read_key(path, secret=False) for path in clients]
