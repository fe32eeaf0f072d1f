"""Reads a lab's file of reference limits."""

from pathlib import Path

import msgspec

from streamer.errors import UserError
from streamer.results.limits import FORMAT, Norms
from streamer.session.documents import read_document, read_sidecar


def read_norms(path: str | Path) -> Norms:
    """From a norms file, or from the sidecar of a session that was exported with one."""
    path = Path(path).expanduser()
    if path.name.endswith("_eeg.json"):
        try:
            return msgspec.convert(read_sidecar(path).get("norms"), Norms)
        except msgspec.ValidationError as error:
            raise UserError(f"Cannot read the limits in {str(path)!r}: {error}.") from None
    return read_document(path, "norms file", Norms, FORMAT)
