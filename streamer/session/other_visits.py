"""Which session folders are visits of one subject, and which are only one visit analysed again."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from streamer.errors import UserError
from streamer.session.schema import EXAM, Manifest, read_manifest
from streamer.session.visit import Visit, read_visit


def distinct_visits(folders: Iterable[Path]) -> list[Path]:
    """Of several analyses of one recording, the first that was made."""
    manifests = {
        folder: read_manifest(folder) for folder in dict.fromkeys(each.resolve() for each in folders)
    }
    kept: list[Path] = []
    for folder in sorted(
        manifests, key=lambda each: (manifests[each].source != "lsl", manifests[each].started)
    ):
        if not any(_is_same_recording(manifests[folder], manifests[each], each.name) for each in kept):
            kept.append(folder)
    return [folder for folder in manifests if folder in kept]


def _is_same_recording(later: Manifest, first: Manifest, first_name: str) -> bool:
    """Two files may have one date, as when it was made anonymous. That alone is not enough."""
    if later.source == "lsl":
        return False
    if later.origin.recorded is None:
        return later.source == first_name
    is_derived = first.source == "lsl" or later.source == first_name or (later.live and first.live)
    return is_derived and later.origin.recorded == (first.origin.recorded or first.started)


def earlier_visits(
    folder: Path, subject: str | None, before: datetime, *, simulated: bool
) -> dict[Path, Visit]:
    """The subject's examinations beside this folder that began before that time, oldest first."""
    found = {}
    with suppress(OSError):
        for path in folder.resolve().parent.glob(f"*/{EXAM}") if subject else ():
            # Another folder's damage is no reason to withhold this report.
            with suppress(UserError):
                if read_manifest(path.parent).settings.subject == subject:
                    found[path.parent.resolve()] = read_visit(path.parent)
    earlier = [
        each
        for each, other in found.items()
        if each != folder.resolve() and other.started < before and other.simulated == simulated
    ]
    return {
        each: found[each] for each in sorted(distinct_visits(earlier), key=lambda each: found[each].started)
    }
